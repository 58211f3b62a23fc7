"""The default method for several objectives: a search fills the front, and refiners push points of it forward."""

from collections import deque
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from ...arrays import Vector
from ...refine.gradient.sqp import SQP
from ...refine.trust.refiner import TrustRegion
from ...search.pareto.improvement import HypervolumeImprovement
from ...strategy.archive import Archive
from ...strategy.base import Outcome, Request, Strategy, Task
from ...strategy.pareto import ranges
from .subproblem import Subproblem

__all__ = ["ParetoAuto"]

# Checked with `benchmarks.objectives tuning`, and not fitted to it. Each comment gives the reason for a size.
_GRADIENT_SAMPLES = 4  # each gradient is worth n values
_LOCAL_SHARE = 0.4  # of the budget at most: only the search adds points all along the front
_OTHERS = 0.03  # the other objectives' weight at an end of the front, which keeps it from being dominated
_SLACK = 0.1  # of an objective's range: without it, a start on the front would be the only feasible point
_LEAST_GAIN = 3e-3  # of that range, in a few steps: about what a new point in a gap adds
_WATCHED, _STALLED = 8, 0.3  # the search has stalled if under this share of its last points joined the front
_GRADIENT_STEPS = 4  # those few steps; without gradients they are enough to renew a linear model
_RADIUS = 0.1  # of a trust region, as for the later refiners of one objective
_MAX_SHARED = 600  # outcomes that a trust region starts with


@dataclass(eq=False)
class _Refinement:
    refiner: SQP | TrustRegion
    subproblem: Subproblem
    label: str
    window: int  # the simulations over which its progress is judged
    allowance: int
    iterates: list[Vector]  # the objectives of its iterate after each simulation, and at first of its start
    asked: set[Request] = field(default_factory=set)


