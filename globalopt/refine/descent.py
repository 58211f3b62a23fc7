"""What all gradient refiners share: the iteration, what to try when it stalls, and when to stop."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Annotated, ClassVar, TypeAlias

import numpy as np
from pydantic import Field

from ..errors import InputError
from ..strategy import Outcome, Task
from . import kkt
from .base import Refiner, Steps, Stop
from .curvature import Curvature
from .derivatives import Derivatives
from .frame import Frame, length
from .point import Point
from .restoration import restore
from .rim import follow_rim

Tolerance: TypeAlias = Annotated[float, Field(ge=0, lt=1)]
TOLERANCE = 1e-10

_CONVERGED = Stop("converged", True)


@dataclass(frozen=True, eq=False)
class Move:
    """One iteration: where it led, if anywhere, and the decrease that its model promised."""

    outcome: Outcome | None
    promised: float = np.inf
    noise: float = 0.0  # how much of a change in the objective may come from errors in the constraints


class _End(Enum):
    SETTLED = auto()
    STALLED = auto()
    BLOCKED = auto()  # by failed simulations


class Descent(Refiner):
    """A method that has the derivatives at each iterate. A subclass writes `iterate`."""

    needs_residuals: ClassVar[bool] = False
    asks_for_gradients: ClassVar[bool] = True

    def __init__(self, task: Task, *, tolerance: Tolerance = TOLERANCE) -> None:
        """It ends when the decrease that is left is below `tolerance`, relative to the objective."""
        if self.needs_residuals and not task.least_squares:
            raise InputError(
                f'method "{self.name}" needs residuals: give the objective as least_squares of an array '
                'response, or choose "sqp".'
            )
        super().__init__(task if self.asks_for_gradients else replace(task, gradients=False))
        self.tolerance = tolerance
        self.derivatives = Derivatives(self, self.needs_residuals)
        self._first_slope = 0.0
        self._lowest, self._highest = np.inf, -np.inf
        self._restorations = 0
        self._last_stall = np.inf

    @abstractmethod
    def iterate(self, point: Point) -> Steps[Move]:
        """Finds the next iterate."""

    def reset(self, point: Point) -> None:
        """Forgets what was learnt, at the start and after a stall. A subclass adds its own memory."""
        self.curvature = Curvature(self.frame.dimension, self.derivatives.differences.curvatures)
        self.radius = self.first_radius

    @property
    def frame(self) -> Frame:
        return self.derivatives.frame

    @property
    def first_radius(self) -> float:
        """How far a step may go along any coordinate, while nothing is known of the curvature."""
        return float(min(1.0, 0.2 * self.frame.widths.min()))

    def descend(self, start: Outcome) -> Steps[Stop]:
        if self.frame.dimension == 0:
            return Stop("the linear constraints leave no room to move")
        point = yield from self._begin(start)
        while True:
            self.reset(point)
            point, end = yield from self._iterate_until_stuck(point)
            recover = {
                _End.SETTLED: self._confirm,
                _End.STALLED: self._unstall,
                _End.BLOCKED: self._get_round,
            }
            after = yield from recover[end](point)
            if isinstance(after, Stop):
                return after
            point = after

    def arrive(self, outcome: Outcome) -> Steps[Point]:
        """Makes an outcome the iterate, and gets its derivatives."""
        self.accept(outcome)
        point = yield from self.derivatives.at(outcome)
        self._report(point)
        return point

    def negligible(self, decrease: float, point: Point, slack: float = 1.0) -> bool:
        """Whether a decrease is within `slack` times the tolerance, or lost in the objective's noise."""
        # A constant added to the objective must not loosen the test, nor a minimum of zero make it endless.
        seen = max(self._highest - self._lowest, 1e-3 * self._first_slope)
        size = min(seen, max(abs(point.outcome.objective), 1e-2 * min(seen, 1.0)))
        return bool(decrease <= max(slack * self.tolerance * size, point.errors[0]))

    def look_around(self, point: Point) -> Steps[Outcome]:
        """The best of a few points nearby, for where a lack of slope may be a saddle or a peak."""
        steps = [side * 0.05 * self.frame.oblique(turn) for turn in (1, 2) for side in (1, -1)]
        outcomes = yield from self.evaluate_all(self.frame.move(point.x, step) for step in steps)
        return min(outcomes, key=lambda outcome: outcome.rank)

    def _begin(self, start: Outcome) -> Steps[Point]:
        point = yield from self.derivatives.first(start)
        bend = self.derivatives.differences.curvatures[:1].max(initial=0.0)
        # A start with no slope, as the centre of a box often is, need not be a minimum.
        if length(point.gradient) <= 1e-8 * max(abs(start.objective), bend):
            nearby = yield from self.look_around(point)
            if nearby.rank < start.rank:
                point = yield from self.arrive(nearby)
        self._first_slope = length(point.gradient)
        self._report(point)
        return point

    def _iterate_until_stuck(self, point: Point) -> Steps[tuple[Point, _End]]:
        idle = hindered = 0
        while idle < 8:
            known = len(self.evaluated)
            move = yield from self.iterate(point)
            hindered = hindered + 1 if any(outcome.failed for outcome in self.evaluated[known:]) else 0
            end = move.outcome or point.outcome
            change = abs(end.objective - point.outcome.objective)
            left = max(move.promised, change) - move.noise
            settled = point.accepts(end) and self.negligible(left, point, 1 if move.outcome else 1000)
            if move.outcome is None:
                return point, _End.SETTLED if settled else _End.BLOCKED if hindered else _End.STALLED
            if settled and self.derivatives.differenced:
                self.accept(end)  # not worth another round of differences
                return replace(point, outcome=end), _End.SETTLED
            no_gain = self.negligible(change - move.noise, point, 10)
            idle = idle + 1 if no_gain and end.violation >= 0.99 * point.outcome.violation else 0
            before, point = point, (yield from self.arrive(end))
            self.curvature.add(self.frame.between(before.x, point.x), before, point)
            if settled or hindered == 3:
                return point, _End.SETTLED if settled else _End.BLOCKED
        return point, _End.STALLED

    def _confirm(self, point: Point) -> Steps[Point | Stop]:
        # Noise that was measured far from here may have shrunk with the objective.
        noise_decided = self.derivatives.differences.noise[0] > 1e-9 * abs(point.outcome.objective)
        if noise_decided and (yield from self.derivatives.sharpen(point)):
            return (yield from self.arrive(point.outcome))
        return _CONVERGED

    def _unstall(self, point: Point) -> Steps[Point | Stop]:
        if not point.accepts(point.outcome):
            self._restorations += 1
            point = yield from restore(self, point)
            if point.outcome.feasible and self._restorations < 6:
                return point
        elif (yield from self.derivatives.sharpen(point)):
            return (yield from self.arrive(point.outcome))
        elif not self._stuck_again(point):
            return point
        if not point.outcome.feasible:
            if (yield from self.derivatives.sharpen(point)):
                return (yield from self.arrive(point.outcome))
            return Stop("infeasible: no step from here lowers the constraint violation")
        stationary = self._kkt_residual is not None and self._kkt_residual < 1e-4
        return _CONVERGED if stationary else Stop("no step lowers the objective any further")

    def _get_round(self, point: Point) -> Steps[Point | Stop]:
        point, held = yield from follow_rim(self, point)
        if held and point.outcome.feasible:
            return Stop("converged at the edge of a region where the simulation fails", True)
        return (yield from self._unstall(point)) if self._stuck_again(point) else point

    def _stuck_again(self, point: Point) -> bool:
        """Whether a fresh start since the last stall has gained nothing."""
        before, self._last_stall = self._last_stall, point.outcome.objective
        return self.negligible(before - self._last_stall, point, 1000)

    def _report(self, point: Point) -> None:
        space, outcome = self.task.space, point.outcome
        self._lowest, self._highest = (
            min(self._lowest, outcome.objective),
            max(self._highest, outcome.objective),
        )
        jacobian = point.box_jacobian[: len(point.errors)]
        multipliers, residual = kkt.estimate(space, outcome, jacobian, self.frame.scales, self._first_slope)
        self.fitted_multipliers = np.concatenate([multipliers.inequalities, multipliers.equalities])
        if self.derivatives.differenced:  # nothing is known across the linear equalities
            multipliers = replace(multipliers, linear_equalities=np.full(len(space.b_eq), np.nan))
        self.accept(outcome, multipliers, residual)
