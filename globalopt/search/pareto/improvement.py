"""Efficient global optimization for several objectives: evaluate next where the hypervolume should grow most."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import moocore
import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from ...arrays import Matrix, Vector
from ...problem.quadratic import solve_unscaled
from ...strategy.base import Outcome, Task
from ...strategy.pareto import ranges, spread_out
from ...surrogates.kriging.model import CorrelationName
from ..ego import ExpectedImprovement
from ..infill.acquisition import Acquisition
from ..infill.responses import ResponseModel
from .boxes import Boxes, ExpectedVolume
from .models import FrontArchive, FrontModels

import os
T = lambda k, v: float(os.environ.get(k, v))

_MAX_BELIEVED = 128
_MAX_FRONT = {2: 2000, 3: 300, 4: 120, 5: 70}  # points that bound the boxes, whose number grows as a power of them
_MARGIN = T("MARGIN", 0.2)
_STEEPEST = T("STEEP", 1e-3)
_BETWEEN = 200
_CLIMBS, _CLIMB_STEPS = int(T("CLIMBS", 2)), int(T("STEPS", 25))
_BACK_OFF = T("BACK", 1.0)
_EQUALITY_WIDTH = 0.03  # of an equality's usual size: a miss that a correction or two remove
_CONTRACTION = 0.5  # corrections go on while each cuts the violation to this share
_INSIDE = 0.1  # of an inequality's value: a correction keeps this far inside, for the model's error


@dataclass(frozen=True, kw_only=True)
class VolumeAcquisition(Acquisition):
    """The gain is in hypervolume. `exploration` multiplies the objectives' standard deviations."""

    objectives: Sequence[ResponseModel]
    volume: ExpectedVolume
    exploration: float

    def gain(self, x: Matrix) -> Vector:
        mean, std = np.array([model.predict(x) for model in self.objectives]).transpose(1, 0, 2)
        return self.volume.log(mean, self.exploration * std)

    def gain_with_gradient(self, x: Vector) -> tuple[float, Vector]:
        parts = zip(*(model.predict_with_gradients(x[None]) for model in self.objectives), strict=True)
        mean, std, mean_slopes, std_slopes = map(np.concatenate, parts)
        value, by_mean, by_std = self.volume.log_with_gradients(mean, self.exploration * std)
        return value, by_mean @ mean_slopes + self.exploration * by_std @ std_slopes


