"""Incompressible flow through half a plane nozzle (Pironneau and Vossinis, chapters I and II).

The state is the stream function: 0 on the axis and 1 on the wall. The design is the wall's height at even
stations, from the inlet on. The exit's height stays 1.
"""

import numpy as np

from globalopt.plugin import Curve, Field, Integers, Matrix, Picture, Vector

from ..jax_setup import Array, jax, jnp
from ..mesh.motion import ModalMesh
from ..model.state import parameters_of
from .poisson import Poisson, PoissonParameters

LENGTH = 4.0


class NozzleFlow(Poisson):
    def __init__(self, stations: int, reachable: bool) -> None:
        layers = max(5, round(0.18 * stations))  # the paper's meshes, at 14, 25 and 50 stations
        nodes = np.arange((layers + 1) * (stations + 1)).reshape(layers + 1, -1)
        mesh = _stretched_rectangle(nodes)
        super().__init__(mesh, nodes[[0, -1]].ravel(), np.repeat([0.0, 1.0], stations + 1))
        self.wall = nodes[-1]
        self.wall_cells = np.arange(len(mesh.triangles))[-stations:]
        self.target = np.zeros((2, stations))
        self.target = self._contraction() if reachable else self._axial_flow()

    def outputs(self, state: Array, parameters: PoissonParameters) -> dict[str, Array]:
        areas = parameters.elements.areas[self.wall_cells]
        misfit = (
            jnp.sqrt(areas) * (self.velocity(state, parameters)[:, self.wall_cells] - self.target)
        ).ravel()
        return {"velocity_mismatch": misfit @ misfit, "velocity_misfit": misfit}

    @jax.jit
    def velocity(self, state: Array, parameters: PoissonParameters) -> Array:
        """(2, cells)."""
        along, across = parameters.elements.gradient(state[self.mesh.triangles.T])
        return jnp.stack([across, -along])

    def pictures(self, state: Vector, parameters: PoissonParameters) -> list[Picture]:
        points, speed = np.asarray(parameters.points), np.hypot(*np.asarray(self.velocity(state, parameters)))
        x, y = points[self.wall].T
        middles, wanted = (x[1:] + x[:-1]) / 2, np.hypot(*self.target)
        return [
            Curve("Shape", x, y, x_label="x", y_label="y", to_scale=True),
            Curve("Wall speed", middles, speed[self.wall_cells], x_label="x", y_label="speed", target=wanted),
            Field("Speed", points, self.mesh.triangles, speed),
        ]

    def _contraction(self) -> Matrix:
        """The wall velocity of a nozzle that narrows from 2 to 1 along half a cosine wave."""
        x = self.mesh.origin[self.wall[:-1], 0]
        parameters = parameters_of(self, 1.5 + np.cos(np.pi * x / LENGTH) / 2)
        return np.asarray(self.velocity(self.solve(parameters), parameters))[:, self.wall_cells]

    def _axial_flow(self) -> Matrix:
        """Parallel to the axis, which needs a flat wall, but speeding up from 0.5 to 1, which needs a slope."""
        stations = len(self.wall_cells)
        return np.array([0.5 + (np.arange(stations) + 0.5) / (2 * stations), np.zeros(stations)])


def _stretched_rectangle(nodes: Integers) -> ModalMesh:
    """Each column of `nodes` is stretched to its height. The last triangles have an edge on the wall."""
    rows, columns = nodes.shape
    shares, x = np.linspace(0, 1, rows), np.linspace(0, LENGTH, columns)
    lifts = np.kron(shares[:, None], np.eye(columns))
    origin = np.column_stack([np.tile(x, rows), lifts[:, -1]])
    modes = np.stack([0 * lifts, lifts], axis=1)[:, :, :-1].copy()
    below, above = nodes[:-1], nodes[1:]
    # With this diagonal each height has a wall triangle that measures its speed. With the other the inlet's has
    # none, and a lip there is a local minimum.
    halves = [(below[:, :-1], below[:, 1:], above[:, 1:]), (below[:, :-1], above[:, 1:], above[:, :-1])]
    return ModalMesh(origin, modes, np.vstack([np.stack(half, axis=-1).reshape(-1, 3) for half in halves]))
