"""A method with cheaper stand-ins: they lead while they find better designs, and the method alone does the rest."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace

from ...strategy.archive import Archive
from ...strategy.base import DESCENDING, Optimum, Outcome, Request, Strategy, Task
from .guide import EXPLORING_SHARE, Guide
from .record import ORIGIN, Record

__all__ = ["MultiFidelity"]

_TOO_COSTLY = 0.5  # a descent on such a stand-in costs more than the true evaluations that it saves
_WORTH_A_TRY = 1e-4  # of the objective's spread: the gain for which a stand-in leads again
_LOOK_EVERY = 5  # of its evaluations, for such a gain


class MultiFidelity(Strategy):
    """The cheapest stand-in leads first, and then the next. When none does, `method` runs on the true outcomes.

    So only the true simulation certifies an optimum. `search` builds the global search for a stand-in, and is None
    where the method is a local one.
    """

    def __init__(
        self, task: Task, method: Callable[[Task], Strategy], search: Callable[[Task], Strategy] | None
    ) -> None:
        self._task, self._build = task, method
        self._truth = truth = Archive(task)
        self._guides = {
            name: Guide(task, Record(name, cost, truth), truth, search)
            for name, cost in task.fidelities.items()
        }
        self._searches = search is not None
        self._told: list[Outcome] = []
        self._promoted: set[Outcome] = set()  # those of them that a stand-in named
        self._withheld: list[Outcome] = []
        self._rng = deepcopy(task.rng)  # so that the method draws the first design that it would draw alone
        self._method: Strategy | None = None
        self._asked: set[Request] = set()  # by the method as it is now
        self._outdated = False  # whether a stand-in has led to a better design than the method has
        self._known = list(task.known_optima)
        self._repeats = 0
        self._looked: dict[Guide, int] = {}
        self._last_leader: Guide | None = None
        method(replace(task, fidelities={}))  # one that does not suit the task says so before any simulation

    def ask(self) -> Request | None:
        # The study asks only while a true evaluation fits, by its own measure of costs.
        left = max(self._left, 1.0)
        for guide in self._in_order():
            if not guide.standing.leads:
                continue
            last = self._last_leader
            if last is not None and last is not guide and last.standing.is_proved and not guide.inherited:
                guide.inherited = last.path
            request = guide.ask(left)
            if request is None and not guide.standing.leads:
                continue
            self._last_leader = guide
            return request or self._for_spare_worker(guide, left)
        for guide in reversed(self._in_order()):
            if request := guide.pair(left) or self._look_further(guide, left):
                return request
        return self._ask_method()

    def tell(self, outcome: Outcome) -> None:
        if outcome.fidelity:
            if guide := self._guides.get(outcome.fidelity):
                guide.tell(outcome)
            return
        truth, request, best = self._truth, outcome.request, self._truth.best
        own = request in self._asked
        self._asked -= {request}
        self._repeats += outcome.repeat and not own
        if not outcome.repeat:
            for guide in self._guides.values():
                guide.tell(outcome)
            truth.add(outcome)
        self._told.append(told := replace(outcome, request=None, ending=None))
        if promoted := request is not None and request.origin == ORIGIN and request.phase != "sample":
            self._promoted.add(told)
        if self._method is not None:
            self._method.tell(outcome if own else told)
            self._outdated |= promoted and truth.best is not best and self._task.objectives == 1

    @property
    def done(self) -> str | None:
        if self._left < 1:
            return None if self._method is None or self._outdated else self._method.done
        if any(guide.is_busy or guide.standing.leads for guide in self._in_order()):
            return None
        return self._current().done

    @property
    def optima(self) -> Sequence[Optimum]:
        if self._method is not None and not self._outdated:
            return self._method.optima
        best = self._truth.best
        if best is None or self._task.objectives > 1 or any(each.x is best.x for each in self._known):
            return self._known
        return [Optimum(best.x, ORIGIN, False, DESCENDING), *self._known]

    @property
    def _left(self) -> float:
        cheap = sum(guide.record.spent for guide in self._guides.values())
        return self._task.budget - self._truth.spent - self._repeats - cheap + 1e-9

    def _in_order(self) -> list[Guide]:
        guides = (
            each
            for each in self._guides.values()
            if each.record.cost < _TOO_COSTLY or not each.record.outcomes
        )
        return sorted(guides, key=lambda each: each.record.cost)

    def _for_spare_worker(self, guide: Guide, left: float) -> Request | None:
        """Up to half of the workers run the truth, and the others search the stand-in. A local method waits."""
        if not self._searches:
            return None
        task = self._task
        # Only true evaluations make up a front, so there the stand-in keeps to its share of the cost.
        overspent = task.objectives > 1 and guide.record.spent > EXPLORING_SHARE * (task.budget - left)
        if (overspent or self._truth.waiting < task.workers // 2 - 1) and (
            request := guide.promote(left, spare=True)
        ):
            return request
        return guide.explore(left)

    def _look_further(self, guide: Guide, left: float) -> Request | None:
        """A stand-in that has proved itself goes on looking for other basins, and leads again if it finds one."""
        size = len(guide.record.outcomes)
        if size >= self._looked.get(guide, 0) + _LOOK_EVERY and guide.standing.may_try_again:
            self._looked[guide] = size
            if (promotion := guide.best_promotion()) and promotion.gain > _WORTH_A_TRY:
                guide.standing.try_again()
                return guide.ask(left)
        return guide.explore(left) if self._searches and guide.may_explore(left) else None

    def _ask_method(self) -> Request | None:
        method = self._current()
        if method.done or (request := method.ask()) is None:
            return None
        if request.phase != "sample" and self._withheld:
            withheld, self._withheld, best = self._withheld, [], self._truth.best
            leader = min(withheld, key=lambda each: each.rank)
            if self._task.objectives > 1:  # any of them may be on the front
                for outcome in withheld:
                    method.tell(outcome)
            elif best and leader.rank <= best.rank:
                method.tell(leader)
        self._asked.add(request)
        self._repeats += request.repeat
        return self._truth.expect(request)

    def _current(self) -> Strategy:
        """Made anew from the true outcomes, as on a resume, whenever a stand-in has overtaken it."""
        if self._method is not None and not self._outdated:
            return self._method
        first = self._method is None
        if self._method is not None:
            self._known = [each for each in self._method.optima if each.converged]
        task, best, leader = (
            replace(self._task, fidelities={}, rng=self._rng),
            self._truth.best,
            self._last_leader,
        )
        proved = any(each.standing.is_proved for each in self._in_order())
        left, known = self._left * (1 - EXPLORING_SHARE * (proved and self._searches)), list(self._known)
        if (
            best is not None
            and task.objectives == 1
            and (proved or not self._searches or task.start is not None)
        ):
            task = replace(task, start=best.x)
            if proved:
                known.append(Optimum(best.x, f"{ORIGIN} 1", False, DESCENDING))  # so it is refined at once
        if leader is not None and leader.standing.is_proved:
            task = replace(task, earlier_path=leader.path)
        budget = self._truth.spent + self._repeats + max(int(left), 1)
        self._method = self._build(replace(task, budget=budget, known_optima=known))
        self._asked, self._outdated = set(), False
        # The choices of an unproved stand-in must not take the place of the method's space-filling design.
        withholds = self._searches and not proved and task.start is None and first
        self._withheld = [each for each in self._told if withholds and each in self._promoted]
        for outcome in self._told:
            if outcome not in self._withheld:
                self._method.tell(outcome)
        return self._method
