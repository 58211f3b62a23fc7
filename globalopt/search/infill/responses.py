"""Global models of the responses, kept up with an archive at a bounded cost."""

import copy
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from ...arrays import Integers, Matrix, Vector
from ...strategy.archive import Archive, spaced
from ...strategy.base import CONSTRAINTS, OBJECTIVE, Outcome, Task
from ...strategy.failures import FailureModel, failures_are_clustered, recent_failure_rate
from ...surrogates.base import Surrogate
from ...surrogates.kriging.model import Kriging, farthest_first

MAX_INEQUALITY_MODELS = 8  # the rest share the last one, through their largest value
_MAX_ONE_HOT = 24  # levels; each adds a length scale to fit
_REFIT_GROWTH = 0.1  # the share of new points that brings a refit, whose cost is then spread over them
# Where the warp sets in, in upper quartiles. Constraints are often nearly linear, which a warp would spoil.
_OBJECTIVE_TAIL, _CONSTRAINT_TAIL = 2.0, 10.0
_PENDING_WIDTH = 0.01  # squared: a pending point lowers the variance within a tenth of each range
_BINDING_ROWS = 10  # the best rows, at which constraints are ranked: the search goes on near them
FAILURE_SCALE = 0.15  # times the root of the dimension: half of kriging's prior, as a boundary is sharp


class ResponseModel:
    """One response, scaled to about unit size, with outliers pulled in by asinh. Its zero stays zero."""

    def __init__(self, task: Task, surrogate: Surrogate) -> None:
        space = task.space
        self._surrogate, self._dimension = surrogate, space.dimension
        # Jacobians are zero on discrete axes, which a model would take for a fact.
        self._takes_gradients = surrogate.uses_gradients and bool(space.continuous.all())
        unordered = np.flatnonzero(space.categorical & (space.levels > 2) & (space.levels <= _MAX_ONE_HOT))
        self._unordered = {int(axis): int(space.levels[axis]) for axis in unordered}
        self._origin, self._scale = 0.0, 1.0
        self.scatter = (
            0.0  # the standard deviation of a simulation about the model, if predictions are to include it
        )
        self._pending = np.zeros((0, space.dimension))

    def fit(self, x: Matrix, y: Vector, gradients: Matrix, origin: float, tail: float) -> None:
        """Values are pulled in from about `tail` times the upper quartile of their distance to `origin`."""
        sizes = np.abs(y - origin)
        self.fit_scaled(x, y, gradients, origin, tail * float(np.quantile(sizes, 0.75) or sizes.max() or 1.0))

    def fit_scaled(self, x: Matrix, y: Vector, gradients: Matrix, origin: float, scale: float) -> None:
        self._origin, self._scale = origin, scale
        slopes = gradients * self.warp_slope(y)[:, None] if self._takes_gradients else None
        self._surrogate.fit(self._features(x), self.warp(y), slopes)

    def add(self, x: Vector, y: Vector, gradient: Vector) -> None:
        known = self._takes_gradients and np.isfinite(gradient).all()
        slope = gradient * self.warp_slope(y) if known else None
        self._surrogate.add(self._features(x[None])[0], float(self.warp(y)), slope)

    def warp(self, y: Vector | float) -> Vector:
        return np.asarray(np.arcsinh((y - self._origin) / self._scale))

    def unwarp(self, warped: Vector) -> Vector:
        return np.asarray(self._origin + self._scale * np.sinh(warped.clip(-200, 200)))

    def warp_slope(self, y: Vector) -> Vector:
        return np.asarray(1 / np.hypot(self._scale, y - self._origin))

    def deviance(self, y: Vector) -> float:
        """Minus the log likelihood of the values just fitted, before the warp. Zero for a model without one."""
        if not isinstance(self._surrogate, Kriging):
            return 0.0
        deviance, counts = self._surrogate.deviance()
        return float(deviance - counts @ np.log(self.warp_slope(y)))

    def believing(self, pending: Matrix) -> "ResponseModel":
        """A view with zero variance at points that are being evaluated."""
        view = copy.copy(self)
        if isinstance(self._surrogate, Kriging):
            view._surrogate = self._surrogate.believing(self._features(pending))
        else:
            view._pending = pending
        return view

    def predict(self, x: Matrix) -> tuple[Vector, Vector]:
        """The mean and the standard deviation."""
        mean, variance = self._surrogate.predict(self._features(x))
        return mean, np.sqrt(np.maximum(variance, 1e-20) + self.scatter**2) * self._std_factor(x)[0]

    def predict_with_gradients(self, x: Matrix) -> tuple[Vector, Vector, Matrix, Matrix]:
        features, n = self._features(x), self._dimension
        if isinstance(self._surrogate, Kriging):
            mean, variance, mean_slope, variance_slope = self._surrogate.predict_with_gradients(features)
        else:
            mean, variance = self._surrogate.predict(features)
            mean_slope, variance_slope = self._surrogate.predict_gradients(features)
        std, (factor, factor_slope) = (
            np.sqrt(np.maximum(variance, 1e-20) + self.scatter**2),
            self._std_factor(x),
        )
        std_slope = variance_slope[:, :n] * (0.5 * factor / std)[:, None] + std[:, None] * factor_slope
        return mean, std * factor, mean_slope[:, :n], std_slope

    def _std_factor(self, x: Matrix) -> tuple[Vector, Matrix]:
        """For surrogates that cannot condition on pending points: a factor that falls to zero at them."""
        if not len(self._pending):
            return np.ones(len(x)), np.zeros(x.shape)
        offset = x - self._pending[cdist(x, self._pending).argmin(axis=1)]
        width = _PENDING_WIDTH * self._dimension
        near = np.exp(-(offset**2).sum(axis=1) / width)
        return 1 + 1e-6 - near, 2 / width * near[:, None] * offset

    def _features(self, x: Matrix) -> Matrix:
        """The axes in their places, those without order blanked and then given one column for each level."""
        if not self._unordered:
            return x
        kept = x.copy()
        kept[:, list(self._unordered)] = 0.0
        levels = [np.eye(k)[(x[:, axis] * k).astype(int)] for axis, k in self._unordered.items()]
        return np.hstack([kept, *levels])


