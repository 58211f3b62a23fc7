"""Zoutendijk's method of feasible directions, with push-off factors (Peter et al.)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ....strategy.base import Task
from ...base import Steps
from ...descent.base import TOLERANCE, Move, Tolerance
from ...descent.merit import Merit
from ...descent.point import Point
from .interior import Interior

_RELAXATIONS = 1.0, 0.3, 0.03, 0.0  # the shares of the violation that a step is asked to remove, in turn
_SLIGHT = 1e-3  # keeps the curvatures and the objective's multiplier from zero, and hardly changes the step


class Zoutendijk(Interior):
    """Maximizes the gain b with grad f . d + b <= 0, and g + grad g . d + push_off * b <= 0 for each g.

    Keeping g in the rows lets a constraint act before it is reached, which stops the classic jamming. The
    step's length is penalized, in place of a bound on it, so it suits the curvature seen last.
    """

    name = "zoutendijk"

    def __init__(
        self, task: Task, *, tolerance: Tolerance = TOLERANCE, push_off: Annotated[float, Field(gt=0)] = 0.1
    ) -> None:
        """`push_off` is how steeply a step leaves a nonlinear inequality; linear ones need none."""
        super().__init__(task, tolerance=tolerance)
        self._push_off = push_off

    def advance(self, point: Point) -> Steps[Move]:
        n, slope = self.frame.dimension, self.steepness(point)
        seen = self.curvature.along_last_step(np.append(1.0, self.estimates)) / slope
        curvature = max(seen, _SLIGHT / self.radius) if seen > 0 else 1 / self.radius
        hessian = np.diag([*np.full(n, curvature), _SLIGHT * curvature])
        for share in _RELAXATIONS:
            rows, lower, upper = point.linearized(point.constraints, share)
            # Mending an equality may cost objective, so the gain may be negative.
            pushes = self._push_off * point.normal_lengths * ~point.is_equality * point.outcome.feasible
            rows = np.vstack([np.column_stack([rows, pushes]), np.append(point.gradient / slope, 1.0)])
            limits = rows, np.append(lower, -np.inf), np.append(upper, 0.0)
            if solution := self.frame.solve(point.x, hessian, -np.eye(n + 1)[n], limits, self.radius):
                break
        else:
            return Move(None)
        count = len(point.constraints)
        multipliers = slope * solution.row_multipliers[:count] / max(solution.row_multipliers[count], _SLIGHT)
        self.estimates = multipliers
        line = self.line(point, solution.x[:n], multipliers)
        trial = yield from self.search(line, multipliers != 0)
        return Move(
            trial.outcome if trial else None, abs(line.slope), Merit(point, np.abs(multipliers)).noise
        )
