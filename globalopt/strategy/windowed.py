"""Runs a strategy in a window around the start, and widens the window as the best design nears its side.

So bounds that are far away or infinite cost nothing: the strategy sees the unit box of a tightly bounded problem.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..problem.encoding import UNIT_BOX, Encoding, Window
from ..problem.variable import FAR
from .base import DESCENDING, Optimum, Outcome, Request, Strategy, Task
from .pareto import Front

# What a method covers at first: all within finite bounds, a wide range around the start, or a narrow one.
Coverage: TypeAlias = Literal["bounds", "wide", "narrow", "narrow, then bounds"]

# Lengths are in sizes of the start (`Encoding.sizes`). They are conventions, and were not tuned.
_LOOSE = 100.0  # a bound farther away than this says nothing of the variable's scale
_NARROW = 4.0  # the reach of a narrow window, to each side
_GROWTH = 5.0  # of a narrow window's side, in distance from the start; a wide one grows by `FAR`
_FARTHEST = 1e16  # here the start is lost in rounding
_NEAR, _HALFWAY = (
    0.9,
    0.5,
)  # shares of the way to a side: the first moves it, and with it those past the second
_OPENING = 0.5, 0.75  # the shares of the budget between which a window may open to the bounds
_FAILURES = 4  # with no success yet, each run of this many moves every side

_OUTWARD = 2 * UNIT_BOX - 1
_UNBOUNDED = "the design keeps growing: the problem may be unbounded"
_AT_SIDE = "it reached the side of the range that was searched around the start"


def windowed(
    build: Callable[[Task], Strategy], task: Task, encoding: Encoding, coverage: Coverage
) -> Strategy:
    """The strategy for a task on the encoding's axes; in a window, unless it should cover just their unit box."""
    if task.start is None:
        return build(task)
    limits, sizes = encoding.limits, encoding.sizes(task.start)
    if coverage == "wide":
        cut, reach = limits != UNIT_BOX, FAR
    else:
        cut = np.isinf(limits) if coverage == "bounds" else abs(limits - task.start) > _LOOSE * sizes
        reach = _NARROW
    if not cut.any() and (limits == UNIT_BOX).all():
        return build(task)
    sides = np.where(cut, np.clip(task.start + _OUTWARD * reach * sizes, *limits), limits)
    return Windowed(build, task, encoding, sides, coverage)


def _cost(outcomes: Iterable[Outcome]) -> float:
    return sum(each.cost for each in outcomes)


