"""Explicit time steps: the four-stage scheme, a march whose adjoint keeps checkpoints, and a linear march."""

from collections.abc import Callable
from functools import reduce
from math import isqrt
from typing import Literal

import numpy as np
from scipy.sparse import bsr_array

from globalopt.plugin import Matrix, SimulationError, Vector

from ..jax_setup import Array, jax, jnp

STAGES = (0.11, 0.2766, 0.5, 1.0)  # Laporte and Le Tallec, 7.3.3
MAX_STEPS = 500_000
STEPS_BETWEEN_CHECKS = 20
_DIVERGED = 1e6  # times the first residual
_LEAST_TOLERANCE = 1e-11  # rounding may keep a residual above a smaller one


def four_stages(stage: Callable[[Array, Array], Array], start: Array) -> Array:
    """One step. `stage(state, share)` goes from `start` by that share of a time step, at the rate in `state`."""
    if not isinstance(start, jax.core.Tracer):
        return reduce(stage, STAGES, start)
    # As a loop, the residual is compiled once. Its intermediate values are faster to compute again than to keep.
    again = jax.checkpoint(stage, prevent_cse=False)
    return jax.lax.scan(lambda state, share: (again(state, share), None), start, jnp.array(STAGES))[0]


def march(advance: Callable[[Array, Array], Array], start: Array, steps: int) -> Array:
    """The state after `steps` of `advance(state, number)`.

    Reverse differentiation keeps the first state of each of about √steps segments. It marches a segment again
    when it gets there, and so holds about 2√steps states and the intermediate values of one step.
    """
    length = isqrt(steps - 1) + 1

    def step(state: Array, number: Array) -> tuple[Array, None]:
        # The last segment may be short.
        return jax.lax.cond(number < steps, advance, lambda state, _: state, state, number), None

    def segment(state: Array, first: Array) -> tuple[Array, None]:
        return jax.lax.scan(jax.checkpoint(step, prevent_cse=False), state, first + jnp.arange(length))

    return jax.lax.scan(jax.checkpoint(segment, prevent_cse=False), start, jnp.arange(0, steps, length))[0]


class PseudoTimeSolver:
    """A `Factorization` that factorizes nothing: it marches T dx/dt = rhs - A x until x is steady.

    With the transposes, that is the adjoint of Laporte and Le Tallec (eq. 7.20). Both have the spectrum of the
    nonlinear scheme near its steady state, so they converge where it does, and as slowly.
    """

    def __init__(self, matrix: bsr_array, time_term: Matrix, tolerance: float) -> None:
        """`time_term` holds T over the time step, as a block for each node."""
        places = np.arange(len(time_term) + 1)
        self._matrix, self._tolerance = matrix, max(tolerance, _LEAST_TOLERANCE)
        self._time_steps = bsr_array((np.linalg.inv(time_term), places[:-1], places))
        self.steps = 0  # of the last solve

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        if rhs.ndim == 2:
            return np.column_stack([self.solve(column, trans) for column in rhs.T])
        return self._steady(rhs, trans == "T", self._tolerance)

    def rough_adjoint(self, rhs: Vector, tolerance: float) -> Vector:
        return self._steady(rhs, True, tolerance)

    def _steady(self, rhs: Vector, transposed: bool, tolerance: float) -> Vector:
        matrix, time_steps = (each.T if transposed else each for each in (self._matrix, self._time_steps))
        rates, forcing, first = time_steps @ matrix, time_steps @ rhs, np.linalg.norm(rhs)

        def step(start: Vector) -> Vector:
            return np.asarray(four_stages(lambda x, share: start + share * (forcing - rates @ x), start))

        solution = np.zeros(len(rhs))
        for self.steps in range(0, MAX_STEPS, STEPS_BETWEEN_CHECKS):
            if (norm := np.linalg.norm(rhs - matrix @ solution)) <= tolerance * first:
                return solution
            if not norm < _DIVERGED * first:
                break
            for _ in range(STEPS_BETWEEN_CHECKS):
                solution = step(solution)
        raise SimulationError(
            f"the linearized equations did not settle in pseudo-time: after {self.steps:,} steps their residual "
            f"is {norm / first:.1e} of the first. The steady state may be unstable under explicit steps."
        )
