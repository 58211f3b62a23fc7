"""Two ways to move any mesh with its wall (Laporte and Le Tallec 1.5.2 and 1.5.3). The far field stays."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial.distance import cdist

from globalopt.plugin import Matrix

from ..numerics.sparse import factorize
from .triangulation import Mesh, edge_lengths

GREEN_EXPONENT = 4


class LinearMotion(NamedTuple):
    points: Matrix
    influence: Matrix  # (nodes, nodes of the wall loop)

    def move(self, displacement: Any) -> Any:
        return self.points + self.influence @ displacement


def averaging(mesh: Mesh) -> LinearMotion:
    """Each node moves by the mean of its triangles, and each triangle by the mean of its nodes.

    This solves for the limit of those sweeps: a dozen of them reach only a dozen cells from the wall.
    """
    inner, influence = _boundary_only(mesh)
    triangles = mesh.all_triangles()
    cells = np.repeat(np.arange(len(triangles)), 3)
    corners = csr_array((np.ones(len(cells)), (triangles.ravel(), cells)))
    imbalance = csr_array(diags_array(corners.sum(axis=1)) - corners @ corners.T / 3)[inner]
    influence[inner] = factorize(imbalance[:, inner]).solve(-(imbalance @ influence))
    return LinearMotion(mesh.points, influence)


def green(mesh: Mesh) -> LinearMotion:
    """Each node moves by a mean over the boundary, weighted by length over distance to the fourth power."""
    inner, influence = _boundary_only(mesh)
    edges = np.vstack([mesh.wall, mesh.farfield])
    lengths = np.bincount(edges.ravel(), edge_lengths(mesh.points, edges).repeat(2) / 2)
    boundary = np.r_[mesh.wall_loop(), mesh.farfield[:, 0]]
    for nodes in np.array_split(inner, len(inner) // 4096 + 1):
        weights = lengths[boundary] / cdist(mesh.points[nodes], mesh.points[boundary]) ** GREEN_EXPONENT
        influence[nodes] = weights[:, : len(mesh.wall)] / weights.sum(axis=1, keepdims=True)
    return LinearMotion(mesh.points, influence)


DEFORMATIONS = {"averaging": averaging, "green": green}


class Deformation:
    """A motion by name. Its large matrix is made at first use, and is not pickled."""

    def __init__(self, mesh: Mesh, name: str) -> None:
        self._mesh, self._name = mesh, name

    @cached_property
    def linear(self) -> LinearMotion:
        return DEFORMATIONS[self._name](self._mesh)

    def move(self, displacement: Any) -> Any:
        return self.linear.move(displacement)

    def __reduce__(self) -> tuple[Any, ...]:
        return Deformation, (self._mesh, self._name)


def _boundary_only(mesh: Mesh) -> tuple[Any, Matrix]:
    """The inner nodes, and an influence matrix whose rows for those are still zero."""
    influence = np.zeros((len(mesh.points), len(mesh.wall)))
    influence[mesh.wall_loop(), np.arange(len(mesh.wall))] = 1
    return np.setdiff1d(np.arange(len(mesh.points)), np.vstack([mesh.wall, mesh.farfield])), influence
