"""A mesh of triangles around a body."""

from typing import Any, NamedTuple

import numpy as np

from globalopt.plugin import Integers, Matrix, SimulationError


class Mesh(NamedTuple):
    """Triangles run anticlockwise, and every boundary edge has the fluid on its left.

    So an edge (dx, dy) has the normal (dy, -dx) out of the fluid.
    """

    points: Matrix  # (nodes, 2)
    triangles: Integers  # (cells, 3)
    wall: Integers  # (edges, 2)
    farfield: Integers  # (edges, 2)

    def wall_loop(self) -> Integers:
        """The wall's nodes, each once, from the rearmost over the upper side and back along the lower."""
        before = dict(zip(self.wall[:, 1].tolist(), self.wall[:, 0].tolist(), strict=True))
        loop = [int(self.wall[np.argmax(self.points[self.wall[:, 0], 0]), 0])]
        for _ in range(len(self.wall) - 1):
            loop.append(before[loop[-1]])
        return np.array(loop)


def cell_areas(points: Any, triangles: Any) -> Any:
    """Signed areas, (cells,), for NumPy or JAX arrays."""
    corners = points[triangles]
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def check_cells(points: Matrix, triangles: Integers) -> None:
    """Fails the evaluation if the mesh has folded."""
    inverted = np.flatnonzero(~(cell_areas(points, triangles) > 0))
    if len(inverted):
        x, y = points[triangles[inverted[0]]].mean(axis=0)
        raise SimulationError(
            f"this shape inverts {len(inverted)} of the mesh's cells, the first at ({x:.3f}, {y:.3f})."
        )
