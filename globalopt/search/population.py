"""The members of a population search, and the order in which they stand."""

import math

import numpy as np

from ..arrays import Integers, Matrix, Vector
from ..strategy import FEASIBILITY, Outcome


class Population:
    """Up to `size` successful evaluations.

    Those that break the constraints by at most `slack` are ordered by objective, ahead of the rest, which
    are ordered by violation. No sizes of responses are mixed, so their scales never matter.
    """

    def __init__(self, size: int, dimension: int) -> None:
        self.size = size
        self._x = np.zeros((size, dimension))
        self._members: list[Outcome] = []
        self._keys = np.zeros((2, size))  # violation, objective
        self._slack = FEASIBILITY
        self._order: Integers | None = None

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, slot: int) -> Outcome:
        return self._members[slot]

    @property
    def x(self) -> Matrix:
        return self._x[: len(self)]

    @property
    def slack(self) -> float:
        return self._slack

    @slack.setter
    def slack(self, slack: float) -> None:
        self._slack, self._order = max(slack, FEASIBILITY), None

    @property
    def order(self) -> Integers:
        """The slots, best first."""
        if self._order is None:
            violation, objective = self._keys[:, : len(self)]
            self._order = np.lexsort((objective, np.where(violation > self._slack, violation, 0.0)))
        return self._order

    @property
    def best(self) -> Outcome:
        return self._members[self.order[0]]

    def rank(self, outcome: Outcome) -> tuple[float, float]:
        """Sorts any outcome as the members are sorted; failed ones last."""
        if outcome.failed:
            return math.inf, math.inf
        return (outcome.violation if outcome.violation > self._slack else 0.0), outcome.objective

    def pick(self, rng: np.random.Generator, count: int, pressure: float) -> Integers:
        """Random slots, distributed as the winners of tournaments among `pressure` members."""
        return self.order[(len(self) * (1 - (1 - rng.random(count)) ** (1 / pressure))).astype(np.int64)]

    def nearest(self, x: Vector) -> int:
        return int(np.square(self.x - x).sum(axis=1).argmin())

    def offer(self, outcome: Outcome, rival: int | None = None) -> int | None:
        """Seats a success in a free slot, or in place of a `rival` (the worst) that is no better."""
        if outcome.failed:
            return None
        if len(self) < self.size:
            self._members.append(outcome)
            return self._seat(outcome, len(self) - 1)
        return self.challenge(outcome, int(self.order[-1]) if rival is None else rival)

    def challenge(self, outcome: Outcome, slot: int) -> int | None:
        """Seats an outcome in place of a member that is no better, and then returns the slot."""
        return self._seat(outcome, slot) if self.rank(outcome) <= self.rank(self._members[slot]) else None

    def _seat(self, outcome: Outcome, slot: int) -> int:
        self._members[slot], self._x[slot], self._order = outcome, outcome.x, None
        self._keys[:, slot] = outcome.violation, outcome.objective
        return slot
