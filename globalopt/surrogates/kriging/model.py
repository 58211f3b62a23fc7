"""Kriging: the default surrogate."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Integers, Matrix, Vector
from ...errors import InputError, suggestion
from ..base import Surrogate
from .correlations import Correlation, CubicSpline, Gaussian, Matern, PowerExponential, Radial
from .likelihood import first_guess, tune, tune_with_slopes
from .process import Parameters, Process, Slopes

__all__ = ["Kriging"]

CorrelationName: TypeAlias = Literal["auto", "matern", "gaussian", "power-exponential", "cubic-spline"]

_CORRELATIONS: dict[str, tuple[Correlation, ...]] = {
    "auto": (Matern(), Gaussian()),
    "matern": (Matern(),),
    "gaussian": (Gaussian(),),
    "power-exponential": (PowerExponential(),),
    "cubic-spline": (CubicSpline(),),
}
# These bound the cost of fitting, which `benchmarks.kriging fit` measures beside the error.
_COLD_EVALUATIONS, _WARM_EVALUATIONS = 40, 6  # of the likelihood; a warm start is near its optimum
_SLOPE_EVALUATIONS = 16  # four rounds of the compass search
_RETUNE_GROWTH = 1.25  # geometric, so that all earlier fits together cost about as much as the last
_ROUGH_POINTS = 70  # in a first fit: an eighth of the cubic cost, or less
_ROUGH_RATIO, _ROUGH_FACTORS = 4, (0.3, 0.6, 1.2)  # its widest ratio of scales; more points show shorter ones
_CELL_OVERLAP = 4  # a local model's points over its own cell's, so that it also knows the cell's surroundings
_SMOOTHING_NUGGET, _SHORTER, _RESTART_AXES = 1e-5, 0.15, 20  # see `RestartingKriging`


class Kriging(Surrogate):
    """Ordinary kriging with a length scale for each axis and a fitted nugget.

    `correlation="auto"` takes the likelier of Matern and Gaussian. Those two also use gradients, as at most
    `max_slopes` directional derivatives. Past `max_points`, each prediction comes from a local subset of that
    size. A later `fit` starts from the length scales of the one before.
    """

    uses_gradients: ClassVar[bool] = True

    def __init__(
        self, correlation: CorrelationName = "auto", *, max_points: int = 500, max_slopes: int = 1000
    ) -> None:
        if correlation not in _CORRELATIONS:
            raise InputError(
                f'correlation "{correlation}" is unknown. {suggestion(correlation, _CORRELATIONS)}'
            )
        if max_points < 8:
            raise InputError(f"kriging needs max_points of at least 8, not {max_points}.")
        self._correlations, self._max_points = _CORRELATIONS[correlation], max_points
        self._max_slopes = max_slopes if isinstance(self._correlations[0], Radial) else 0
        self._tuned: list[Parameters] = []  # one for each correlation, the likeliest first

    @property
    def length_scales(self) -> Vector:
        return self._tuned[0].length_scales

    def fit(self, x: Matrix, y: Vector, gradients: Matrix | None = None, *, retune: bool = True) -> None:
        """As `Surrogate.fit`. With `retune=False` it keeps the length scales, if it has any."""
        self._x, self._y = np.array(x, float), np.array(y, float)
        self._gradients = np.full(self._x.shape, np.nan) if gradients is None else np.array(gradients, float)
        if not (len(y) and np.isfinite(self._x).all() and np.isfinite(self._y).all()):
            raise InputError("kriging needs at least one point, and finite points and values.")
        self._offset = float(self._y.mean())
        self._scale = float(np.abs(self._y - self._offset).max()) or 1.0
        if self._tuned and len(self.length_scales) != self._x.shape[1]:
            self._tuned = []
        if retune or not self._tuned:
            self._tune()
        cells = 1 if len(y) <= self._max_points else -(-_CELL_OVERLAP * len(y) // self._max_points)
        self._centres = self._x[_evenly(len(y), cells)]
        self._processes: dict[int, Process] = {}
        self._pending = self._x[:0]
        self._cells = self._cell_of(self._x)

    def add(self, x: Vector, y: float, gradient: Vector | None = None) -> None:
        self._x, self._y = np.vstack([self._x, x]), np.append(self._y, y)
        self._gradients = np.vstack([self._gradients, np.nan * x if gradient is None else gradient])
        cell = int(self._cell_of(x[None])[0])
        self._cells = np.append(self._cells, cell)
        process = self._processes.pop(cell, None)
        retune = len(self._y) > _RETUNE_GROWTH * self._tuned_size
        if retune or len(self._y) == self._max_points + 1:
            self.fit(self._x, self._y, self._gradients, retune=retune)
        elif process and gradient is None and len(process.points) < _RETUNE_GROWTH * self._max_points:
            self._processes[cell] = process.extended(x[None], np.array([(y - self._offset) / self._scale]))

    def deviance(self) -> tuple[float, Integers]:
        """Minus the log likelihood just after a fit, and how many values and slopes at each point are in it."""
        rows = _evenly(len(self._y), min(len(self._y), self._max_points))
        x, y, slopes = self._data(rows, self.length_scales)
        whole = len(self._centres) == 1
        process = self._process(0) if whole else Process.condition(self._tuned[0], x, y, slopes)
        counts = np.bincount(
            rows if slopes is None else np.append(rows, rows[slopes.owners]), minlength=len(self._y)
        )
        return float(process.deviance + counts.sum() * np.log(self._scale)), counts

    def believing(self, pending: Matrix) -> "Kriging":
        """A view in which points that are still being evaluated have come out as predicted."""
        if not len(pending):
            return self
        view = copy.copy(self)
        view._pending = pending
        view._processes = {0: self._process(0).extended(pending)} if len(self._centres) == 1 else {}
        return view

    def predict(self, x: Matrix) -> tuple[Vector, Vector]:
        mean, variance = self._by_cell(x, Process.predict)
        return self._offset + self._scale * mean, self._scale**2 * variance

    def predict_gradients(self, x: Matrix) -> tuple[Matrix, Matrix]:
        return self.predict_with_gradients(x)[2:]

    def predict_with_gradients(self, x: Matrix) -> tuple[Vector, Vector, Matrix, Matrix]:
        """`predict` and `predict_gradients` in one pass."""
        mean, variance, mean_slope, variance_slope = self._by_cell(x, Process.predict_with_gradients)
        scale = self._scale
        return self._offset + scale * mean, scale**2 * variance, scale * mean_slope, scale**2 * variance_slope

    def _tune(self) -> None:
        self._tuned_size, dimension = len(self._y), self._x.shape[1]
        evaluations = _WARM_EVALUATIONS if self._tuned else _COLD_EVALUATIONS
        starts = self._tuned or [first_guess(each, dimension) for each in self._correlations]
        rows = _evenly(len(self._y), min(len(self._y), self._max_points))
        x, y, slopes = self._data(rows, starts[0].length_scales)
        if slopes is not None:
            known = self._gradients[np.isfinite(self._gradients).all(axis=1)]
            steepness = np.sqrt(np.mean((known / self._scale) ** 2, axis=0))
            fits = [
                tune_with_slopes(each, x, y, slopes, steepness, min(evaluations, _SLOPE_EVALUATIONS))
                for each in starts
            ]
        elif np.ptp(y) > 0:
            if not self._tuned and len(y) > 2 * _ROUGH_POINTS:
                starts, evaluations = [_rough_start(starts, x, y)], 2 * _WARM_EVALUATIONS
            fits = [tune(each, x, y, evaluations) for each in starts]
        else:
            fits = [(0.0, each) for each in starts]
        self._tuned = [parameters for _, parameters in sorted(fits, key=lambda fit: fit[0])]

    def _data(self, rows: Integers, length_scales: Vector) -> tuple[Matrix, Vector, Slopes | None]:
        x, y = self._x[rows], (self._y[rows] - self._offset) / self._scale
        return (
            x,
            y,
            _choose_slopes(x, y, self._gradients[rows] / self._scale, length_scales, self._max_slopes),
        )

    def _cell_of(self, x: Matrix) -> Integers:
        scales = self.length_scales
        return np.asarray(cdist(x / scales, self._centres / scales, "sqeuclidean").argmin(axis=1))

    def _process(self, cell: int) -> Process:
        """The model of one centre's own points and their neighbours, built when first needed."""
        if cell not in self._processes:
            distance = (((self._x - self._centres[cell]) / self.length_scales) ** 2).sum(axis=1)
            rows = np.sort(np.lexsort([distance, self._cells != cell])[: self._max_points])
            process = Process.condition(self._tuned[0], *self._data(rows, self.length_scales))
            self._processes[cell] = process.extended(self._pending) if len(self._pending) else process
        return self._processes[cell]

    def _by_cell(self, x: Matrix, predict: Callable[[Process, Matrix], tuple[Matrix, ...]]) -> list[Matrix]:
        if len(self._centres) == 1:
            return list(predict(self._process(0), x))
        cells = self._cell_of(x)
        parts = [predict(self._process(cell), x[cells == cell]) for cell in np.unique(cells).tolist()]
        places = np.argsort(np.argsort(cells, kind="stable"))
        return [np.concatenate(column)[places] for column in zip(*parts, strict=True)]


