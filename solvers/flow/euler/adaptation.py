"""Meshes adapted to the drag and lift of an Euler flow."""

from collections.abc import Mapping
from typing import ClassVar, TypeVar

import numpy as np

from globalopt.plugin import Design, InputError, Matrix, Solution, Vector

from ...mesh.deformation import Deformation
from ...mesh.motion import Motion, RadialMotion
from ...mesh.refinement import CurvedMesh
from ...mesh.triangulation import edge_lengths
from ...model.adaptation import Adaptation, AnchoredMesh, System
from ..finite_volume import FiniteVolumeAirfoil

Flow = TypeVar("Flow", bound=FiniteVolumeAirfoil)

_FLAT = 0.05  # a wall cell's height over its length


class EulerAdaptation(Adaptation[Flow]):
    """All flight conditions share one mesh."""

    # A count of drag weighs as much as 0.005 in lift. Drag alone would neglect the tail in a flow with no shock.
    weights: ClassVar[Mapping[str, float]] = {"cd": 1.0, "cl": 0.02}

    def __init__(self, plain: Flow, nodes: int, deformation: str | None) -> None:
        mesh = plain._airfoil.mesh
        super().__init__(plain.variables, nodes, len(mesh.points))
        lengths = edge_lengths(mesh.points, mesh.wall)
        if nodes and np.median(mesh.first_heights() / lengths) < _FLAT:
            raise InputError(
                f"{plain._flight.mesh}: this mesh has a boundary layer's flat cells, which adapt cannot keep. "
                "Give a mesh for inviscid flow, or the airfoil's coordinates."
            )
        self._plain, self._deformation = plain, deformation or "green"

    def unadapted(self, design: Design) -> Flow:
        return self._plain

    def first_mesh(self, design: Design) -> CurvedMesh:
        airfoil = self._plain._airfoil
        airfoil.check(vector := airfoil.vector(design))
        stations = np.zeros(len(airfoil.mesh.points))
        stations[airfoil.mesh.wall_loop()] = airfoil.wall_stations
        mesh = airfoil.mesh._replace(points=self.points(self._plain, design))
        return CurvedMesh(mesh, stations, lambda stations: airfoil.wall_at(stations, vector))

    def on_mesh(self, anchored: AnchoredMesh, follows: bool = True) -> Flow:
        (mesh, stations, anchor), plain = anchored, self._plain
        motion: Motion = RadialMotion(mesh.points, np.zeros(len(stations), int), np.zeros(len(stations)))
        if follows:
            motion = Deformation(mesh, self._deformation)
        return plain._with(plain._airfoil.on_mesh(mesh, stations[mesh.wall_loop()], motion, anchor), follows)

    def points(self, simulation: Flow, design: Design) -> Matrix:
        airfoil = simulation._airfoil
        return np.asarray(airfoil.geometry.points(airfoil.vector(design)))

    def systems(self, simulation: Flow, design: Design) -> list[System]:
        weights = [each.weight for each in simulation._flight.conditions]
        return list(map(System, simulation._systems, simulation._vectors(design), weights))

    def states(self, solution: Solution) -> list[Vector]:
        return list(map(np.ravel, solution.state))

    def remember(self, simulation: Flow, design: Design, states: list[Vector]) -> None:
        for index, solved in enumerate(zip(simulation._vectors(design), states, strict=True)):
            simulation._remember(index, *solved)
