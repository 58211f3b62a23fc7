"""Searches along a step for a point that lowers a merit function."""

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Vector
from ...strategy.base import OBJECTIVE, Outcome
from ..base import Steps
from .merit import parabola_minimum, sufficient_decrease
from .point import Point
from .stepper import Stepper

# Step lengths are multiples of the last one. Chosen by trial on benchmarks/refiners.py, unless a reason is given.
_TRIALS = 12
_SHORTEST, _LONGEST = 0.1, 0.6  # safeguards of the parabola's minimum
_OVERSHOOT, _AFTER_OVERSHOOT = 1e3, 0.01  # a rise of this many predicted decreases allows this shorter step
# A failure gives no value to interpolate. Four cut the step to a fortieth, so the boundary of failures is near.
_AFTER_FAILURE, _FAILURES = 0.4, 4
_IMPROVEMENTS, _EXTRAPOLATION = 4, 8  # further trials after one that passes, and how far each may reach
_WORTHWHILE = 0.01  # the least share of the step, and of its decrease, that a further trial is spent on


class LinePoint(NamedTuple):
    outcome: Outcome
    t: float


Trial = LinePoint  # the released name


@dataclass(frozen=True, eq=False)
class Line:
    """The points x + t step + t^2 correction."""

    refiner: Stepper
    point: Point
    step: Vector
    rise: Callable[[Outcome], float]  # of the merit function since `point`; infinite where one may not go
    slope: float  # the merit's fall for each unit of t, at first
    correction: Vector | float = 0.0  # of second order, which keeps to curved constraints
    bend: InitVar[Vector | float | None] = None  # the released keyword for `correction`

    def __post_init__(self, bend: Vector | float | None) -> None:
        if bend is not None:
            object.__setattr__(self, "correction", bend)

    def at(self, t: float) -> Steps[LinePoint]:
        frame, x = self.refiner.frame, self.point.x
        step = frame.nearest(x, t * self.step + t * t * self.correction)
        return LinePoint((yield from self.refiner.evaluate(frame.move(x, step))), t)

    def passes(self, trial: LinePoint) -> bool:
        """Armijo's test, which forgives the objective's noise."""
        noise = 2 * self.point.errors[OBJECTIVE]
        return not trial.outcome.failed and sufficient_decrease(
            self.rise(trial.outcome), trial.t, self.slope, noise
        )

    def backtrack(self, t: float = 1.0) -> Steps[LinePoint | None]:
        """The first of ever shorter steps that passes."""
        failures = 0
        for _ in range(_TRIALS):
            trial = yield from self.at(t)
            failures += trial.outcome.failed
            if np.array_equal(trial.outcome.x, self.point.x) or failures == _FAILURES:
                break
            if self.passes(trial):
                return trial
            if self.refiner.negligible(t * self.slope, self.point) and self.point.accepts(self.point.outcome):
                break
            rise = np.inf if trial.outcome.failed else self.rise(trial.outcome)
            shortest = _SHORTEST if rise < _OVERSHOOT * t * self.slope else _AFTER_OVERSHOOT
            if rise == np.inf:
                t *= _AFTER_FAILURE
            else:
                t = float(np.clip(parabola_minimum(rise, t, self.slope), shortest * t, _LONGEST * t))
        return None

    def improve(self, trial: LinePoint, precision: float) -> Steps[LinePoint]:
        """Moves to the vertex of a parabola while the slope left is over `precision` times the first."""
        longest = max(self.refiner.frame.reach(self.point.x, self.step), 1.0)
        for _ in range(_IMPROVEMENTS):
            vertex = parabola_minimum(self.rise(trial.outcome), trial.t, self.slope)
            t = min(vertex, _EXTRAPOLATION * trial.t, longest)
            lost_in_noise = self.refiner.negligible(_WORTHWHILE * trial.t * self.slope, self.point)
            if abs(1 - trial.t / vertex) <= precision or abs(t - trial.t) < _WORTHWHILE * t or lost_in_noise:
                break
            other = yield from self.at(t)
            if other.outcome.failed or self.rise(other.outcome) >= self.rise(trial.outcome):
                break
            trial = other
        return trial
