"""Linear (P1) finite elements on triangles."""

from typing import NamedTuple

import numpy as np

from globalopt.plugin import Integers

from ..jax_setup import Array, jnp
from .triangulation import cell_areas


class Elements(NamedTuple):
    """Cells lie along the last axis, where compiled loops run fastest."""

    areas: Array  # (cells,)
    slopes: Array  # (3, 2, cells): the gradient of each corner's hat function

    @classmethod
    def of(cls, points: Array, triangles: Array) -> "Elements":
        areas = cell_areas(points, triangles)
        x, y = points[:, 0][triangles.T], points[:, 1][triangles.T]
        inward = [
            jnp.stack([y[corner - 2] - y[corner - 1], x[corner - 1] - x[corner - 2]]) for corner in range(3)
        ]
        return cls(areas, jnp.stack(inward) / (2 * areas))

    def take(self, cells: Array) -> "Elements":
        return Elements(self.areas[cells], self.slopes[..., cells])

    def gradient(self, corner_values: Array) -> Array:
        """(3, cells) values to the (2, cells) gradient."""
        return sum(self.slopes[corner] * corner_values[corner] for corner in range(3))

    def along_slopes(self, vectors: Array) -> Array:
        """(2, cells) vectors, each dotted with the gradient of each corner's hat function: (3, cells)."""
        return self.slopes[:, 0] * vectors[0] + self.slopes[:, 1] * vectors[1]


def cell_neighbours(triangles: Integers) -> Integers:
    """The cell across from each corner, (cells, 3); on a boundary, the cell itself."""
    starts, ends = np.roll(triangles, -1, axis=1).ravel(), np.roll(triangles, -2, axis=1).ravel()
    keys = np.minimum(starts, ends) * (triangles.max() + 1) + np.maximum(starts, ends)
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    across = np.arange(len(keys))
    across[order[shared]], across[order[shared + 1]] = order[shared + 1], order[shared]
    return (across // 3).reshape(-1, 3)
