"""A stand-in's outcomes, and strategies that run on them as corrected."""

from dataclasses import replace

import numpy as np

from ...arrays import Vector
from ...strategy.archive import Archive, smallest
from ...strategy.base import Outcome, Request, Strategy
from .correction import Caution, Correction, is_empty

ORIGIN = "co-kriging"
_GUESSED_COST = 0.1  # until it is measured
_NEIGHBOURS, _FAILING = 8, 0.33  # besides two for each axis; scattered failures seldom reach that share
_FREE_ANSWERS = 1000  # in a row; only stops a strategy that keeps asking for known points


class Record:
    """What one stand-in has given and is running. `gradients` is None until it has been asked for one."""

    def __init__(self, name: str, cost: float | None, truth: Archive) -> None:
        self.name, self.cost, self._key = name, cost or _GUESSED_COST, truth.visited.key
        self.gradients: bool | None = None
        self.outcomes: dict[int, Outcome] = {}
        self.successes: dict[int, Outcome] = {}
        self.pending: set[int] = set()
        self._differentiated: set[int] = set()

    def __len__(self) -> int:
        return len(self.outcomes) + len(self.pending)

    @property
    def spent(self) -> float:
        return self.cost * len(self)

    def add(self, outcome: Outcome) -> None:
        key, self.cost = self._key(outcome.x), outcome.cost
        self.pending.discard(key)
        if outcome.jacobian is not None or (outcome.request is not None and outcome.request.gradient):
            self._differentiated.add(key)
            if not is_empty(outcome):
                self.gradients = self.gradients or outcome.jacobian is not None
        if key not in self.successes or outcome.jacobian is not None:
            self.outcomes[key] = outcome
            if not is_empty(outcome):
                self.successes[key] = outcome

    def forget_unlike(self, true: Outcome) -> bool:
        """Only the truth shows the length of an array that the stand-in lacks. Asked again, they come with it."""
        unlike = [key for key, each in self.successes.items() if len(each.values) != len(true.values)]
        for key in unlike:
            del self.successes[key], self.outcomes[key]
        return bool(unlike)

    def at(self, x: Vector, gradient: bool = False) -> Outcome | None:
        """The outcome, if asking for it again would add nothing."""
        key = self._key(x)
        lacking = gradient and key in self.successes and key not in self._differentiated
        return None if lacking else self.outcomes.get(key)

    def fails_around(self, x: Vector) -> bool:
        """Whether so many of its nearest outcomes failed that `x` is at the boundary of a failure region."""
        keys, count = list(self.outcomes), 2 * len(x) + _NEIGHBOURS
        if len(keys) - len(self.successes) < _FAILING * count:
            return False
        nearest = smallest(np.array([np.linalg.norm(each.x - x) for each in self.outcomes.values()]), count)
        return sum(keys[row] not in self.successes for row in nearest) >= _FAILING * count

    def request(self, request: Request) -> Request:
        if (key := self._key(request.x)) not in self.outcomes:
            self.pending.add(key)
        return replace(request, fidelity=self.name)


class CorrectedRun:
    """A strategy that takes the stand-in, under one fixed correction, for its simulation."""

    def __init__(self, strategy: Strategy, record: Record, correction: Correction, caution: Caution) -> None:
        self.strategy, self.correction, self.caution = strategy, correction, caution
        self.answered = 0  # its requests that took a simulation
        self._record = record
        self._asked: dict[Request, Request] = {}
        self._news: list[Outcome] = []

    @property
    def waiting(self) -> bool:
        return bool(self._asked)

    def ask(self) -> Request | None:
        strategy, record = self.strategy, self._record
        for outcome in self.correction.corrected(self._news, self.caution):
            strategy.tell(outcome)
        self._news = []
        for _ in range(_FREE_ANSWERS):
            if strategy.done or (inner := strategy.ask()) is None:
                break
            if (known := record.at(inner.x, inner.gradient)) is None:
                self._asked[request := record.request(inner)] = inner
                return request
            self._answer(inner, known)
        return None

    def tell(self, outcome: Outcome) -> None:
        """Others' outcomes wait for the next `ask`, to be corrected together."""
        if outcome.request is not None and (inner := self._asked.pop(outcome.request, None)):
            self.answered += not inner.gradient or inner.phase != "refine"
            self._answer(inner, outcome)
        else:
            self._news.append(outcome)

    def _answer(self, request: Request, outcome: Outcome) -> None:
        (corrected,) = self.correction.corrected([outcome], self.caution)
        self.strategy.tell(replace(corrected, x=request.x, request=request))