class ResponseModels:
    """Fitted to at most `max_points` rows, `spacing` apart: the best ones and a spread of the rest."""

    def __init__(
        self,
        task: Task,
        archive: Archive,
        surrogate: Callable[[], Surrogate],
        max_points: int,
        spacing: float,
    ) -> None:
        self._task, self._archive, self._surrogate = task, archive, surrogate
        self._max_points, self._spacing = max_points, spacing
        self._models: list[ResponseModel] = []
        self._inequality_groups: list[Integers] = []
        self._seen = self._fitted = 0
        self.rows = np.zeros(0, np.int64)
        self.failures: FailureModel | None = None

    @property
    def objective(self) -> ResponseModel:
        return self._models[OBJECTIVE]

    @property
    def objectives(self) -> list[ResponseModel]:
        return self._models[: self._task.objectives]

    @property
    def inequalities(self) -> list[ResponseModel]:
        return self._models[self._task.objectives :][: len(self._inequality_groups)]

    @property
    def equalities(self) -> list[ResponseModel]:
        return self._models[self._task.objectives :][len(self._inequality_groups) :]

    def update(self) -> None:
        """Catches up with the archive, which holds at least one success."""
        archive = self._archive
        if self._seen == len(archive):
            return
        if len(archive) - self._fitted > _REFIT_GROWTH * len(self.rows):
            self._refit()
        for outcome in archive.outcomes[self._seen :]:
            if not outcome.failed and self._is_apart(outcome):
                values, gradients = self._responses(outcome)
                for model, value, gradient in zip(self._models, values, gradients, strict=True):
                    model.add(outcome.x, value, gradient)
        self._seen = len(archive)
        self.failures = self._classify() if failures_are_clustered(archive) else None

    def _is_apart(self, outcome: Outcome) -> bool:
        searched = outcome.request is not None and outcome.request.phase != "refine"
        return searched or cdist(outcome.x[None], self._archive.x[self.rows]).min() >= self._spacing

    def _refit(self) -> None:
        archive = self._archive
        self._seen = self._fitted = len(archive)
        self.rows = self._choose_rows()
        outcomes = [archive.outcomes[row] for row in self.rows]
        self._group_inequalities(np.array([outcome.inequalities for outcome in outcomes]))
        values, gradients = map(np.array, zip(*map(self._responses, outcomes), strict=True))
        while len(self._models) < values.shape[1]:
            self._models.append(ResponseModel(self._task, self._surrogate()))
        self._fit(archive.x[self.rows], values, gradients)

    def _fit(self, x: Matrix, values: Matrix, gradients: Matrix) -> None:
        for index, model in enumerate(self._models):
            least = float(values[:, index].min())
            origin, tail = (least, _OBJECTIVE_TAIL) if index == OBJECTIVE else (0.0, _CONSTRAINT_TAIL)
            model.fit(x, values[:, index], gradients[:, index], origin, tail)

    def _choose_rows(self) -> Integers:
        archive, limit = self._archive, self._max_points
        pool = archive.leaders(3 * limit)
        if len(pool) == 3 * limit:
            others = self._task.rng.integers(len(archive), size=limit)
            pool = np.concatenate([pool[:limit], others[~archive.failed[others]], pool[limit::4]])
        pool = pool[spaced(archive.x[pool], self._spacing)]
        if len(pool) <= limit:
            return pool
        best, rest = pool[: limit // 3], pool[limit // 3 :]
        return np.concatenate([best, rest[farthest_first(archive.x[rest], limit - len(best))]])

    def _group_inequalities(self, values: Matrix) -> None:
        """One model each for those nearest to binding at the best rows, which come first."""
        self._sizes = np.abs(values).mean(axis=0) + 1e-300
        order = np.arange(values.shape[1])
        if len(order) > MAX_INEQUALITY_MODELS:
            order = np.argsort(-(values[:_BINDING_ROWS] / self._sizes).max(axis=0))
        cuts = range(1, min(len(order), MAX_INEQUALITY_MODELS))
        self._inequality_groups = np.split(order, cuts) if len(order) else []

    def _responses(self, outcome: Outcome) -> tuple[Vector, Matrix]:
        """The value and the gradient for each model."""
        values, count = outcome.values, len(self._sizes)
        sizes = np.concatenate([[1.0], self._sizes, np.ones(len(outcome.equalities))])
        scaled = values / sizes
        columns = np.arange(len(values))[CONSTRAINTS]
        largest = [columns[group[scaled[columns[group]].argmax()]] for group in self._inequality_groups]
        picked = [OBJECTIVE, *largest, *columns[count:]]
        found = np.concatenate([outcome.objectives, scaled[picked[1:]]])
        gradients = np.full((len(found), len(outcome.x)), np.nan)
        if outcome.jacobian is not None:
            rows, others = outcome.jacobian[picked] / sizes[picked, None], outcome.other_jacobian
            gradients = rows if others is None else np.vstack([rows[:1], others, rows[1:]])
        return found, gradients

    def _classify(self) -> FailureModel:
        archive = self._archive
        recent = np.arange(max(len(archive) - self._max_points, 0), len(archive))
        failed = np.flatnonzero(archive.failed)[-self._max_points :]
        rows = np.unique(np.concatenate([self.rows, recent, failed]))
        length_scale = FAILURE_SCALE * np.sqrt(self._task.space.dimension)
        return FailureModel(archive.x[rows], archive.failed[rows], length_scale, recent_failure_rate(archive))
