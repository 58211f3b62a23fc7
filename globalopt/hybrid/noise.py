"""Notices noise in the outcomes of any method, and then spends simulations on averaging it out."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Mask, Vector
from ..problem.resolution import agreement_tolerance
from ..search.knowledge_gradient import KnowledgeGradient
from ..strategy.archive import Archive, smallest
from ..strategy.base import Optimum, Outcome, Request, Strategy, Task
from ..surrogates.smoother import Smoother

ORIGIN = "noise"
_LEAST_OUTCOMES = 12  # and two for each variable, before scatter can be told from shape
_LEAST_TO_SUSPECT = 24  # with fewer, a curved valley often passes for scatter, and the repeat is wasted
_LOOK_GROWTH = 1.3
_NEAR = 60  # the outcomes around the best one that are searched for scatter, beside four for each variable
_MOST_ROWS = 180  # of these; the cost of the fit grows with their cube
_MOST_VARIABLES = 60  # with more, the fit is slow, and a repeat is under 1% of the simulations so far
_ATTEMPTS = 3  # repeats in a row, if they fail
_SCATTER = 0.02  # of the differences between the best designs: with less, a repeat is not worth its cost
_CONFIRMING, _FEWEST, _MOST = 0.05, 3, 20  # the share of the budget, and the simulations, for the last choice


class NoiseWatch(Strategy):
    """Leaves `method` alone until a repeat of a design gives other responses, which no exact simulation does.

    The one repeat is made only if the best designs scatter about a smooth model. In noise, the last simulations go
    to the design that the model finds best. Where it `takes_over`, it looks for scatter whenever the method stalls,
    and goes on by the knowledge gradient; else it looks only at the end.
    """

    def __init__(self, task: Task, method: Strategy, takes_over: bool) -> None:
        self._task, self._method, self._takes_over = task, method, takes_over
        self._archive = Archive(task)
        self._successes: list[Outcome] = []
        self._fresh: set[int] = set()  # the designs that were simulated at this method's request
        self._own: list[Request] = []  # pending
        self._noisy: Mask | None = None
        self._tested = self._looked_last = False
        self._repeats = self._improved_at = self._looked_at = self._confirmed = 0
        self._reserve = min(max(round(_CONFIRMING * task.budget), _FEWEST), _MOST, task.budget // 4)
        self._search: KnowledgeGradient | None = None
        self._test: Outcome | None = None
        self._last_test: Outcome | None = None

    def ask(self) -> Request | None:
        if (test := self._design_to_repeat()) is not None:
            self._last_test, self._test, self._tested = test, None, True
            return self._request(test.x)
        if self._noisy is not None and len(self._successes) > 1:
            if self._left <= self._reserve or (self._method.done and not self._is_searching):
                self._confirmed += 1
                return self._request(self._updated(self._noisy).confirm())
            if self._is_searching:
                pending = [
                    *self._archive.pending(len(self._successes)),
                    *(r.x for r in self._own if r.repeat),
                ]
                return self._request(self._updated(self._noisy).explore(pending, self._left))
        if self._method.done or (request := self._method.ask()) is None:
            return None
        if not self._is_exact and self._archive.row(request.x) is None:
            self._fresh.add(self._archive.visited.key(request.x))
            self._archive.expect(request)
        return request

    def tell(self, outcome: Outcome) -> None:
        if not outcome.repeat:
            self._method.tell(outcome)
        if self._is_exact and not outcome.repeat:
            return
        archive = self._archive
        best, count = archive.best, len(archive)
        self._own = [each for each in self._own if each is not outcome.request]
        self._tested |= outcome.repeat
        self._repeats += outcome.repeat
        if outcome.repeat and outcome.failed and self._noisy is None:
            self._tested = False
            self._test = self._last_test if self._repeats < _ATTEMPTS else None
        if not outcome.repeat:
            archive.add(outcome)
        if not outcome.failed:
            self._noisy = self._noisy if outcome.noisy is None else outcome.noisy
            if outcome.repeat or len(archive) > count:
                self._successes.append(outcome)
        if archive.best is not best:
            self._improved_at = len(archive)

    @property
    def done(self) -> str | None:
        if self._is_searching:
            return None
        if not (reason := self._method.done) or self._left <= 0:
            return reason
        if self._noisy is None or len(self._successes) < 2:
            return None if self._own or self._design_to_repeat() else reason
        return reason if self._confirmed >= self._reserve else None

    @property
    def lead(self) -> int:
        return 0 if self._is_searching else self._method.lead

    @property
    def optima(self) -> Sequence[Optimum]:
        return self._method.optima

    @property
    def _left(self) -> int:
        return (
            self._task.budget - self._archive.spent - self._repeats - sum(each.repeat for each in self._own)
        )

    @property
    def _is_exact(self) -> bool:
        """Whether a repeat has shown that. Outcomes that a resume replays say themselves if they are noisy."""
        return self._tested and self._noisy is None and not self._own

    @property
    def _is_searching(self) -> bool:
        return self._takes_over and self._tested and self._noisy is not None

    def _updated(self, noisy: Mask) -> KnowledgeGradient:
        self._search = self._search or KnowledgeGradient(self._task, self._archive)
        self._search.update(self._successes, noisy)
        return self._search

    def _request(self, x: Vector) -> Request:
        request = Request(x, "search", ORIGIN, repeat=x in self._archive.visited)
        self._own.append(request)
        return self._archive.expect(request)

    def _design_to_repeat(self) -> Outcome | None:
        archive, n = self._archive, self._task.space.dimension
        least = max(_LEAST_OUTCOMES + 2 * n, _LEAST_TO_SUSPECT if self._noisy is None else 0)
        if self._tested or self._test or len(self._successes) < least:
            return self._test
        stalled = self._takes_over and len(archive) - self._improved_at >= min(n + 2, 8)
        # A resume may begin within the last few simulations, and the results needed may come only then.
        closing = 0 < self._left <= self._reserve + 1 and not self._looked_last
        ending = closing or self._method.done
        if (stalled and len(archive) >= _LOOK_GROWTH * self._looked_at) or (
            ending and len(archive) > self._looked_at
        ):
            self._looked_at, self._looked_last = len(archive), self._looked_last or closing
            # A stored or imported outcome may be of another model, so it is no fair test.
            leaders = (archive.outcomes[row] for row in archive.leaders(len(archive)))
            test = next((each for each in leaders if archive.visited.key(each.x) in self._fresh), None)
            self._test = test if test and (self._noisy is not None or self._scatters(test)) else None
        return self._test

    def _scatters(self, best: Outcome) -> bool:
        """Whether a response that decides the best design is not smooth around it."""
        archive, n = self._archive, self._task.space.dimension
        rows = np.flatnonzero(~archive.failed)
        rows = rows[
            smallest(np.linalg.norm(archive.x[rows] - best.x, axis=1), min(_NEAR + 4 * n, _MOST_ROWS))
        ]
        values = archive.values(rows)
        changes = np.median(abs(values[1 : n + 3] - best.values), axis=0)
        binds = np.append(True, abs(best.constraints) < 3 * changes[1:])
        least = agreement_tolerance(values)[0]
        for index in np.flatnonzero(binds & (changes > least))[:4]:
            if n > _MOST_VARIABLES:
                return True
            noise = Smoother(archive.x[rows], values[:, index], best.x, best.values[index]).noise_deviation
            if noise > max(_SCATTER * changes[index], least[index]):
                return True
        return False
