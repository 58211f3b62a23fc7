"""Newton's method for equations of unknown scale.

Progress is measured by the size of the next correction and not of the residual (Deuflhard's natural monotonicity),
so neither the damping nor the test of convergence depends on the units of the equations.
"""

from collections.abc import Callable

import numpy as np

from globalopt.arrays import Vector
from globalopt.errors import SimulationError

from .sparse import Factorization

# Corrections, as shares of the state: one that is negligible, and one below which rounding may end all progress.
TOLERANCE = 1e-13
_ROUNDING = 1e-8
_ITERATIONS = 100
_SHORTEST_STEP = 1e-10
_ADVICE = "Give the model a better guess, or check that this design has a solution."


def find_equilibrium(
    residual: Callable[[Vector], Vector], factorize: Callable[[Vector], Factorization], state: Vector
) -> Vector:
    """The state where the residual vanishes. Anything else is a `SimulationError`."""
    remainder = residual(state)
    if not np.isfinite(remainder).all():
        raise SimulationError(f"the residual is not finite where Newton's method starts. {_ADVICE}")
    floor = TOLERANCE * _size(state)  # for a solution that is zero
    for _ in range(_ITERATIONS):
        factors = factorize(state)
        step = -factors.solve(remainder)
        scale, length = max(_size(state), floor), 1.0
        if not np.isfinite(step).all():
            raise SimulationError(f"the state Jacobian is singular, or not finite. {_ADVICE}")
        while True:
            trial = state + length * step
            remainder = residual(trial)
            following = -factors.solve(remainder)
            if _size(following) <= (1 - length / 4) * _size(step):
                break
            if _size(step) <= _ROUNDING * scale:
                return state
            if (length := length / 2) < _SHORTEST_STEP:
                raise SimulationError(f"the state did not converge: Newton's method stalled. {_ADVICE}")
        state = trial
        if length == 1 and _size(following) <= TOLERANCE * max(_size(state), floor):
            return np.asarray(state + following)
    raise SimulationError(f"the state did not converge in {_ITERATIONS} Newton iterations. {_ADVICE}")


def _size(vector: Vector) -> float:
    return float(np.abs(vector).max())
