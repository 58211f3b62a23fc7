"""Finds a feasible point, or else the least violation."""

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.base import OBJECTIVE, Outcome
from ..base import Steps
from ..frame import Frame
from .curvature import Curvature
from .line_search import Line
from .point import Point
from .stepper import Stepper

_ITERATIONS = 100  # only ends a crawl
_LEAST_GAIN = 1e-7  # of the violation: the precision of the test of convergence
_NEAR = 1e-3  # of the first radius; a violation within this distance is no saddle
_FIRST_CURVATURE = (
    1e-2  # of the violation over the radius squared: slight, so that the first step is Newton's
)
_GROWTH, _LEAST_SHRINK = 4, 0.1  # of the radius, as in the methods' own line search


def restore(refiner: Stepper, point: Point) -> Steps[Point]:
    """Lowers the largest violation until there is none, or until it falls no further."""
    best = point = yield from _descend(refiner, point)
    # The violation may have a saddle or a peak here, as that of a circle has at its centre.
    far = point.violations(point.constraints) > _NEAR * refiner.first_radius * point.normal_lengths
    if (
        not best.outcome.feasible
        and far.any()
        and not (nearby := (yield from refiner.look_around(point))).failed
    ):
        point = yield from _descend(refiner, (yield from refiner.arrive(nearby)))
    return point if point.outcome.rank <= best.outcome.rank else (yield from refiner.arrive(best.outcome))


def _descend(refiner: Stepper, point: Point) -> Steps[Point]:
    # Weighed as distances, badly scaled constraints all get their turn; but the study ranks by plain values.
    lengths = point.normal_lengths
    point = yield from _minimax(refiner, point, (lengths > 0) / np.where(lengths > 0, lengths, 1.0))
    return (yield from _minimax(refiner, point, np.ones(len(lengths))))


def _minimax(refiner: Stepper, point: Point, weights: Vector) -> Steps[Point]:
    """SQP on the largest of the weighted violations, in which an equality counts once with each sign."""
    frame = refiner.frame
    sides = np.vstack([np.diag(weights), -np.diag(weights)[point.is_equality]])
    curvature, multipliers, radius = Curvature(frame.dimension), np.zeros(len(weights)), refiner.first_radius
    for _ in range(_ITERATIONS):
        worst = float((sides @ point.constraints).max())
        if point.accepts(point.outcome) or worst <= 0:
            break
        rows = sides / worst
        hessian = curvature.hessian(np.append(0.0, multipliers / worst), _FIRST_CURVATURE / radius**2)
        found = _least_violation(frame, point, hessian, rows, radius)
        if found is None or found[1] < _LEAST_GAIN:
            break
        step, gain, shares = found

        def rise(trial: Outcome, rows: Matrix = rows, noise: float = 2 * point.errors[OBJECTIVE]) -> float:
            return max(float((rows @ trial.constraints).max()), 0.0) - 1 + noise  # the objective has no say

        trial = yield from Line(refiner, point, step, rise, gain).backtrack()
        if trial is None:
            break
        before, point = point, (yield from refiner.arrive(trial.outcome))
        curvature.add(frame.between(before.x, point.x), before, point)
        multipliers = shares @ sides
        radius = max(
            _LEAST_SHRINK * radius, (_GROWTH if trial.t == 1 else trial.t) * float(np.abs(step).max())
        )
    return point


def _least_violation(
    frame: Frame, point: Point, hessian: Matrix, rows: Matrix, radius: float
) -> tuple[Vector, float, Vector] | None:
    """The step, the share of the largest row (now 1) that it removes, and the rows' multipliers.

    The last variable of the QP is a level that all rows stay below, and that stays above zero.
    """
    n = len(hessian)
    matrix, level = np.pad(hessian, (0, 1)), np.eye(n + 1)[n]
    matrix[n, n] = 0.01  # the QP solver needs some curvature
    normals = np.pad(rows @ point.normals, (0, 1)) - level
    upper = np.append(-rows @ point.constraints, 0.0)
    solution = frame.solve(point.x, matrix, level, (normals, np.full(len(upper), -np.inf), upper), radius)
    if solution is None:
        return None
    return solution.x[:n], 1 - float(solution.x[n]), solution.row_multipliers[: len(rows)]
