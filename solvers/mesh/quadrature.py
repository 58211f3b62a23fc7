"""Integrals over a mesh that moves, with any nodal element of scikit-fem, in two or three dimensions."""

from typing import Any, NamedTuple

import numpy as np

from globalopt.plugin import SimulationError

from ..jax_setup import Array, jnp


class Quadrature(NamedTuple):
    """Shape functions at the quadrature points of cells or of boundary faces.

    Nodal values have the shape (cells, nodes, fields), as `values[quadrature.nodes]` gives them.
    """

    nodes: Array  # (cells, nodes)
    weights: Array  # (cells, points)
    shapes: Array  # (cells, points, nodes)
    slopes: Array  # (cells, points, axes, nodes)
    normals: Array | None  # (cells, points, axes), on faces

    @classmethod
    def of(cls, basis: Any) -> "Quadrature":
        """From a `Basis` or `FacetBasis` of a scalar element."""
        functions = [function for (function,) in basis.basis]
        shapes = np.stack([np.asarray(each) for each in functions], axis=-1)
        slopes = np.stack([np.moveaxis(each.grad, 0, -1) for each in functions], axis=-1)
        normals = np.moveaxis(np.asarray(basis.normals), 0, -1) if hasattr(basis, "normals") else None
        return cls(basis.element_dofs.T, basis.dx, shapes, slopes, normals)

    def moved(self, points: Array) -> "Quadrature":
        """With the element's nodes at `points`, (nodes, axes). An inverted cell has negative weights."""
        cofactors, ratios = cofactors_and_determinant(self.gradient(points[self.nodes]).mT)
        slopes = (cofactors / ratios[..., None, None]) @ self.slopes
        if self.normals is None:
            return self._replace(weights=self.weights * ratios, slopes=slopes)
        normals = (cofactors @ self.normals[..., None])[..., 0]  # Nanson's formula
        ratios = jnp.linalg.norm(normals, axis=-1)
        return self._replace(
            weights=self.weights * ratios, slopes=slopes, normals=normals / ratios[..., None]
        )

    def value(self, nodal: Array) -> Array:
        """(cells, points, fields)."""
        return self.shapes @ nodal

    def gradient(self, nodal: Array) -> Array:
        """(cells, points, axes, fields)."""
        return jnp.einsum("cpan,cnf->cpaf", self.slopes, nodal)

    def integral(self, values: Array) -> Array:
        return jnp.sum(self.weights * values)

    def against_shapes(self, values: Array) -> Array:
        """Each cell's integral of (cells, points, fields) values times each shape function."""
        return jnp.einsum("cpn,cpf->cnf", self.shapes, self.weights[..., None] * values)

    def against_slopes(self, fluxes: Array) -> Array:
        """The same for (cells, points, axes, fields) fluxes, dotted with each shape function's gradient."""
        return jnp.einsum("cpan,cpaf->cnf", self.slopes, self.weights[..., None, None] * fluxes)

    def check(self, points: Array, cause: str = "this shape") -> None:
        """Fails the evaluation if moving the nodes to `points` turns a cell inside out."""
        maps = np.asarray(self.slopes) @ np.asarray(points)[self.nodes][:, None]
        if inverted := np.count_nonzero(~(np.linalg.det(maps) > 0).all(axis=1)):
            raise SimulationError(f"{cause} inverts {inverted} of the mesh's cells.")


def cofactors_and_determinant(matrices: Array) -> tuple[Array, Array]:
    """Of 2 x 2 or 3 x 3 matrices. Written out, they compile to much faster code than an LU of each."""
    if matrices.shape[-1] == 2:
        cofactors = matrices[..., ::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    else:
        cofactors = jnp.cross(jnp.roll(matrices, -1, axis=-2), jnp.roll(matrices, -2, axis=-2))
    return cofactors, jnp.sum(matrices[..., 0, :] * cofactors[..., 0, :], axis=-1)
