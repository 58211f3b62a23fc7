"""The latest evaluations of a search."""

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Integers, Mask, Matrix, Vector
from ...strategy.base import Outcome

_SUCCESSES, _FAILURES = 400, 200  # a few times what a local model takes, and still quick to search
_LARGEST = 1e100  # models square the values


class Ring:
    """The last `capacity` rows, in no order."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self.count = capacity, 0
        self._rows = np.zeros((0, 0))

    @property
    def rows(self) -> Matrix:
        return self._rows[: self.count]

    def add(self, row: Vector) -> None:
        if self.count == 0:
            self._rows = np.zeros((self.capacity, len(row)))
        self._rows[self.count % self.capacity] = row
        self.count += 1


class Recent:
    """A bounded memory, so that the cost of a proposal does not grow with the study."""

    def __init__(self) -> None:
        self._x, self._values, self._failures = Ring(_SUCCESSES), Ring(_SUCCESSES), Ring(_FAILURES)
        self._last_failure = 0
        self.equality = np.zeros(0, np.bool_)  # which of the constraints are equalities

    @property
    def x(self) -> Matrix:
        """The successes."""
        return self._x.rows

    @property
    def values(self) -> Matrix:
        return self._values.rows

    @property
    def failing(self) -> bool:
        """Whether a simulation failed among the successes that are remembered."""
        return self._failures.count > 0 and self._x.count - self._last_failure < _SUCCESSES

    def add(self, outcome: Outcome) -> None:
        if outcome.failed:
            self._failures.add(outcome.x)
            self._last_failure = self._x.count
            return
        if self._x.count == 0:
            self.equality = np.arange(len(outcome.constraints)) >= len(outcome.inequalities)
        self._x.add(outcome.x)
        self._values.add(np.maximum(np.minimum(outcome.values, _LARGEST), -_LARGEST))

    def nearest(self, x: Vector, count: int) -> Integers:
        """Rows of the successes nearest to x, the nearest first."""
        return np.argsort(cdist(x[None], self.x, "sqeuclidean")[0])[:count]

    def safe(self, x: Matrix) -> Mask:
        """Whether each point is nearer to a success than to a failure."""
        return np.asarray(cdist(x, self.x).min(axis=1) <= cdist(x, self._failures.rows).min(axis=1))