class RestartingKriging(Kriging):
    """Where a fit smooths the data, it also starts from a much shorter length scale on one axis.

    Ripples along an axis first pass for noise, and a warm start does not leave that maximum of the likelihood.
    """

    def _tune(self) -> None:
        super()._tune()
        found, (count, dimension) = self._tuned[0], self._x.shape
        if found.nugget < _SMOOTHING_NUGGET or dimension > _RESTART_AXES or count > 2 * _ROUGH_POINTS:
            return
        x, y, slopes = self._data(np.arange(count), found.length_scales)
        if slopes is not None or not np.ptp(y):
            return
        factors = np.where(np.eye(dimension), _SHORTER, 1.0)
        starts = (replace(found, length_scales=each, nugget=1e-6) for each in factors * found.length_scales)
        start = min(starts, key=lambda each: Process.condition(each, x, y).deviance)
        fits = tune(found, x, y, 1), tune(start, x, y, 2 * _WARM_EVALUATIONS)
        self._tuned[0] = min(fits, key=lambda fit: fit[0])[1]


def _rough_start(starts: list[Parameters], x: Matrix, y: Vector) -> Parameters:
    """A few of the points give the ratios of the length scales; all of them choose the correlation."""
    few = _evenly(len(y), _ROUGH_POINTS)
    rough = tune(starts[0], x[few], y[few], _COLD_EVALUATIONS // 2)[1]
    # An axis that the few points wrote off would stay so, for the likelihood is flat in a very long scale.
    ratios = np.minimum(rough.length_scales, _ROUGH_RATIO * rough.length_scales.min())

    def rescaled(correlation: Correlation) -> Parameters:
        scales = (factor * ratios for factor in _ROUGH_FACTORS)
        tries = (Parameters(correlation, each, max(rough.nugget, 1e-7)) for each in scales)
        return min(tries, key=lambda each: Process.condition(each, x, y).deviance)

    fits = [tune(rescaled(each.correlation), x, y, _WARM_EVALUATIONS) for each in starts]
    return min(fits, key=lambda fit: fit[0])[1]


def _evenly(total: int, count: int) -> Integers:
    return np.arange(count) * total // count


def _choose_slopes(
    x: Matrix, y: Vector, gradients: Matrix, length_scales: Vector, limit: int
) -> Slopes | None:
    """Whole gradients at as many points as fit, the lowest first; at the others, the steepest slope."""
    known = np.flatnonzero(np.isfinite(gradients).all(axis=1))
    known, dimension = known[np.argsort(y[known])][:limit], x.shape[1]
    if not gradients[known].any():
        return None
    room = min(len(known), (limit - len(known)) // max(dimension - 1, 1))
    whole = known if room == len(known) else known[farthest_first(x[known] / length_scales, room)]
    others = np.setdiff1d(known[gradients[known].any(axis=1)], whole)
    steepest = gradients[others] / np.abs(gradients[others]).max(axis=1, keepdims=True) * length_scales**2
    owners = np.concatenate([np.repeat(whole, dimension), others])
    directions = np.vstack([np.tile(np.eye(dimension), (len(whole), 1)), steepest])
    return Slopes(owners, directions, np.einsum("qn,qn->q", directions, gradients[owners]))


def farthest_first(x: Matrix, count: int) -> Integers:
    """Rows of x: the first, then each time the one farthest from those taken."""
    taken, gap = np.zeros(count, np.int64), np.full(len(x), np.inf)
    for turn in range(1, count):
        gap = np.minimum(gap, ((x - x[taken[turn - 1]]) ** 2).sum(axis=1))
        gap[taken[turn - 1]] = -1.0
        taken[turn] = gap.argmax()
    return taken