class Windowed(Strategy):
    """Builds the strategy anew for each window, starting from the best design, and tells it all that lies inside.

    The windows follow from the outcomes, so a resume finds them again. For "narrow, then bounds" it takes in
    the bounds within `FAR`, once half the budget is spent and the best optimum is refined.
    """

    def __init__(
        self,
        build: Callable[[Task], Strategy],
        task: Task,
        encoding: Encoding,
        sides: Matrix,
        coverage: Coverage,
    ) -> None:
        assert task.start is not None
        self._build, self._task, self._encoding, self._coverage = build, task, encoding, coverage
        self._origin, self._sides = task.start, sides
        reach = _FARTHEST * encoding.sizes(task.start)
        self._limits = np.where(np.isinf(encoding.limits), task.start + _OUTWARD * reach, encoding.limits)
        self._told: dict[tuple[bytes, int, str], Outcome] = {}
        self._best: Outcome | None = None
        self._front: Front[None] = Front(task.objectives)
        self._rebuild()

    def ask(self) -> Request | None:
        if (inner := self._current().ask()) is None:
            return None
        method = inner.in_solver
        if method is not None:
            method.window = self._window
        request = replace(inner, x=self._outward(inner.x))
        self._asked[request] = inner
        return request

    def tell(self, outcome: Outcome) -> None:
        self._told[outcome.x.tobytes(), len(self._told) * outcome.repeat, outcome.fidelity] = replace(
            outcome, request=None, ending=None
        )
        on_front = (
            self._task.objectives > 1
            and not outcome.fidelity
            and outcome.feasible
            and self._front.add(None, outcome.objectives)
        )
        if outcome.fidelity:
            pass  # only the true simulation moves the window
        elif on_front or (not outcome.failed and (self._best is None or outcome.rank < self._best.rank)):
            self._best = outcome
            self._follow(outcome.x)
        elif self._best is None and self._coverage != "wide" and len(self._told) % _FAILURES == 0:
            self._widen(self._sides != self._limits)
        inner = self._asked.pop(outcome.request, None) if outcome.request else None
        if self._window.sides is self._sides:
            self._pass_on(outcome, inner)

    @property
    def done(self) -> str | None:
        reason = self._current().done
        return reason and next((each.reason for each in self.optima if each.reason == _UNBOUNDED), reason)

    @property
    def lead(self) -> int:
        return self._strategy.lead

    @property
    def optima(self) -> Sequence[Optimum]:
        return [self._reported(each) for each in self._current().optima]

    def _current(self) -> Strategy:
        """The strategy, for the window that is due."""
        while True:
            if self._window.sides is not self._sides:
                self._rebuild()
            if self._strategy.done:  # a refiner's last iterate need not be the best design
                for optimum in self._strategy.optima[:1]:
                    self._follow(self._outward(optimum.x))
            elif self._coverage == "narrow, then bounds":
                self._open()
            if self._window.sides is self._sides:
                return self._strategy

    def _open(self) -> None:
        if not _OPENING[0] <= _cost(self._told.values()) / self._task.budget <= _OPENING[1]:
            return
        closed = (self._limits == UNIT_BOX) & (self._sides != UNIT_BOX)
        optima = self._strategy.optima if closed.any() else ()
        if closed.any() and (self._task.objectives > 1 or (optima and optima[0].reason != DESCENDING)):
            known = [each for each in map(self._reported, optima) if each.converged]
            self._task = replace(self._task, start=None, known_optima=known)
            self._sides = np.where(closed, UNIT_BOX, self._sides)

    def _past(self, x: Vector, share: float) -> Mask:
        """The sides, other than bounds, to which `x` has come this share of the way."""
        beyond = _OUTWARD * (x - self._origin) >= share * abs(self._sides - self._origin)
        return np.asarray(beyond & (self._sides != self._encoding.limits))

    def _follow(self, x: Vector) -> None:
        while (self._past(x, _NEAR) & (self._sides != self._limits)).any():
            self._widen(self._past(x, _HALFWAY))
            self._task = replace(self._task, start=x)

    def _widen(self, which: Mask) -> None:
        if which.any():
            growth = FAR if self._coverage == "wide" else _GROWTH
            farther = self._origin + growth * (self._sides - self._origin)
            self._sides = np.where(which, np.clip(farther, *self._limits), self._sides)

    def _rebuild(self) -> None:
        task, window = self._task, Window(self._encoding, self._sides)
        self._window = window
        if rows := window.encoding.space.known:
            rows.start = window.inward(self._origin)  # so that it need not search for a feasible point
        self._asked: dict[Request, Request] = {}
        self._points: dict[bytes, Vector] = {}  # mapping there and back rounds, and would repeat a simulation
        inside = [each for each in self._told.values() if window.holds(each.x)]
        sizes = self._encoding.sizes(self._origin if task.start is None else task.start)
        sizes = np.maximum(sizes, self._encoding.sizes(self._origin))
        scales = np.where(
            np.isfinite(sizes), sizes / window.widths, 1.0 if task.scales is None else task.scales
        ).clip(max=1)
        known = [
            self._mapped(each, self._inward(each.x), -1) for each in task.known_optima if window.holds(each.x)
        ]
        self._strategy = self._build(
            replace(
                task,
                space=window.encoding.space,
                budget=max(task.budget - round(_cost(self._told.values()) - _cost(inside)), 1),
                start=None if task.start is None else self._inward(task.start),
                scales=scales,
                known_optima=known,
            )
        )
        for outcome in inside:
            self._pass_on(outcome, None)

    def _inward(self, x: Vector) -> Vector:
        inner = self._window.inward(x)
        self._points[inner.tobytes()] = x
        return inner

    def _outward(self, inner: Vector) -> Vector:
        known = self._points.get(inner.tobytes())
        return self._window.outward(inner) if known is None else known

    def _pass_on(self, outcome: Outcome, request: Request | None) -> None:
        window, ending = self._window, outcome.ending
        if request is None and not window.holds(outcome.x):
            return
        self._strategy.tell(
            replace(
                outcome,
                x=request.x if request and not ending else self._inward(outcome.x),
                request=request,
                jacobian=None if outcome.jacobian is None else outcome.jacobian * window.widths,
                other_jacobian=None
                if outcome.other_jacobian is None
                else outcome.other_jacobian * window.widths,
                residual_jacobian=None
                if outcome.residual_jacobian is None
                else outcome.residual_jacobian * window.widths,
                ending=ending and replace(ending, x=self._inward(ending.x)),
            )
        )

    def _reported(self, optimum: Optimum) -> Optimum:
        x = self._outward(optimum.x)
        if (side := self._past(x, 1 - 1e-6)).any():
            farthest = (side & (self._sides == self._limits)).any()
            return Optimum(x, optimum.origin, False, _UNBOUNDED if farthest else _AT_SIDE)
        return self._mapped(optimum, x, 1)

    def _mapped(self, optimum: Optimum, x: Vector, power: int) -> Optimum:
        """With its multipliers taken out of the window, or for a `power` of -1 into it."""
        window, found = self._window, optimum.multipliers
        if found is not None:
            inequalities, equalities = window.row_factors()
            found = replace(
                found,
                linear_inequalities=found.linear_inequalities * inequalities**power,
                linear_equalities=found.linear_equalities * equalities**power,
                bounds=found.bounds / window.widths**power,
            )
        return replace(optimum, x=x, multipliers=found)
