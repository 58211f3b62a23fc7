"""The meshes of the inverse diffusion problem: the usual one, or one adapted to the mismatch."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from globalopt.plugin import Design, Integers, Matrix, Solution, Vector

from ..mesh.motion import ModalMesh
from ..mesh.refinement import CurvedMesh
from ..mesh.triangulation import Mesh
from ..model.adaptation import Adaptation, AnchoredMesh, System
from ..model.simulation import Sensitivities, StateSimulation
from .diffusion_shape import VARIABLES, curved_mesh, following, inner_nodes, mesh_for, vector_of


class DiffusionAdaptation(Adaptation[StateSimulation]):
    weights: ClassVar[Mapping[str, float]] = {"mismatch": 1.0}

    def __init__(self, nodes: int, boundary_nodes: int, sensitivities: Sensitivities) -> None:
        super().__init__(VARIABLES, nodes, boundary_nodes + inner_nodes(boundary_nodes))
        self._boundary_nodes, self._sensitivities = boundary_nodes, sensitivities

    def unadapted(self, design: Design) -> StateSimulation:
        return self._simulation(
            mesh_for(vector_of(design), self._boundary_nodes), np.arange(self._boundary_nodes)
        )

    def first_mesh(self, design: Design) -> CurvedMesh:
        return curved_mesh(vector_of(design), self._boundary_nodes)

    def on_mesh(self, anchored: AnchoredMesh, follows: bool = True) -> StateSimulation:
        mesh, stations, anchor = anchored
        if follows:
            modal = following(mesh, stations + 1, vector_of(anchor))
        else:
            modal = ModalMesh(mesh.points, np.zeros((*mesh.points.shape, len(VARIABLES))), mesh.triangles)
        return self._simulation(modal, mesh.wall_loop())

    def points(self, simulation: StateSimulation, design: Design) -> Matrix:
        return np.asarray(simulation.model.parameters(vector_of(design)).points)

    def systems(self, simulation: StateSimulation, design: Design) -> list[System]:
        return [System(simulation.model, simulation.vector(design))]

    def states(self, solution: Solution) -> list[Vector]:
        return [solution.state]

    def held(self, mesh: Mesh) -> Integers:
        return mesh.wall[:, 0]

    def _simulation(self, mesh: ModalMesh, boundary: Integers) -> StateSimulation:
        from .diffusion_model import Diffusion

        return StateSimulation(Diffusion(mesh, boundary), VARIABLES, sensitivities=self._sensitivities)
