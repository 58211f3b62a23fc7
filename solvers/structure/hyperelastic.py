"""A solid of Saint-Venant-Kirchhoff material in large displacements, in two (plane strain) or three dimensions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from globalopt.plugin import Matrix, Vector

from ..jax_setup import Array, jnp
from ..mesh.quadrature import Quadrature
from ..model.weak_form import WeakForm


class Material(NamedTuple):
    """Lame's constants."""

    first: float
    shear: float

    def stress(self, slopes: Array) -> Array:
        """The nominal stress from the displacement's gradient. Both are (..., axes, components)."""
        identity = np.eye(slopes.shape[-1])
        strain = (slopes + slopes.mT + slopes @ slopes.mT) / 2  # Green and Lagrange's
        volume = jnp.trace(strain, axis1=-2, axis2=-1)[..., None, None]
        return (self.first * volume * identity + 2 * self.shear * strain) @ (identity + slopes)


class Body(NamedTuple):
    """The unloaded shape of a design."""

    points: Array
    cells: Quadrature
    design: Array


class Hyperelastic(WeakForm):
    """The state is each node's displacement. Where `held`, (nodes, axes), is true it equals `imposed`.

    `basis` is scikit-fem's, of a scalar element. Its nodes move by `modes`, (nodes, axes, variables), times the design.
    """

    def __init__(
        self, basis: Any, modes: Matrix, material: Material, held: NDArray[np.bool_], imposed: Matrix
    ) -> None:
        self.cells, self.origin, self.modes, self.material = (
            Quadrature.of(basis),
            basis.doflocs.T,
            modes,
            material,
        )
        places = np.arange(held.size).reshape(held.shape)
        super().__init__([places[self.cells.nodes]], places[held], imposed[held])

    def parameters(self, design: Array) -> Body:
        points = self.origin + self.modes @ design
        return Body(points, self.cells.moved(points), design)

    def check(self, design: Vector) -> None:
        self.cells.check(self.origin + self.modes @ design)

    def weak_form(self, fields: Sequence[Array], parameters: Body) -> list[Array]:
        cells = parameters.cells
        return [cells.against_slopes(self.material.stress(cells.gradient(fields[0])))]

    def displacement(self, state: Array) -> Array:
        return state.reshape(self.origin.shape)

    def solve(self, parameters: Body, start: Vector | None = None) -> Vector:
        state = super().solve(parameters, start)
        # This material has equilibria with cells turned inside out, which no solid has.
        self.cells.check(np.asarray(parameters.points) + self.displacement(state), "the load")
        return state
