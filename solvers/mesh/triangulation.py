"""A mesh of triangles and quadrilaterals around a body."""

from typing import Any, NamedTuple

import numpy as np

from globalopt.plugin import Integers, Matrix, SimulationError, Vector


class Mesh(NamedTuple):
    """Cells run anticlockwise, and every boundary edge has the fluid on its left.

    So an edge (dx, dy) has the normal (dy, -dx) out of the fluid.
    """

    points: Matrix  # (nodes, 2)
    triangles: Integers  # (cells, 3)
    wall: Integers  # (edges, 2)
    farfield: Integers  # (edges, 2)
    quadrilaterals: Integers = np.empty((0, 4), dtype=np.int64)

    def all_triangles(self) -> Integers:
        """The triangles, then the halves of each quadrilateral."""
        return np.vstack([self.triangles, halves(self.points, self.quadrilaterals)])

    def wall_loop(self) -> Integers:
        """The wall's nodes, each once, from the rearmost over the upper side and back along the lower."""
        before = dict(zip(self.wall[:, 1].tolist(), self.wall[:, 0].tolist(), strict=True))
        loop = [int(self.wall[np.argmax(self.points[self.wall[:, 0], 0]), 0])]
        for _ in range(len(self.wall) - 1):
            loop.append(before[loop[-1]])
        return np.array(loop)

    def first_heights(self) -> Vector:
        """How far the cell on each wall edge reaches from it."""
        triangles, size = self.all_triangles(), len(self.points)
        edges = (triangles * size + np.roll(triangles, -1, axis=1)).ravel()
        order = np.argsort(edges)
        cells = order[np.searchsorted(edges, self.wall @ [size, 1], sorter=order)] // 3
        lengths = edge_lengths(self.points, self.wall)
        return np.asarray(2 * cell_areas(self.points, triangles[cells]) / lengths)


def edge_lengths(points: Matrix, edges: Integers) -> Vector:
    return np.asarray(np.linalg.norm(points[edges[:, 1]] - points[edges[:, 0]], axis=1))


def edge_keys(first: Integers, second: Integers, nodes: int) -> Integers:
    """One number for each edge, whichever way it runs. Divided by `nodes`, it gives back the ends."""
    return np.asarray(np.minimum(first, second).astype(int) * nodes + np.maximum(first, second))


def cell_areas(points: Any, cells: Any) -> Any:
    """Signed areas of triangles or of quadrilaterals, (cells,), for NumPy or JAX arrays."""
    corners = points[cells]
    if cells.shape[1] == 3:
        first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    else:
        first, second = corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1]
    return (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def halves(points: Matrix, quadrilaterals: Integers) -> Integers:
    """Cuts each quadrilateral along the diagonal that leaves the more even triangles."""
    cuts = quadrilaterals[:, [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]]
    areas = cell_areas(points, cuts.reshape(-1, 3)).reshape(-1, 2, 2)
    return np.asarray(cuts[np.arange(len(cuts)), areas.prod(axis=2).argmax(axis=1)].reshape(-1, 3))


def check_cells(points: Matrix, triangles: Integers) -> None:
    """Fails the evaluation if the mesh has folded."""
    inverted = np.flatnonzero(~(cell_areas(points, triangles) > 0))
    if len(inverted):
        x, y = points[triangles[inverted[0]]].mean(axis=0)
        raise SimulationError(
            f"this shape inverts {len(inverted)} of the mesh's cells, the first at ({x:.3f}, {y:.3f})."
        )