class ParetoAuto(Strategy):
    """Expected hypervolume improvement, with up to `refiners` beside it: by default one for every two workers.

    With gradients, SQP first finds the front's ends and its middle. Otherwise, and later, a refiner starts only when
    the search has stalled. What a refiner finds spreads along the front through the search's models.
    """

    def __init__(
        self,
        task: Task,
        *,
        initial_samples: Annotated[int, Field(ge=1)] | None = None,
        refiners: Annotated[int, Field(ge=0)] | None = None,
    ) -> None:
        self._task = task
        samples = initial_samples or (min(_GRADIENT_SAMPLES, task.budget) if task.gradients else None)
        self._search = HypervolumeImprovement(task, initial_samples=samples)
        self._archive = self._search.archive
        usual = min(max(task.workers // 2, 1), task.objectives + 1)
        self._limit = (usual if refiners is None else refiners) * bool(task.space.continuous.any())
        self._running: list[_Refinement] = []
        self._ends: list[Vector] = []  # the objectives where each refiner ended
        self._joined: deque[bool] = deque(maxlen=_WATCHED)
        self._started = self._refined = self._next_start = 0
        self._pause = _WATCHED

    def ask(self) -> Request | None:
        while True:
            for run in [each for each in self._running if self._is_over(each)]:
                self._end(run)
            if request := next(filter(None, map(self._ask, self._running)), None):
                return request
            if not (any(each.refiner.done for each in self._running) or self._start()):
                return self._search.ask()

    def tell(self, outcome: Outcome) -> None:
        archive, request, count = self._archive, outcome.request, len(self._archive)
        self._search.tell(outcome)
        if request is not None and request.phase == "search" and len(archive) > count and not outcome.failed:
            self._joined.append(archive.front.members[-1:] == [count])
        for run in self._running:
            run.refiner.tell(run.subproblem.view(outcome))
            if request in run.asked:
                run.asked.remove(request)
                self._note_iterate(run)

    @property
    def done(self) -> str | None:
        return self._search.done

    def _ask(self, run: _Refinement) -> Request | None:
        if (request := run.refiner.ask()) is None:
            return None
        request = replace(request, origin=run.label)
        if request.x not in self._archive.visited:
            run.asked.add(request)
            self._refined += 1
        return self._archive.expect(request)

    def _note_iterate(self, run: _Refinement) -> None:
        rows = [self._archive.row(each.x) for each in run.refiner.optima]
        known = rows and rows[0] is not None
        run.iterates.append(self._archive.outcomes[rows[0] or 0].objectives if known else run.iterates[-1])

    def _gain(self, run: _Refinement, since: int) -> float:
        """In the front's present ranges. A rise counts too, since it is the price of meeting a constraint."""
        weights = run.subproblem.weights / run.subproblem.weights.sum()
        return abs(float(weights @ ((run.iterates[since] - run.iterates[-1]) / self._units())))

    def _is_over(self, run: _Refinement) -> bool:
        count = len(run.iterates) - 1
        if run.refiner.done or count >= run.allowance or self._archive.noisy:
            return True
        return count >= run.window and self._gain(run, -1 - run.window) < _LEAST_GAIN

    def _end(self, run: _Refinement) -> None:
        self._running.remove(run)
        self._ends.append(run.iterates[-1])
        self._joined.clear()
        self._pause = _WATCHED if self._gain(run, 0) > _LEAST_GAIN else 2 * self._pause
        self._next_start = len(self._archive) + self._pause

    def _units(self) -> Vector:
        archive = self._archive
        few = len(archive.front) <= self._task.objectives
        return ranges(archive.objectives(archive.leaders(_WATCHED)) if few else archive.front.values)

    def _start(self) -> bool:
        task, archive = self._task, self._archive
        if len(self._running) >= self._limit or archive.best is None or archive.noisy:
            return False
        window = _GRADIENT_STEPS if task.gradients else task.space.dimension + 3
        room = min(_LOCAL_SHARE * task.budget - self._refined, task.budget - archive.spent - window)
        anchoring = task.gradients and self._started <= task.objectives
        stalled = len(self._joined) == _WATCHED and sum(self._joined) < _STALLED * _WATCHED
        due = anchoring or (stalled and len(archive) >= self._next_start)
        if not due or room < window or len(archive) < self._search.initial_samples:
            return False
        start, subproblem = self._next_subproblem(anchoring)
        allowance = int(room / (task.objectives + 1 - self._started) if anchoring else room / 2)
        self._started += 1
        refiner = self._refiner(start, subproblem)
        label = f"{refiner.name} {self._started}"
        self._running.append(
            _Refinement(refiner, subproblem, label, window, max(allowance, window), [start.objectives])
        )
        self._joined.clear()
        return True

    def _next_subproblem(self, anchoring: bool) -> tuple[Outcome, Subproblem]:
        """An end of the front, or else the point of it that is farthest from where refiners have been."""
        archive, count, units = self._archive, self._task.objectives, self._units()
        rows = archive.leaders(min(max(len(archive.front), 1), 100))
        values = archive.objectives(rows)
        weights, limits = np.ones(count), np.full(count, np.inf)
        if anchoring and self._started < count:
            weights = np.where(np.arange(count) == self._started, 1.0, _OTHERS)
            place = int((values @ (weights / units)).argmin())
        else:
            visited = [*self._ends, *(each.iterates[-1] for each in self._running)]
            place = int(cdist(values / units, visited / units).min(axis=1).argmax()) if visited else 0
            limits = values[place] + _SLACK * units
        return archive.outcomes[rows[place]], Subproblem(weights, units, limits)

    def _refiner(self, start: Outcome, subproblem: Subproblem) -> SQP | TrustRegion:
        constrained = self._task.constrained or subproblem.is_limited
        task = replace(self._task, start=start.x, objectives=1, constrained=constrained, known_optima=())
        if task.gradients:
            descent = SQP(task)
            descent.hands_over = False
            return descent
        trust, archive, shared = TrustRegion(task, radius=_RADIUS), self._archive, Archive(task)
        for row in np.argsort(cdist(start.x[None], archive.x)[0], kind="stable")[:_MAX_SHARED]:
            shared.add(subproblem.view(archive.outcomes[row]))
        trust.postpones_check = True
        trust.share(shared, shared.outcomes[0])
        return trust
