"""Searches along a step for a point that lowers a merit function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Vector
from ...strategy.base import Outcome
from ..base import Steps
from .point import Point
from .stepper import Stepper

_ARMIJO = 1e-4
_TRIALS = 12
_FAILURES = 4


class Trial(NamedTuple):
    outcome: Outcome
    t: float


@dataclass(frozen=True, eq=False)
class Line:
    """The points x + t step + t^2 bend."""

    refiner: Stepper
    point: Point
    step: Vector
    rise: Callable[[Outcome], float]  # of the merit function since `point`; infinite where one may not go
    slope: float  # the merit's fall for each unit of t, at first
    bend: Vector | float = 0.0

    def at(self, t: float) -> Steps[Trial]:
        frame, x = self.refiner.frame, self.point.x
        step = frame.nearest(x, t * self.step + t * t * self.bend)
        return Trial((yield from self.refiner.evaluate(frame.move(x, step))), t)

    def passes(self, trial: Trial) -> bool:
        """Armijo's test, which forgives the objective's noise."""
        wanted = 2 * self.point.errors[0] - _ARMIJO * trial.t * self.slope
        return not trial.outcome.failed and self.rise(trial.outcome) <= wanted

    def backtrack(self, t: float = 1.0) -> Steps[Trial | None]:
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
            shortest = 0.1 if rise < 1e3 * t * self.slope else 0.01
            t = 0.4 * t if rise == np.inf else float(np.clip(self._vertex(trial), shortest * t, 0.6 * t))
        return None

    def improve(self, trial: Trial, precision: float) -> Steps[Trial]:
        """Moves to the vertex of a parabola while the slope left is over `precision` times the first."""
        longest = max(self.refiner.frame.reach(self.point.x, self.step), 1.0)
        for _ in range(4):
            vertex = self._vertex(trial)
            t = min(vertex, 8 * trial.t, longest)
            lost_in_noise = self.refiner.negligible(0.01 * trial.t * self.slope, self.point)
            if abs(1 - trial.t / vertex) <= precision or abs(t - trial.t) < 0.01 * t or lost_in_noise:
                break
            other = yield from self.at(t)
            if other.outcome.failed or self.rise(other.outcome) >= self.rise(trial.outcome):
                break
            trial = other
        return trial

    def _vertex(self, trial: Trial) -> float:
        """The t at the bottom of the parabola through the start, its slope and the trial."""
        bow = self.rise(trial.outcome) + trial.t * self.slope
        return 0.5 * self.slope * trial.t**2 / bow if bow > 0 else np.inf
