"""The latest evaluations, and what they say about constraints and failures near a candidate."""

import daqp
import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Integers, Mask, Matrix, Vector
from ..space import Space
from ..strategy import Outcome

_MAX_NEIGHBOURS = 120  # with more variables than this, the slopes are those within the neighbours' span
_EQUALITY = 5  # daqp's code for a row that is always active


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

    def __init__(self, space: Space) -> None:
        self._space = space
        self._x, self._values, self._failures = Ring(400), Ring(400), Ring(200)
        self._inequalities = 0
        self._failure_age = 0

    @property
    def x(self) -> Matrix:
        return self._x.rows

    @property
    def values(self) -> Matrix:
        return self._values.rows

    @property
    def constrained(self) -> bool:
        return self.values.shape[1] > 1

    @property
    def failing(self) -> bool:
        """Whether a simulation failed among the successes that are remembered."""
        return self._failures.count > 0 and self._x.count - self._failure_age < self._x.capacity

    def add(self, outcome: Outcome) -> None:
        if outcome.failed:
            self._failures.add(outcome.x)
            self._failure_age = self._x.count
        else:
            self._x.add(outcome.x)
            self._values.add(outcome.values)
            self._inequalities = len(outcome.inequalities)

    def nearest(self, x: Vector, count: int) -> Integers:
        """Rows of the successes nearest to x, the nearest first."""
        return np.argsort(cdist(x[None], self.x, "sqeuclidean")[0])[:count]

    def safe(self, x: Matrix) -> Mask:
        """Whether each point is nearer to a success than to a failure."""
        return np.asarray(cdist(x, self.x).min(axis=1) <= cdist(x, self._failures.rows).min(axis=1))

    def restore(self, x: Matrix, rng: np.random.Generator) -> Matrix:
        """Moves each point as little as needed to keep a linear model of the constraints.

        Selection alone never meets an equality to its tolerance, and creeps along an active inequality.
        """
        space, centre = self._space, x.mean(axis=0)
        near = self.nearest(centre, min(2 * space.dimension + 2, _MAX_NEIGHBOURS))
        known, constraints = self.x[near], self.values[near, 1:]
        inequality = np.arange(constraints.shape[1]) < self._inequalities
        if not space.continuous.any() or (inequality.all() and (constraints <= 0).all()):
            return x
        slopes, error = _fit_slopes(known, constraints)
        anchors = cdist(x, known).argmin(axis=1)
        # Aiming inside by about the model's error keeps a curved inequality.
        margin = rng.random((len(x), 1)) * error * inequality
        predicted = constraints[anchors] + (x - known[anchors]) @ slopes.T + margin
        rows = np.vstack([slopes, space.a_ub, space.a_eq])
        excess = np.hstack([predicted, x @ space.a_ub.T - space.b_ub, x @ space.a_eq.T - space.b_eq])
        equality = np.concatenate(
            [~inequality, np.zeros(len(space.b_ub), bool), np.ones(len(space.b_eq), bool)]
        )
        moved, free = x.copy(), space.continuous
        for i in np.flatnonzero(((excess > 0) | equality).any(axis=1)):
            moved[i, free] += _least_step(x[i, free], rows[:, free], excess[i], equality)
        return space.snap(moved)


def _fit_slopes(x: Matrix, values: Matrix) -> tuple[Matrix, Vector]:
    """Slopes (columns, n) at x[0] by least squares that favours near points, and each column's error."""
    steps, changes = x[1:] - x[0], values[1:] - values[0]
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    weights = 1 / (lengths + 0.1 * lengths.mean())
    slopes = np.linalg.lstsq(steps * weights, changes * weights, rcond=1e-7)[0]
    return slopes.T, np.abs(steps @ slopes - changes).mean(axis=0)


def _least_step(x: Vector, rows: Matrix, excess: Vector, equality: Mask) -> Vector:
    """The shortest step within the box with rows @ step + excess <= 0, or == 0. Zero if there is none."""
    lengths = np.linalg.norm(rows, axis=1)
    used = (lengths > 0) & np.isfinite(lengths)
    rows, limits, equality = rows[used] / lengths[used, None], -excess[used] / lengths[used], equality[used]
    upper = np.concatenate([1 - x, limits])
    lower = np.concatenate([-x, np.where(equality, limits, -1e30)])
    sense = np.concatenate([np.zeros(len(x)), _EQUALITY * equality]).astype(np.intc)
    rows = np.ascontiguousarray(rows)
    step, _, flag, _ = daqp.solve(np.eye(len(x)), 0 * x, rows, upper, lower, sense, primal_tol=1e-13)
    return np.asarray(step) if flag > 0 and np.isfinite(step).all() else 0 * x
