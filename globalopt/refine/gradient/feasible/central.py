"""The barrier parameter of the interior-point methods that follow the central path (Laporte and Le Tallec, 4.3.2-3).

On that path, each inequality's distance times its dual equals the parameter.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....arrays import Vector
from ....strategy.base import Outcome
from ...descent.line_search import Line

_SHRINK, _MOST_SHRINKS = 0.2, 3  # of the parameter, once its barrier problem is solved; the factor is IPOPT's
_NEIGHBOURHOOD = 0.5  # how far a product may stray from their mean, as a share of it: the book's cone
_SHARES = 1 - 0.7 ** np.arange(1, 14)  # of the predictor step; the last leaves a hundredth of the parameter


def shrunk(barrier: float, decrement: Callable[[float], float]) -> float:
    """Lowered while Newton's `decrement` of its barrier function says that little is left to gain there."""
    for _ in range(_MOST_SHRINKS):
        if decrement(barrier) > barrier:
            break
        barrier *= _SHRINK
    return barrier


def predicted(distances: Vector, duals: Vector, closing: Vector, new_duals: Vector) -> float:
    """Potra's rule: the mean product after as much of the Newton step as keeps all products near their mean."""
    reached = 0.0
    for share in _SHARES:
        products = (distances - share * closing) * (duals + share * (new_duals - duals))
        if not (np.abs(products - products.mean()) < _NEIGHBOURHOOD * products.mean()).all():
            break
        reached = share
    return float((1 - reached) * np.mean(distances * duals))


def with_barrier(line: Line, barrier: float, closing: Vector, distances: Callable[[Outcome], Vector]) -> Line:
    """The search with the logarithms in its merit function. `closing` is the step's share of each distance."""
    here = distances(line.point.outcome)

    def rise(trial: Outcome) -> float:
        there, inside = distances(trial), here > 0
        if not (there[inside] > 0).all():
            return np.inf
        return line.rise(trial) - barrier * float(np.log(there[inside] / here[inside]).sum())

    return replace(line, rise=rise, slope=line.slope - barrier * float(closing.sum()))
