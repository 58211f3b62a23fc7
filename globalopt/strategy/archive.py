"""Every outcome so far as arrays, with the points still being evaluated."""

from itertools import islice

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Integers, Mask, Matrix, Vector
from .base import FEASIBILITY, Outcome, Request, Task
from .visited import Visited


class Archive:
    """Rows are numbered in the order told. The parts of a hybrid may share one, and each tell it the same."""

    def __init__(self, task: Task) -> None:
        self.visited = Visited(task.space, task.rng)
        self.outcomes: list[Outcome] = []
        self.best: Outcome | None = None  # never a failed one
        self.failures = 0
        self._dimension = task.space.dimension
        self._rows: dict[int, int] = {}
        self._pending: dict[int, Vector] = {}
        self._table = np.zeros((64, self._dimension + 2))  # x, objective, violation

    def __len__(self) -> int:
        return len(self.outcomes)

    def add(self, outcome: Outcome) -> None:
        """A point told again keeps its row, and gains the gradient or the success that it lacked."""
        if outcome.request is not None:
            self._pending.pop(self.visited.key(outcome.request.x), None)
        self._pending.pop(key := self.visited.key(outcome.x), None)
        row = self._rows.setdefault(key, len(self))
        if row == len(self):
            self.visited.add(outcome.x)
            self.outcomes.append(outcome)
            self.failures += outcome.failed
        elif not outcome.failed and (self.outcomes[row].failed or outcome.jacobian is not None):
            self.failures -= self.outcomes[row].failed
            self.outcomes[row] = outcome
        else:
            return
        if row == len(self._table):
            self._table = np.vstack([self._table, self._table])
        self._table[row] = np.append(outcome.x, outcome.rank[::-1])
        if not outcome.failed and (self.best is None or outcome.rank < self.best.rank):
            self.best = outcome

    def expect(self, request: Request) -> Request:
        """Notes a request as pending, unless its point is solved."""
        if (key := self.visited.key(request.x)) not in self._rows:
            self.visited.add(request.x)
            self._pending[key] = request.x
        return request

    def row(self, x: Vector) -> int | None:
        return self._rows.get(self.visited.key(x))

    @property
    def spent(self) -> int:
        return len(self) + self.waiting

    @property
    def waiting(self) -> int:
        return len(self._pending)

    def pending(self, limit: int) -> Matrix:
        """The latest points that are still being evaluated."""
        return np.array(list(islice(reversed(self._pending.values()), limit))).reshape(-1, self._dimension)

    @property
    def x(self) -> Matrix:
        return self._table[: len(self), :-2]

    @property
    def objective(self) -> Vector:
        return self._table[: len(self), -2]

    @property
    def violation(self) -> Vector:
        """Zero where feasible, infinite where failed."""
        return self._table[: len(self), -1]

    @property
    def failed(self) -> Mask:
        return np.isinf(self.violation)

    def values(self, rows: Integers) -> Matrix:
        """One row of responses for each of these rows, none of which failed."""
        return np.array([self.outcomes[row].values for row in rows])

    def leaders(self, count: int) -> Integers:
        """Up to `count` rows that did not fail, best first."""
        rows = np.flatnonzero(self.violation <= FEASIBILITY)
        rows = rows[smallest(self.objective[rows], count)]
        if len(rows) == count:
            return rows
        others = np.flatnonzero((self.violation > FEASIBILITY) & ~self.failed)
        return np.concatenate([rows, others[smallest(self.violation[others], count - len(rows))]])


def smallest(values: Vector, count: int) -> Integers:
    """The places of the `count` smallest values, in rising order, without sorting the rest."""
    places = np.argpartition(values, count)[:count] if count < len(values) else np.arange(len(values))
    return np.asarray(places[np.argsort(values[places], kind="stable")])


def spaced(x: Matrix, spacing: float) -> Mask:
    """Which points to keep, the earlier ones first, so that none are within `spacing` of each other."""
    return unclustered(cdist(x, x) <= spacing)


def unclustered(close: Mask) -> Mask:
    """Which items to keep, the earlier ones first, so that no two are `close` (m, m)."""
    kept = np.ones(len(close), bool)
    for place in np.flatnonzero(close.sum(axis=1) > 1):
        if kept[place]:
            kept[place + 1 :] &= ~close[place, place + 1 :]
    return kept
