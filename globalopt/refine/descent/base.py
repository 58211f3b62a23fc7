"""What all gradient refiners share: the iteration, what to try when it stalls, and when to stop."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import InitVar, dataclass, replace
from enum import Enum, auto
from typing import Annotated, ClassVar, TypeAlias

import numpy as np
from pydantic import Field

from ...arrays import Matrix, Vector
from ...errors import InputError
from ...strategy.base import OBJECTIVE, Optimum, Outcome, Task
from .. import convergence, kkt, known
from ..base import Refiner, Steps, Stop
from ..frame import Frame, length
from ..stopping import STALL_SLACK, StoppingTest
from .curvature import Curvature
from .derivatives import Derivatives
from .failure_boundary import follow_boundary
from .handover import go_on_without_derivatives
from .point import Point
from .restoration import restore

Tolerance: TypeAlias = Annotated[float, Field(ge=0, lt=1)]
TOLERANCE = 1e-10

# Lengths are in the frame's units. Chosen by trial on benchmarks/refiners.py, unless a reason is given.
_FIRST_RADIUS = 0.2  # of the box
_LOOK_AROUND = 0.05  # well inside the first radius, and far enough for a saddle's curvature to show
_FLAT = 1e-8  # a slope this small against the objective is within the error of differences
_NOISY = 1e-9  # relative noise that the default tolerance would have to see through
_IDLE_ITERATIONS = 8  # in a row, each with no gain, make a stall
_IDLE_SLACK, _IDLE_VIOLATION = (
    10,
    0.99,
)  # no gain is under so many tolerances, with this share of the violation left
_FAILING_ITERATIONS = 3  # in a row, each with a failed simulation; scattered failures seldom do that
_RESTORATIONS = 6  # only bounds the cycle of restoring feasibility and losing it again


@dataclass(frozen=True, eq=False)
class Move:
    """One iteration: where it led, if anywhere, and the decrease that its model predicted."""

    outcome: Outcome | None
    predicted: float = np.inf
    noise: float = 0.0  # how much of a change in the objective may come from errors in the constraints
    promised: InitVar[float | None] = None  # the released keyword for `predicted`

    def __post_init__(self, promised: float | None) -> None:
        if promised is not None:
            object.__setattr__(self, "predicted", promised)


class _End(Enum):
    SETTLED = auto()
    STALLED = auto()
    BLOCKED = auto()  # by failed simulations


class Descent(Refiner):
    """A method that has the derivatives at each iterate. A subclass writes `iterate`."""

    needs_residuals: ClassVar[bool] = False
    asks_for_gradients: ClassVar[bool] = True
    hands_over = True  # whether it goes on with the trust region's steps after a stall

    def __init__(self, task: Task, *, tolerance: Tolerance = TOLERANCE) -> None:
        """It ends when the decrease that is left is below `tolerance`, relative to the objective."""
        if self.needs_residuals and not task.least_squares:
            raise InputError(
                f'method "{self.name}" needs residuals: give the objective as least_squares of an array '
                'response, or choose "sqp".'
            )
        super().__init__(task if self.asks_for_gradients else replace(task, gradients=False))
        self.tolerance = tolerance
        self._forget()

    def _forget(self) -> None:
        self.stopping = StoppingTest(self.tolerance)
        self.derivatives = Derivatives(self, self.needs_residuals)
        self._lowest, self._highest = np.inf, -np.inf
        self._restorations = 0
        self._last_stall = np.inf

    def evaluate_all(self, points: Iterable[Vector], gradient: bool = False) -> Steps[Sequence[Outcome]]:
        outcomes = yield from super().evaluate_all(points, gradient)
        return [known.extended(self.task.space, each) for each in outcomes]

    @property
    def optima(self) -> Sequence[Optimum]:
        return [
            replace(
                each, multipliers=each.multipliers and known.own_multipliers(self.path[-1], each.multipliers)
            )
            for each in super().optima
        ]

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
        return float(min(1.0, _FIRST_RADIUS * self.frame.widths.min()))

    def descend(self, start: Outcome) -> Steps[Stop]:
        if self.frame.dimension == 0:
            return convergence.NO_ROOM
        self._forget()
        point = yield from self._begin(start)
        path = self.task.earlier_path
        while True:
            self.reset(point)
            self.curvature.recall(path, point, self.frame)
            path = ()
            point, end = yield from self._iterate_until_stuck(point)
            recover = {
                _End.SETTLED: self._confirm,
                _End.STALLED: self._unstall,
                _End.BLOCKED: self._follow_failures,
            }
            after = yield from recover[end](point)
            if isinstance(after, Stop):
                if self.hands_over and convergence.is_stalled(after):
                    return (yield from go_on_without_derivatives(self, after))
                return convergence.unless_failing(after, self.evaluated)
            point = after

    def arrive(self, outcome: Outcome) -> Steps[Point]:
        """Makes an outcome the iterate, and gets its derivatives."""
        self.accept(outcome)
        point = yield from self.derivatives.at(outcome)
        self._report(point)
        return point

    def negligible(self, decrease: float, point: Point, slack: float = 1.0) -> bool:
        """Whether a decrease is within `slack` times the tolerance, or lost in the objective's noise."""
        least = self.stopping.negligible(point.outcome.objective, self._highest - self._lowest)
        return bool(decrease <= max(slack * least, point.errors[OBJECTIVE]))

    def look_around(self, point: Point) -> Steps[Outcome]:
        """The best of a few points nearby, for where a lack of slope may be a saddle or a peak."""
        steps = [side * _LOOK_AROUND * self.frame.oblique(turn) for turn in (1, 2) for side in (1, -1)]
        outcomes = yield from self.evaluate_all(self.frame.move(point.x, step) for step in steps)
        return min(outcomes, key=lambda outcome: outcome.rank)

    def _begin(self, start: Outcome) -> Steps[Point]:
        point = yield from self.derivatives.first(start)
        curvature = self.derivatives.differences.curvatures[: OBJECTIVE + 1].max(initial=0.0)
        # A start with no slope, as the centre of a box often is, need not be a minimum.
        if length(point.gradient) <= _FLAT * max(abs(start.objective), curvature):
            nearby = yield from self.look_around(point)
            if nearby.rank < start.rank:
                point = yield from self.arrive(nearby)
        self.stopping.first_slope = length(point.gradient)
        self._report(point)
        return point

    def _iterate_until_stuck(self, point: Point) -> Steps[tuple[Point, _End]]:
        idle = hindered = 0
        while idle < _IDLE_ITERATIONS:
            if not (self.derivatives.complete or point.jacobian.any()):
                return point, _End.SETTLED  # nothing to steer by
            seen = len(self.evaluated)
            move = yield from self.iterate(point)
            hindered = hindered + 1 if any(outcome.failed for outcome in self.evaluated[seen:]) else 0
            end = move.outcome or point.outcome
            change = abs(end.objective - point.outcome.objective)
            left = max(move.predicted, change) - move.noise
            settled = point.accepts(end) and self.negligible(left, point, 1 if move.outcome else STALL_SLACK)
            if move.outcome is None:
                return point, _End.SETTLED if settled else _End.BLOCKED if hindered else _End.STALLED
            no_gain = self.negligible(change - move.noise, point, _IDLE_SLACK)
            idle = idle + 1 if no_gain and end.violation >= _IDLE_VIOLATION * point.outcome.violation else 0
            before, point = point, (yield from self.arrive(end))
            self.curvature.add(self.frame.between(before.x, point.x), before, point)
            if settled or hindered == _FAILING_ITERATIONS:
                return point, _End.SETTLED if settled else _End.BLOCKED
        return point, _End.STALLED

    def _confirm(self, point: Point) -> Steps[Point | Stop]:
        # Noise that was measured far from here may have shrunk with the objective.
        noise_decided = self.derivatives.differences.noise[OBJECTIVE] > _NOISY * abs(point.outcome.objective)
        if (noise_decided or self._is_biased(point)) and (yield from self.derivatives.sharpen(point)):
            return (yield from self.arrive(point.outcome))
        return (yield from self._judge(point))

    def _is_biased(self, point: Point) -> bool:
        """Whether forward differences may hide a decrease, since they vanish beside the minimum of a valley."""
        differences = self.derivatives.differences
        if not self.derivatives.differenced or differences.central:
            return False
        weights = np.abs(np.append(1.0, self.fitted_multipliers))
        bias = weights @ differences.curvatures[: len(weights)] * differences.steps(point.outcome, False) / 2
        flattest = np.linalg.eigvalsh(self._hessian(point))[0]
        return flattest > 0 and not self.negligible(bias @ bias / (2 * flattest), point, STALL_SLACK)

    def _hessian(self, point: Point) -> Matrix:
        fallback = (length(point.gradient) or 1.0) / self.first_radius
        return self.curvature.hessian(np.append(1.0, self.fitted_multipliers), fallback)

    def _judge(self, point: Point) -> Steps[Point | Stop]:
        """The verdict, or a better point that was found on the way to it."""
        derivatives, outcome = self.derivatives, point.outcome
        if not (outcome.feasible or derivatives.complete):
            return convergence.FAILED
        noisy = derivatives.differenced and derivatives.differences.noise.any()
        verdict = yield from convergence.judge(
            self.frame,
            self.evaluate_all,
            outcome,
            point.box_jacobian[: len(point.errors)] if derivatives.complete and not noisy else None,
            differenced=derivatives.differenced,
            hessian=self._hessian(point),
            path=[each.x for each in self.path_so_far],
            precision=self.stopping.precision,
        )
        if verdict.better and self.stopping.tighten_after(verdict):
            return (yield from self.arrive(verdict.better))
        if verdict.better and verdict.better.rank < outcome.rank:
            outcome = verdict.better
        self.conclude(outcome, verdict.multipliers, verdict.kkt_residual)
        return verdict.stop

    def _unstall(self, point: Point) -> Steps[Point | Stop]:
        if not point.accepts(point.outcome):
            self._restorations += 1
            point = yield from restore(self, point)
            if point.outcome.feasible and self._restorations < _RESTORATIONS:
                return point
        elif (yield from self.derivatives.sharpen(point)):
            return (yield from self.arrive(point.outcome))
        elif not self._stuck_again(point):
            return point
        if not point.outcome.feasible and (yield from self.derivatives.sharpen(point)):
            return (yield from self.arrive(point.outcome))
        return (yield from self._judge(point))

    def _follow_failures(self, point: Point) -> Steps[Point | Stop]:
        point, held = yield from follow_boundary(self, point)
        if held and point.outcome.feasible:
            self.conclude(point.outcome)  # the boundary takes a share of the slope that is not known
            return convergence.EDGE
        return (yield from self._unstall(point)) if self._stuck_again(point) else point

    def _stuck_again(self, point: Point) -> bool:
        """Whether a fresh start since the last stall has gained nothing."""
        before, self._last_stall = self._last_stall, point.outcome.objective
        return self.negligible(before - self._last_stall, point, STALL_SLACK)

    def _report(self, point: Point) -> None:
        space, outcome = self.task.space, point.outcome
        self._lowest, self._highest = (
            min(self._lowest, outcome.objective),
            max(self._highest, outcome.objective),
        )
        jacobian = point.box_jacobian[: len(point.errors)]
        multipliers, residual = kkt.estimate(
            space, outcome, jacobian, self.frame.scales, self.stopping.first_slope
        )
        self.fitted_multipliers = np.concatenate([multipliers.inequalities, multipliers.equalities])
        if self.derivatives.differenced:  # nothing is known across the linear equalities
            multipliers = replace(multipliers, linear_equalities=np.full(len(space.b_eq), np.nan))
        if self.derivatives.complete:
            self.accept(outcome, multipliers, residual)
        else:
            self.conclude(outcome)
