"""Meshes adapted to the drag and lift of an Euler flow."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from globalopt.plugin import Design, Matrix, Solution, Vector

from ...mesh.deformation import Deformation
from ...mesh.motion import Motion, RadialMotion
from ...mesh.refinement import CurvedMesh
from ...model.adaptation import Adaptation, AnchoredMesh, System

if TYPE_CHECKING:
    from .simulation import EulerAirfoil


class EulerAdaptation(Adaptation["EulerAirfoil"]):
    """All flight conditions share one mesh."""

    # A count of drag weighs as much as 0.005 in lift. Drag alone would neglect the tail in a flow with no shock.
    weights: ClassVar[Mapping[str, float]] = {"cd": 1.0, "cl": 0.02}

    def __init__(self, plain: "EulerAirfoil", nodes: int) -> None:
        super().__init__(plain.variables, nodes, len(plain._airfoil.mesh.points))
        self._plain = plain

    def unadapted(self, design: Design) -> "EulerAirfoil":
        return self._plain

    def first_mesh(self, design: Design) -> CurvedMesh:
        airfoil = self._plain._airfoil
        airfoil.check(vector := airfoil.vector(design))
        stations = np.zeros(len(airfoil.mesh.points))
        stations[airfoil.mesh.wall_loop()] = airfoil.wall_stations
        mesh = airfoil.mesh._replace(points=self.points(self._plain, design))
        return CurvedMesh(mesh, stations, lambda stations: airfoil.wall_at(stations, vector))

    def on_mesh(self, anchored: AnchoredMesh, follows: bool = True) -> "EulerAirfoil":
        (mesh, stations, anchor), plain = anchored, self._plain
        motion: Motion = RadialMotion(mesh.points, np.zeros(len(stations), int), np.zeros(len(stations)))
        if follows:
            motion = Deformation(mesh, plain._settings.deformation or "green")
        return plain._with(plain._airfoil.on_mesh(mesh, stations[mesh.wall_loop()], motion, anchor), follows)

    def points(self, simulation: "EulerAirfoil", design: Design) -> Matrix:
        airfoil = simulation._airfoil
        return np.asarray(airfoil.geometry.points(airfoil.vector(design)))

    def systems(self, simulation: "EulerAirfoil", design: Design) -> list[System]:
        weights = [each.weight for each in simulation._settings.conditions]
        return list(map(System, simulation._systems, simulation._vectors(design), weights))

    def solution(self, simulation: "EulerAirfoil", design: Design, states: list[Vector]) -> Solution:
        vectors = simulation._vectors(design)
        for index, solved in enumerate(zip(vectors, states, strict=True)):
            simulation._remember(index, *solved)
        return simulation._combined(vectors, states)
