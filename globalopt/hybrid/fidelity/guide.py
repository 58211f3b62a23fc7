"""One stand-in's part in a search: it descends and explores, and names the designs for the true simulation."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Matrix, Vector
from ...refine.screening.refiner import Screening
from ...sampling.latin import initial_design
from ...strategy.archive import Archive
from ...strategy.base import Optimum, Outcome, Request, Strategy, Task
from .correction import Caution
from .descent import CorrectedDescent
from .promotion import Promotion, choose
from .record import ORIGIN, CorrectedRun, Record
from .standing import Standing

# Tuned with `benchmarks/fidelities.py --tuning`. Costs are in true evaluations.
_LEAST_COST = 0.02  # a cheaper stand-in gets no more evaluations, since each takes the optimizer's time too
_DESCENT_COST, _FIRST_DESCENT_COST = 2.0, 6.0  # the most for one
_MOST_OF_REST = 0.3  # of the budget that is left, before the next true evaluation
_SEARCH_COST = 0.4  # before each true evaluation, where there is no descent
EXPLORING_SHARE = 0.3  # of all costs, for the global search on a stand-in that has proved itself
_PATH, _PATH_PER_AXIS = 20, 4  # iterates that are kept: more than a gradient method remembers
_NEGLIGIBLE = 1e-9  # of the objective's spread: not worth a true evaluation
_MARGIN, _LAST_MARGIN, _LAST_EVALUATIONS = 0.5, 1.5, 4  # wider when few are left to find a feasible design


class Guide:
    """`search` builds the global search, and is None for a local method."""

    def __init__(
        self, task: Task, record: Record, truth: Archive, search: Callable[[Task], Strategy] | None
    ) -> None:
        self._task, self.record, self._truth, self._search = task, record, truth, search
        self.standing = Standing(task, record, truth)
        self.inherited: Sequence[Outcome] = ()  # the `path` of the stand-in that led before
        self._iterates: list[Outcome] = []
        self._descent: CorrectedDescent | None = None
        self._explorer: CorrectedRun | None = None
        self._explored = self._explored_before = self._descents = 0
        self._awaited: set[Request] = set()  # what the next correction needs
        self._promoted: dict[Request, Promotion] = {}
        self._samples: list[Vector] | None = None
        self._preferred: Vector | None = None
        self._descended = False  # whether a descent has ended since the last true outcome

    @property
    def is_busy(self) -> bool:
        return bool(self._awaited or self._promoted or self.record.pending)

    @property
    def path(self) -> Sequence[Outcome]:
        """The corrected iterates of the descents so far, for their curvature."""
        own = self.standing.correction().corrected(self._iterates, Caution()) if self._iterates else []
        return [*self.inherited, *own]

    def ask(self, left: float) -> Request | None:
        """The next step, while it leads the search. None if it must wait, or has just given up."""
        if request := self.pair(left):
            return request
        if self._awaited:
            return None
        affordable = left >= 1 + self.record.cost
        if not self.record.successes or (affordable and len(self.record.outcomes) < self._warm_up):
            request = (
                self.explore(left) if len(self.record) < self._warm_up or not self.record.pending else None
            )
            if request or self.record.pending or not self.record.successes:
                return request
        correction = self.standing.correction()
        if not (correction.pairs or correction.provided.all()) and not self._truth.spent:
            return self.promote(left)  # only the truth can tell of a response that the stand-in lacks
        if self._descends and not self._descended:
            request = self._descend(left) if affordable else None
            if request or (
                self._descent and self._descent.waiting and affordable and not self._is_over(left)
            ):
                return request
            self._end_descent()
        elif not self._descends and affordable:
            due = min(_SEARCH_COST, _MOST_OF_REST * left)
            if self._cost(self._explored - self._explored_before) < due and (request := self.explore(left)):
                return request
        return self.promote(left)

    def pair(self, left: float) -> Request | None:
        """Runs the stand-in at a true design, or gets a gradient there, if the correction lacks that."""
        for request in self.standing.lacking():
            if left >= 1 + self.record.cost or not request.fidelity:
                self._awaited.add(request := self.record.request(request) if request.fidelity else request)
                return request
        return None

    def explore(self, left: float) -> Request | None:
        """A step of the global search on the stand-in."""
        record, request = self.record, None
        if left < 1 + record.cost:
            if not record.successes and not record.pending:
                self.standing.give_up()
        elif not record.successes:
            request = self._sample()
        elif self._search is not None:
            request = self._current_explorer(self._search, left).ask()
        self._explored += request is not None
        if request is None and not record.pending and record.successes:
            self._samples = []  # the search has nothing to add, which ends the warm-up
        return request

    def may_explore(self, left: float) -> bool:
        spent = self._task.budget - left
        return self.standing.is_proved and self._cost(self._explored + 1) <= EXPLORING_SHARE * spent

    def promote(self, left: float, spare: bool = False) -> Request | None:
        """A true evaluation. For a `spare` worker, there may be none without that being held against the stand-in."""
        if left < 1 or not self.record.successes or (spare and len(self.record.outcomes) < self._warm_up):
            return None
        promotion = self.best_promotion()
        settled = (promotion is None or promotion.is_exploratory) and not spare and left > _LAST_EVALUATIONS
        if settled and self.may_explore(left) and (request := self.explore(left)):
            return request
        if promotion is None or promotion.worth < _NEGLIGIBLE:
            if not spare:
                self.standing.give_up()
            return None
        gradient = self._task.gradients and bool(self.record.gradients) and self._task.space.continuous.all()
        request = Request(promotion.x, "refine" if self._descends else "search", ORIGIN, bool(gradient))
        self._promoted[request] = promotion
        if not spare:
            self._awaited.add(request)
        self._explored_before = self._explored
        return self._truth.expect(request)

    def best_promotion(self) -> Promotion | None:
        correction, truth = self.standing.correction(), self._truth
        usable = correction.usable(list(self.record.successes.values()))
        if not (fresh := [each for each in usable if each.x not in truth.visited]):
            return None
        pending = truth.pending(len(self._promoted))
        prediction = correction.predict(fresh, pending)
        feasible = [each.objectives for each in truth.outcomes if each.feasible]
        incumbents: Matrix = np.reshape(feasible, (-1, correction.objectives))
        if running := correction.usable([each for x in pending if (each := self.record.at(x))]):
            incumbents = np.vstack([incumbents, correction.predict(running).mean[:, : correction.objectives]])
        preferred = (prediction.x == self._preferred).all(axis=1)
        if correction.pairs == 0 and len(incumbents):  # with no correction, the two cannot be compared
            incumbents = incumbents[:0]
        if preferred.any() and correction.has_slopes:  # the rest of its path is known to be worse
            fresh = [fresh[int(preferred.argmax())]]
            prediction, preferred = correction.predict(fresh, pending), np.ones(1, bool)
        elif damping := self.standing.damping:
            prediction.mean[:, 0] += damping * ((prediction.x - self.standing.centre) ** 2).sum(axis=1)
        return choose(correction, prediction, incumbents, preferred)

    def tell(self, outcome: Outcome) -> None:
        """An outcome of this stand-in, or a true one that the archive has yet to get."""
        if outcome.request is not None:
            self._awaited.discard(outcome.request)
        if outcome.fidelity:
            self.record.add(outcome)
            self.standing.notice(outcome)
            for run in filter(None, (self._descent, self._explorer)):
                run.tell(outcome)
            return
        promotion = self._promoted.pop(outcome.request, None) if outcome.request else None
        self.standing.judge(outcome, promotion)
        if promotion is not None:
            self._descended = False

    @property
    def _descends(self) -> bool:
        task = self._inner_task(0)
        if task.objectives > 1 or not task.space.continuous.any():
            return False
        return task.gradients or self._search is None or not Screening.suits(task)

    @property
    def _warm_up(self) -> int:
        """The stand-in's evaluations before its first descent."""
        task, n = self._task, self._task.space.dimension
        eager = task.start is not None and self.record.gradients is not False and task.objectives == 1
        if self._search is None or eager or self._samples == []:
            return 1
        usual = (8 if self.record.gradients and task.objectives == 1 else 3 * n + 4) * task.objectives
        return max(int(min(usual, _MOST_OF_REST * task.budget / self.record.cost)), 1)

    def _cost(self, evaluations: int) -> float:
        return evaluations * max(self.record.cost, _LEAST_COST)

    def _inner_task(self, left: float) -> Task:
        budget = len(self.record) + int(EXPLORING_SHARE * left / self._cost(1))
        return replace(
            self._task,
            budget=max(budget, 4 * self._task.space.dimension + 8),
            gradients=bool(self.record.gradients),
            least_squares=False,
            known_optima=(),
            fidelities={},
        )

    def _caution(self, left: float) -> Caution:
        margin = _LAST_MARGIN if left <= _LAST_EVALUATIONS else _MARGIN
        return Caution(margin, self.standing.centre, self.standing.damping)

    def _sample(self) -> Request | None:
        """The start or the centre, and then a space-filling design, until the stand-in has given something."""
        task, space, record = self._task, self._task.space, self.record
        count = 2 * space.dimension + 4
        if self._samples is None:
            first = np.full(space.dimension, 0.5) if task.start is None else task.start
            self._samples = [*initial_design(space, count, task.rng), space.repair(first)]
        if len(self._samples) == 1:
            if not record.pending:
                self.standing.give_up()
            return None
        if record.pending and (self._search is None or (task.gradients and task.start is not None)):
            return None
        return record.request(Request(self._samples.pop(), "sample", ORIGIN, record.gradients is None))

    def _current_explorer(self, search: Callable[[Task], Strategy], left: float) -> CorrectedRun:
        correction, run = self.standing.correction(), self._explorer
        if run is None or correction.supersedes(run.correction):
            task = self._inner_task(left)
            if self._descents and correction.pairs:  # the descents see to that basin
                task = replace(task, known_optima=[Optimum(self.standing.centre, f"{ORIGIN} 1", True, "")])
            run = self._explorer = CorrectedRun(search(task), self.record, correction, Caution())
            for outcome in self.record.outcomes.values():
                run.tell(replace(outcome, request=None))
        return run

    def _descend(self, left: float) -> Request | None:
        if self._descent is None:
            correction, caution = self.standing.correction(), self._caution(left)
            known = correction.corrected(list(self.record.outcomes.values()), caution)
            if (start := min(known, key=self.standing.merit)).failed:
                return None
            self._descent = CorrectedDescent(
                self._inner_task(left),
                self.record,
                correction,
                caution,
                known,
                start,
                self.path,
                self._descents > 0,
            )
        if self._is_over(left):
            return None
        return self._descent.ask()

    def _is_over(self, left: float) -> bool:
        assert self._descent is not None
        spent = self._cost(self._descent.answered)
        most = _DESCENT_COST if self._descents else _FIRST_DESCENT_COST
        return self._descent.has_stalled or spent >= min(most, _MOST_OF_REST * (left + spent))

    def _end_descent(self) -> None:
        if descent := self._descent:
            self._preferred = descent.x
            self._iterates = [*self._iterates, *descent.path][-_PATH_PER_AXIS * len(descent.x) - _PATH :]
            self.standing.take_multipliers(next(iter(descent.strategy.optima), None))
            self._descents += 1
        self._descent, self._descended = None, True
