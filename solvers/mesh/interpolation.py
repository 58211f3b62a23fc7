"""Values at the nodes of one mesh, carried to another."""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from globalopt.plugin import Matrix, Vector

from .refinement import CurvedMesh

_NEIGHBOURS = 4


def interpolated(points: Matrix, places: Matrix, values: Matrix) -> Matrix:
    """Shepard's mean over the points nearest each place. It needs no cells, and never leaves the values' range."""
    distances, nearest = KDTree(points).query(places, _NEIGHBOURS + 1)
    # A weight fades out at the distance of the next point, so the mean is continuous.
    near, reach = distances[:, :-1], 1.001 * distances[:, -1:]
    weights = (reach / np.maximum(near, 1e-9 * reach) - 1) ** 2
    shares = weights / weights.sum(axis=1, keepdims=True)
    return np.asarray(np.einsum("pn,pn...->p...", shares, values[nearest[:, :-1]]))


def carried(state: Vector, nodes: int, transfer: Callable[[Matrix], Matrix]) -> Vector:
    """Transfers a state that has its unknowns node by node. A few more may end it, and stay as they are."""
    end = len(state) // nodes * nodes
    return np.concatenate([transfer(state[:end].reshape(nodes, -1)).ravel(), state[end:]])


class Halving:
    """Between a mesh and that with every edge split. Values have the shape (nodes, any)."""

    def __init__(self, coarse: CurvedMesh) -> None:
        self.fine, self._edges, self.size = coarse.split(), coarse.edges, len(coarse.stations)
        ends = coarse.mesh.points[self._edges]
        self._spans = ends[:, 1] - ends[:, 0]
        self._bulges = self.fine.mesh.points[self.size :] - ends.mean(axis=1)  # of a curved wall

    def linear(self, values: Matrix) -> Matrix:
        return np.vstack([values, values[self._edges].mean(axis=1)])

    def quadratic(self, values: Matrix) -> Matrix:
        """By Hermite's interpolation along each edge, with the gradients at its ends."""
        first, second = self._gradients(values)[self._edges.T]
        fine = self.linear(values)
        fine[self.size :] += np.einsum("ek,ekv->ev", self._spans, first - second) / 8
        fine[self.size :] += np.einsum("ek,ekv->ev", self._bulges, first + second) / 2
        return fine

    def restricted(self, values: Matrix) -> Matrix:
        """The transpose of `linear`: each new node's value is shared between its edge's ends."""
        coarse = values[: self.size].copy()
        np.add.at(coarse, self._edges, values[self.size :, None] / 2)
        return coarse

    def _gradients(self, values: Matrix) -> Matrix:
        """(nodes, 2, any), by least squares over each node's edges."""
        changes = np.hstack([self._spans, values[self._edges[:, 1]] - values[self._edges[:, 0]]])
        weights = self._spans / (self._spans**2).sum(axis=1, keepdims=True)
        sums = np.zeros((self.size, 2, changes.shape[1]))
        np.add.at(sums, self._edges, (weights[:, :, None] * changes[:, None])[:, None])
        return np.asarray(np.linalg.solve(sums[..., :2], sums[..., 2:]), float)
