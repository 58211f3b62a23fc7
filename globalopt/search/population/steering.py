"""How a population search meets its constraints, from linear models of nearby evaluations.

Selection alone never meets an equality to its tolerance, and creeps along an active inequality. So candidates
are moved onto the modelled constraints, and what the model misses is charged by an exact penalty.
"""

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ...problem.quadratic import solve_unscaled
from ...problem.space import Space
from ...strategy.base import CONSTRAINTS, OBJECTIVE, Outcome
from .members import Population
from .recent import Recent

# Developed on problems that include CEC 2006 g06 and g07. Each comment gives the reason for a size.
_RESTORED = 0.85  # the share of candidates that are moved; the rest keep the models informed
# The penalties' range, as multiples of |grad f| / |grad constraint|, which is a lone constraint's multiplier.
# An exact penalty must exceed that; at the upper end the objective no longer counts.
_MIN_PENALTY, _MAX_PENALTY = 1.5, 1e3
_PENALTY_GROWTH, _PENALTY_DECAY = 2, 0.85  # a rise is undone in about four generations
_PENALTY_CEILING = 10 * _MAX_PENALTY  # from which it takes 14 generations to return to penalties
_CORRECTED, _CORRECTED_AT_END = 0.06, 0.5  # shares of proposals: a correction does nothing for the objective
_CONTRACTION = 0.5  # corrections go on while each cuts the violation to this share
_OVERSHOOT = 0.1  # of a violation: a correction aims this far inside, for the model's error
_SCATTER = 0.3  # of a step: enough to measure an equality's slope, without losing the step's direction
_OUTLIER = 1e6  # times the median deviation: more than a smooth response shows among neighbours
_MAX_NEIGHBOURS = 120  # with more variables than this, the slopes are those within the neighbours' span


