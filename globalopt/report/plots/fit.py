"""A kriging model of the objective, fitted afterwards to a well-spread part of the evaluations."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.stats import qmc

from ...arrays import Matrix, Vector
from ...problem.encoding import Encoding
from ...results.result import Result
from ...results.sensitivity.neighbourhood import SAME_DESIGN
from ...surrogates.kriging.model import Kriging, farthest_first
from ...surrogates.validation import CrossValidation, cross_validate
from .canvas import NothingToDraw, best_of, require_one_objective
from .design import free_variables, successes

MAX_AXES, MIN_POINTS, MAX_POINTS = 200, 8, 200
_CANDIDATES, _PREDICTIONS = 4000, 30_000


class Model:
    """It spans the box that the evaluations fill, from `low` to `high`: beyond that it would only guess."""

    def __init__(self, result: Result) -> None:
        require_one_objective(result)
        best = best_of(result)
        if len(free_variables(result)) > MAX_AXES:
            raise NothingToDraw(f"No surrogate is fitted to more than {MAX_AXES} variables.")
        self._space = Encoding(result.formulation).space
        done = successes(result)
        done = [best, *done[:: len(done) // _CANDIDATES + 1]]
        points = np.array([each.point for each in done])
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        self._widths = np.where(self.high > self.low, self.high - self.low, 1.0)
        rows = _spread(self._inside(points))
        self.x, self.y = self._inside(points[rows]), np.array([done[row].objective for row in rows], float)
        if len(rows) < MIN_POINTS:
            raise NothingToDraw(
                f"A surrogate needs {MIN_POINTS} distinct designs, and there are {len(rows)}."
            )
        if not 0 < np.ptp(self.y) < 1e150:
            raise NothingToDraw("No surrogate is fitted: the objective is constant, or too large to square.")
        self._kriging = Kriging()
        self._kriging.fit(self.x, self.y)

    def predict(self, points: Matrix) -> tuple[Vector, Vector]:
        """The mean and the standard deviation."""
        mean, variance = self._kriging.predict(self._inside(points))
        return mean, np.sqrt(variance.clip(0))

    @cached_property
    def validation(self) -> CrossValidation:
        return cross_validate(Kriging(), self.x, self.y)

    @cached_property
    def importance(self) -> Vector:
        """Total Sobol indices, by Jansen's estimator: half the mean squared change when one axis is redrawn."""
        size = len(self.low)
        power = int(np.clip(np.log2(_PREDICTIONS / size), 7, 11))
        draws = qmc.Sobol(2 * size, seed=0).random_base2(power).reshape(-1, 2, size)
        half_level = np.where(self._space.continuous, 0.0, 0.5 / np.maximum(self._space.levels, 1))
        draws = self._space.snap(self.low - half_level + draws * (self.high - self.low + 2 * half_level))
        first, second = draws[:, 0], draws[:, 1]
        base = self.predict(first)[0]
        moved = [self.predict(np.where(axis, second, first))[0] for axis in np.eye(size, dtype=bool)]
        return np.asarray(np.mean((moved - base) ** 2, axis=1) / 2 / (base.var() or 1.0))

    def _inside(self, points: Matrix) -> Matrix:
        return np.asarray((points - self.low) / self._widths)


_models: WeakKeyDictionary[Result, Model] = WeakKeyDictionary()


def model_of(result: Result) -> Model:
    """Several plots need the same fit. It is kept for as long as its result."""
    if result not in _models:
        _models[result] = Model(result)
    return _models[result]


def _spread(points: Matrix) -> list[int]:
    """Without near duplicates, such as finite-difference steps, which would flatter the cross-validation."""
    rows: list[int] = []
    for row in farthest_first(points, min(len(points), MAX_POINTS)).tolist():
        if not rows or np.abs(points[rows] - points[row]).max(axis=1).min() > SAME_DESIGN:
            rows.append(row)
    return rows
