"""Damped Newton's method for a state model."""

from typing import Any, NamedTuple

import numpy as np

from globalopt.arrays import Vector

from .state import StateModel, residual_of

# A step need only improve on the worst of the last few residuals: a shock raises it on its way across a cell.
_MEMORY = 4


class NewtonResult(NamedTuple):
    state: Vector
    converged: bool
    iterations: int  # each is one factorization
    residual: float


def newton(
    model: StateModel,
    state: Vector,
    parameters: Any,
    tolerance: float,
    iterations: int = 40,
    shortest_step: float = 1 / 64,
) -> NewtonResult:
    """Iterates until the residual's 2-norm is within `tolerance`, and gives up early if it stops falling."""
    residual = np.asarray(residual_of(model, state, parameters))
    sizes = [float(np.linalg.norm(residual))]
    while sizes[-1] > tolerance and len(sizes) <= iterations:
        step = -model.factorize(state, parameters).solve(residual)
        length = 1.0
        while True:
            residual = np.asarray(residual_of(model, state + length * step, parameters))
            if (size := float(np.linalg.norm(residual))) < max(sizes[-_MEMORY:]):
                break
            length /= 2
            if length < shortest_step:
                return NewtonResult(state, False, len(sizes), sizes[-1])
        state = state + length * step
        sizes.append(size)
    return NewtonResult(state, sizes[-1] <= tolerance, len(sizes) - 1, sizes[-1])
