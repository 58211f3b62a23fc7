"""The members of a population search, and the order in which they stand."""

from typing import TypeAlias

import numpy as np

from ...arrays import Integers, Matrix, Vector
from ...strategy.base import FEASIBILITY, Outcome

Rank: TypeAlias = tuple[float, float]


class Population:
    """Up to `size` successful evaluations, ordered by `Outcome.rank` until they are given penalties."""

    def __init__(self, size: int, dimension: int) -> None:
        self.size = size
        self._x, self._ranks = np.zeros((size, dimension)), np.zeros((size, 2))
        self._members: list[Outcome] = []
        self._penalties: Vector | None = None
        self._order: Integers | None = None

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, slot: int) -> Outcome:
        return self._members[slot]

    @property
    def x(self) -> Matrix:
        return self._x[: len(self)]

    @property
    def order(self) -> Integers:
        """The slots, best first."""
        if self._order is None:
            self._order = np.lexsort(self._ranks[: len(self)].T[::-1])
        return self._order

    @property
    def best(self) -> Outcome:
        return self._members[int(self.order[0])]

    def penalize(self, penalties: Vector | None) -> None:
        """Sets what a unit of violation of each constraint adds to the objective. None puts feasibility first."""
        self._penalties, self._order = penalties, None
        self._ranks[: len(self)] = [self.rank(member) for member in self._members]

    def rank(self, outcome: Outcome) -> Rank:
        """Sorts any outcome as the members are sorted; failed ones last."""
        if self._penalties is None or outcome.failed or outcome.feasible:
            return outcome.rank
        violations = np.concatenate([np.maximum(outcome.inequalities, 0.0), np.abs(outcome.equalities)])
        return 0.0, outcome.objective + float(self._penalties @ violations)

    def ranks(self, objectives: Vector, excesses: Matrix) -> Matrix:
        """`rank` of many successes (k, 2), given by how much (k, constraints) each exceeds its limits."""
        violations = np.maximum(excesses, 0.0)
        violations[violations.max(axis=1, initial=0.0) <= FEASIBILITY] = 0.0
        if self._penalties is None:
            return np.column_stack([violations.max(axis=1, initial=0.0), objectives])
        return np.column_stack([np.zeros(len(objectives)), objectives + violations @ self._penalties])

    def pick(self, rng: np.random.Generator, count: int, pressure: float) -> Integers:
        """Random slots, distributed as the winners of tournaments among `pressure` members."""
        return self.order[(len(self) * (1 - (1 - rng.random(count)) ** (1 / pressure))).astype(np.int64)]

    def nearest(self, x: Vector) -> int:
        return int(np.square(self.x - x).sum(axis=1).argmin())

    def offer(self, outcome: Outcome, rival: int | None = None) -> int | None:
        """Puts a success in a free slot, or in place of a `rival` (the worst) that is no better."""
        if outcome.failed:
            return None
        if len(self) < self.size:
            self._members.append(outcome)
            return self.challenge(outcome, len(self) - 1)
        return self.challenge(outcome, int(self.order[-1]) if rival is None else rival)

    def challenge(self, outcome: Outcome, slot: int) -> int | None:
        """Puts an outcome in place of a member that is no better, and then returns the slot."""
        rank = self.rank(outcome)
        if outcome is not self._members[slot] and rank > tuple(self._ranks[slot].tolist()):
            return None
        self._members[slot], self._x[slot], self._ranks[slot], self._order = outcome, outcome.x, rank, None
        return slot