class Steering:
    def __init__(self, space: Space, recent: Recent, rng: np.random.Generator) -> None:
        self._space, self._recent, self._rng = space, recent, rng
        self._penalty_factor = _MIN_PENALTY
        self._unfinished: Outcome | None = None  # a correction that helped, and is not yet feasible

    def penalties(self, best: Outcome) -> Vector | None:
        """What a unit of each violation costs near `best`. None if feasibility must simply come first."""
        self._penalty_factor = max(_PENALTY_DECAY * self._penalty_factor, _MIN_PENALTY)
        if self._penalty_factor > _MAX_PENALTY or not self._space.continuous.any():
            return None
        slopes = _fit(*self._neighbours(best.x))[0]
        lengths = np.linalg.norm(slopes, axis=1)
        if not lengths[OBJECTIVE] > 0:
            return None
        # A constraint that is flat here gives no measure, so it costs as much as the scales allow.
        return np.asarray(
            self._penalty_factor * lengths[OBJECTIVE] / np.maximum(lengths[CONSTRAINTS], 1e-100)
        )

    def steer(self, x: Matrix, population: Population) -> Matrix:
        """Candidates, most often moved to where the models keep the constraints."""
        if self._rng.random() < _RESTORED:
            return self._restore(x)
        if not self._recent.equality.any():
            return x
        # Points that all lie on an equality say nothing of its slope.
        reach = _SCATTER * np.linalg.norm(x - population.best.x, axis=1, keepdims=True) / np.sqrt(x.shape[1])
        return self._space.snap(x + reach * self._space.continuous * self._rng.standard_normal(x.shape))

    def correction(self, best: Outcome, urgent: bool) -> tuple[Outcome, Vector] | None:
        """Now and then a step that seeks feasibility alone, and the outcome that it starts from."""
        origin, self._unfinished = self._unfinished, None
        share = _CORRECTED_AT_END if urgent else _CORRECTED
        if origin is None and not best.feasible and self._rng.random() < share:
            origin = best
        return None if origin is None else (origin, self._restore(origin.x[None], origin)[0])

    def judge(self, origin: Outcome, corrected: Outcome, population: Population) -> None:
        """Raises the penalties if a correction did not pay, as it always does when they are exact."""
        if population.rank(corrected) >= population.rank(origin):
            self._penalty_factor = min(_PENALTY_GROWTH * self._penalty_factor, _PENALTY_CEILING)
        if not corrected.feasible and corrected.violation < _CONTRACTION * origin.violation:
            self._unfinished = corrected

    def _neighbours(self, x: Vector) -> tuple[Matrix, Matrix]:
        near = self._recent.nearest(x, min(2 * len(x) + 4, _MAX_NEIGHBOURS))
        values = self._recent.values[near]
        # Some solvers mark a bad design by a huge value, which says nothing of slopes.
        deviations = np.abs(values - np.sort(values, axis=0)[len(near) // 2])
        usual = np.sort(deviations, axis=0)[len(near) // 2]
        sane = ((deviations <= _OUTLIER * usual) | (usual == 0)).all(axis=1)
        if sane.sum() > 2:
            near = near[sane]
        return self._recent.x[near], self._recent.values[near]

    def _restore(self, x: Matrix, origin: Outcome | None = None) -> Matrix:
        space, free, equality = self._space, self._space.continuous, self._recent.equality
        known, values = self._neighbours(x.mean(axis=0))
        constraints = values[:, CONSTRAINTS]
        if not free.any() or not (origin or equality.any() or (constraints > 0).any()):
            return x
        slopes, curvatures, error = _fit(known, constraints)
        if origin:
            predicted = origin.constraints[None] + _OVERSHOOT * np.abs(origin.constraints) * ~equality
        else:
            steps = x - known[0]
            predicted = constraints[0] + steps @ slopes.T + np.square(steps).sum(axis=1)[:, None] * curvatures
            # Aiming inside by about the model's error keeps a curved inequality.
            predicted += self._rng.random((len(x), 1)) * error * ~equality
        excess = np.hstack([predicted, x @ space.a_ub.T - space.b_ub, x @ space.a_eq.T - space.b_eq])
        equality = np.concatenate([equality, np.zeros(len(space.b_ub), bool), np.ones(len(space.b_eq), bool)])
        # A correction settles for the least violation. A candidate that cannot be restored stays as it is.
        elastic = (np.arange(len(equality)) < len(slopes)) & (origin is not None)
        moved = x.copy()
        for i in np.flatnonzero(((excess > 0) | equality).any(axis=1)):
            rows = np.vstack([slopes + 2 * np.outer(curvatures, x[i] - known[0]), space.a_ub, space.a_eq])
            moved[i, free] += _least_step(x[i, free], rows[:, free], excess[i], equality, elastic)
        return space.snap(moved)


def _fit(x: Matrix, values: Matrix) -> tuple[Matrix, Vector, Vector]:
    """Each column's slopes (columns, n) at x[0], its factor of the squared distance, and its mean error."""
    steps, changes = x[1:] - x[0], values[1:] - values[0]
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    weights, reach = 1 / (lengths + 0.1 * lengths.mean()), lengths.max()
    terms = np.hstack([steps, (len(steps) > x.shape[1] + 1) * lengths**2 / reach])
    factors = np.linalg.lstsq(terms * weights, changes * weights, rcond=1e-7)[0]
    return factors[:-1].T, factors[-1] / reach, np.abs(terms @ factors - changes).mean(axis=0)


def _least_step(x: Vector, rows: Matrix, excess: Vector, equality: Mask, elastic: Mask) -> Vector:
    """The shortest step within the box with rows @ step + excess <= 0, or == 0. Zero if there is none.

    Rows marked as `elastic` share one more unknown, a violation that costs far more than the step.
    """
    rows, excess = np.vstack([rows, -rows[equality]]), np.concatenate([excess, -excess[equality]])
    elastic, lengths = np.concatenate([elastic, elastic[equality]]), np.linalg.norm(rows, axis=1)
    used = (lengths > 0) & np.isfinite(lengths)
    rows = np.column_stack([rows, -1e-3 * elastic * lengths[elastic & used].min(initial=1e100)])
    upper = np.concatenate([1 - x, [np.inf], -excess[used] / lengths[used]])
    lower = np.concatenate([-x, [0.0], np.full(used.sum(), -np.inf)])
    unknowns, rows = len(x) + 1, rows[used] / lengths[used, None]
    found = solve_unscaled(np.eye(unknowns), np.zeros(unknowns), rows, (lower, upper), 1e-12)
    return found[0][:-1] if found else 0 * x