class HypervolumeImprovement(ExpectedImprovement):
    """Maximizes log expected hypervolume improvement plus the log probability that the constraints hold.

    Its options are those of `ExpectedImprovement`.
    """

    archive: FrontArchive
    _archive_type, _models_type = FrontArchive, FrontModels

    def __init__(
        self,
        task: Task,
        *,
        initial_samples: Annotated[int, Field(ge=1)] | None = None,
        surrogate: Any = None,
        correlation: CorrelationName = "auto",
        max_points: Annotated[int, Field(ge=10, le=5000)] = 200,
    ) -> None:
        usual = max(2, min(int(T("INIT", 1) * task.space.dimension) + 3, task.budget // 3))
        settings = {"surrogate": surrogate, "correlation": correlation, "max_points": max_points}
        super().__init__(task, initial_samples=initial_samples or usual, **settings)
        self._off_equalities: list[Outcome] = []
        self._corrected: dict[int, float] = {}  # by pending point: the violation that it corrects

    def tell(self, outcome: Outcome) -> None:
        super().tell(outcome)
        request, archive = outcome.request, self.archive
        if request is None or request.phase != "search" or not len(outcome.equalities):
            return
        before = self._corrected.pop(archive.visited.key(request.x), np.inf)
        if not (outcome.feasible or archive.noisy) and outcome.violation < _CONTRACTION * before:
            self._off_equalities.append(outcome)

    def _correction(self) -> Vector | None:
        """A Newton step onto the equalities with the models' slopes, since no global model meets their tolerance."""
        while self._off_equalities:
            outcome, models, space = self._off_equalities.pop(), self.models, self._space
            if self.archive.front.dominates(outcome.objectives):
                continue
            x, count = outcome.x, len(models.inequalities)
            limits, values = [*models.inequalities, *models.equalities], models.constraints(outcome)
            residuals = np.array([model.warp(value) for model, value in zip(limits, values, strict=True)])
            slopes = np.vstack([model.predict_with_gradients(x[None])[2] for model in limits])
            residuals[:count] += _INSIDE * abs(residuals[:count])
            rows, lower, upper = space.linear_room(x)
            lower = np.concatenate([-x * space.continuous, lower, np.full(count, -np.inf), -residuals[count:]])
            upper = np.concatenate([(1 - x) * space.continuous, upper, -residuals])
            step = solve_unscaled(np.eye(len(x)), np.zeros(len(x)), np.vstack([rows, slopes]), (lower, upper), 1e-12)
            if step and (moved := space.repair(x + step[0])) not in self.archive.visited:
                self._corrected[self.archive.visited.key(moved)] = outcome.violation
                return moved
        return None

    def _maximize_acquisition(self) -> Vector:
        self.models.update()
        if (corrected := self._correction()) is not None:
            return corrected
        candidates = np.vstack([self._candidates(), self._between()])
        acquisition = self._volume_acquisition(candidates)
        scores = acquisition(candidates)
        order = [row for row in np.argsort(-scores)[:40] if self._is_worth_trying(candidates[row])]
        starts = candidates[order or [scores.argmax()]]
        if not self._space.continuous.any():
            return np.array(starts[0])
        chosen = [starts[0]]
        while len(chosen) < min(_CLIMBS, len(starts)):
            chosen.append(starts[cdist(starts[:10], np.array(chosen)).min(axis=1).argmax()])
        climbed = [acquisition.climb(self._space, start, _CLIMB_STEPS) for start in chosen]
        found = np.array([starts[0], *filter(self._is_worth_trying, climbed)])
        return np.array(found[acquisition(found).argmax()])

    def _between(self) -> Matrix:
        """Candidates on lines through neighbours on the front, since a Pareto set is mostly connected."""
        archive, rng, space = self.archive, self._rng, self._space
        x = archive.x[archive.front.members]
        if len(x) < 2:
            return x[:0]
        first = x[rng.integers(len(x), size=_BETWEEN)]
        nearest = np.argsort(cdist(first, x), axis=1)[:, 1 : 1 + 2 * self._task.objectives]
        second = x[nearest[np.arange(_BETWEEN), rng.integers(nearest.shape[1], size=_BETWEEN)]]
        shares = rng.uniform(-0.7, 0.7, (_BETWEEN, 1))
        points = space.snap(np.where(space.categorical, first, first + shares * (second - first)))
        return points[space.admits(points)]

    def _volume_acquisition(self, candidates: Matrix) -> Acquisition:
        archive, models = self.archive, self.models
        pending = archive.pending(_MAX_BELIEVED)
        believed = np.vstack([pending, archive.x[archive.failed][-_MAX_BELIEVED // 2 :]])
        objectives = [model.believing(believed) for model in models.objectives]
        limits = (models.inequalities, models.equalities, _EQUALITY_WIDTH, models.failures)
        plain = Acquisition(objectives[0], np.inf, *limits)

        def predicted(x: Matrix, caution: float) -> Matrix:
            x = x[plain.feasibility(x) > -1 - caution * 0] if len(x) else x
            if not len(x):
                return np.zeros((0, len(objectives)))
            moments = [model.predict(x) for model in objectives]
            return np.array([m.unwarp(mean + caution * std) for m, (mean, std) in zip(objectives, moments)]).T

        front = archive.front.values
        if archive.noisy:
            front = predicted(archive.x[models.rows], 0.0)
        else:
            front = np.vstack([front, predicted(archive.x[archive.front.members[-200:]], 0.0)])
        front = np.vstack([front, predicted(pending, 0.0)])
        if not len(front):
            return plain
        front = moocore.filter_dominated(front)
        reference, units = self._reference(np.vstack([front, predicted(candidates, T("CAUTION", 0.0))]))
        if len(front) > (most := _MAX_FRONT[len(units)]):
            front = front[spread_out(front, most)]
        boxes = Boxes.around(front, reference)
        warped = np.array([model.warp(levels) for model, levels in zip(objectives, boxes.grid, strict=True)])
        middles = (boxes.grid + np.column_stack([boxes.grid[:, 0], boxes.grid[:, :-1]])) / 2
        slopes = np.array([model.warp_slope(levels) for model, levels in zip(objectives, middles, strict=True)])
        steps, lengths = np.diff(warped, prepend=warped[:, :1]), np.diff(boxes.grid, prepend=boxes.grid[:, :1])
        stretch = np.divide(lengths, steps, out=1 / slopes, where=steps > 1e-9)
        volume = ExpectedVolume(boxes, warped, stretch / units[:, None])
        left = max(1 - archive.spent / self._task.budget, 0)
        exploration = T("E1", 1.0) + (T("E0", 1.0) - T("E1", 1.0)) * left
        exploration *= T("ER", 1) ** self._rng.random()
        return VolumeAcquisition(
            objectives[0], 0.0, *limits, _BACK_OFF, objectives=objectives, volume=volume, exploration=exploration
        )

    def _reference(self, points: Matrix) -> tuple[Vector, Vector]:
        spread = ranges(self.archive.objectives(self.models.rows))
        points = moocore.filter_dominated(points)
        tilted = points / ranges(points)
        points = points[moocore.is_nondominated(tilted + _STEEPEST * T("STEEPR", 1) ** self._rng.random() * tilted.sum(axis=1, keepdims=True))]
        units = np.ptp(points, axis=0)
        units = np.where((units > 0) & (len(points) > len(units)), units, np.maximum(units, spread))
        return points.max(axis=0) + _MARGIN * units, units
