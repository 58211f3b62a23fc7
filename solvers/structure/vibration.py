"""The first natural mode of a linear elastic solid, in two (plane strain) or three dimensions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import block_array, csc_array
from scipy.sparse.linalg import ArpackError, eigsh

from globalopt.plugin import SimulationError, Vector

from ..jax_setup import Array, jax, jnp
from ..mesh.quadrature import Quadrature
from ..model.state import StateModel, residual_of
from ..model.weak_form import WeakForm
from .hyperelastic import Material

# Nearer than this share, the least change of shape mixes two modes or swaps them.
LEAST_GAP = 0.005


class Pencil(NamedTuple):
    """Stands for the matrix `stiffness` K + `mass` M on these cells."""

    cells: Quadrature
    stiffness: Array
    mass: Array


class LinearElasticity(WeakForm):
    """A `Pencil` times the displacement. Young's modulus and the density are one."""

    def __init__(self, cells: Quadrature, held: NDArray[np.bool_], poisson: float) -> None:
        shear = 1 / (2 * (1 + poisson))
        self.material = Material(2 * shear * poisson / (1 - 2 * poisson), shear)
        places = np.arange(held.size).reshape(held.shape)
        super().__init__([places[cells.nodes]], places[held])

    def weak_form(self, fields: Sequence[Array], parameters: Pencil) -> list[Array]:
        cells, stiffness, mass = parameters
        slopes = cells.gradient(fields[0])
        _, stress = jax.jvp(self.material.stress, (jnp.zeros_like(slopes),), (slopes,))
        return [
            stiffness * cells.against_slopes(stress) + mass * cells.against_shapes(cells.value(fields[0]))
        ]

    def outputs(self, state: Array, parameters: Pencil) -> dict[str, Array]:
        cells = parameters.cells
        return {"modal_mass": cells.integral((cells.value(self.fields(state)[0]) ** 2).sum(axis=-1))}


class FirstMode(StateModel):
    """K u = w² M u with u'Mu = 1. The state is u, and then w in units of √(modulus / density) over length.

    The design is the nodes' positions, flattened. Where `held`, (nodes, axes), is true the solid is clamped.
    """

    def __init__(self, cells: Quadrature, held: NDArray[np.bool_], poisson: float) -> None:
        self.cells, self.elasticity = cells, LinearElasticity(cells, held, poisson)
        self.free, self.axes, self.size = np.flatnonzero(~held), held.shape[1], held.size + 1

    def parameters(self, design: Array) -> Quadrature:
        return self.cells.moved(design.reshape(-1, self.axes))

    def check(self, design: Vector) -> None:
        self.cells.check(design.reshape(-1, self.axes))

    def displacement(self, state: Array) -> Array:
        return state[:-1].reshape(-1, self.axes)

    def residual(self, state: Array, parameters: Quadrature) -> Array:
        point = state[:-1], Pencil(parameters, 1.0, -(state[-1] ** 2))
        mass = self.elasticity.outputs(*point)["modal_mass"]
        return jnp.append(self.elasticity.residual(*point), (1 - mass) / 2)

    def outputs(self, state: Array, parameters: Quadrature) -> dict[str, Array]:
        return {"frequency": state[-1]}

    def solve(self, parameters: Quadrature, start: Vector | None = None) -> Vector:
        """By Lanczos's method. It takes no start, since Newton's method would follow a mode that is no longer first."""
        stiffness, mass = (
            self._matrix(parameters, *weights)[self.free][:, self.free] for weights in np.eye(2)
        )
        try:
            squares, modes = eigsh(stiffness, 2, mass, sigma=0, v0=np.sin(np.arange(len(self.free)) + 1.0))
        except (ArpackError, RuntimeError) as error:
            raise SimulationError(f"the solid's first mode was not found ({error}).") from None
        if not squares[0] > 1e-14 * (stiffness.diagonal() / mass.diagonal()).min():
            raise SimulationError("the solid is not held firmly enough to have a first frequency.")
        first, second = np.sqrt(squares)
        if second < (1 + LEAST_GAP) * first:
            raise SimulationError(
                f"the first two modes cross: their frequencies are within {LEAST_GAP:.1%}, so neither is the first. "
                "Clamp the solid further to one side."
            )
        state = np.append(np.zeros(self.size - 1), first)
        state[self.free] = modes[:, 0] * np.sign(modes[np.abs(modes[:, 0]).argmax(), 0])
        # Rounding in K's entries leaves noise in a thin solid's mode. The residual, from strains, has far less.
        return state - self.factorize(state, parameters).solve(
            np.asarray(residual_of(self, state, parameters))
        )

    def jacobian(self, state: Array, parameters: Quadrature) -> csc_array:
        """The bordered matrix of Laporte and Le Tallec (7.33). It is regular while the eigenvalue is simple."""
        mode, frequency = np.asarray(state[:-1]), float(state[-1])
        inertia = self._matrix(parameters, 0.0, 1.0) @ mode
        pencil = self._matrix(parameters, 1.0, -(frequency**2))
        return csc_array(block_array([[pencil, -2 * frequency * inertia[:, None]], [-inertia[None], None]]))

    def _matrix(self, cells: Quadrature, stiffness: float, mass: float) -> csc_array:
        """A held unknown has the row of the identity."""
        pencil = Pencil(cells, float(stiffness), float(mass))
        return self.elasticity.jacobian(np.zeros(self.size - 1), pencil)
