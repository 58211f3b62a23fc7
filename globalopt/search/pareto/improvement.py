"""Efficient global optimization for several objectives: evaluate next where the hypervolume should grow most."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any

import moocore
import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from ...arrays import Matrix, Vector
from ...problem.quadratic import solve_unscaled
from ...strategy.base import Outcome, Task
from ...strategy.pareto import ranges, scaled, spread_out
from ...surrogates.kriging.model import CorrelationName, RestartingKriging
from ..ego import ExpectedImprovement
from ..infill.acquisition import Acquisition
from ..infill.responses import ResponseModel
from .boxes import Boxes, ExpectedVolume
from .models import FrontArchive, FrontModels

# Chosen with `benchmarks.objectives tuning`. Each comment gives the reason for a size.
_EXTRA_SAMPLES = 3  # beside one for each axis: a front needs many points, and the first design gives none
# The factor on standard deviations at the start and at the end, since late finds cannot be followed up.
_EXPLORATION = (1.0, 0.3)
_MARGIN = 0.2  # of the front's range, to the reference point: the step by which its ends can grow
# Trade-offs steeper than one over this count as dominated for the reference point. It is log-uniform, so that some
# steps go to the tails of a sharp knee, and most do not go to ends that are only better by rounding. With over two
# objectives, many poor designs are hard to dominate because they are best in one, so the limit is stricter.
_FLATTEST, _FLATTEST_OF_MANY = (1e-3, 3e-2), (1e-2, 0.5)
# A front may go on beyond a gap, where that reference point gives no credit. So every third proposal has one that is
# up to three ranges farther, and larger standard deviations, since a model may have smoothed a piece away.
_WIDE_EVERY, _WIDE_MARGIN, _WIDE_EXPLORATION = 3, 3.0, 3.0
_CAUTION = 0.5  # standard deviations that are added to a prediction before it may move the reference point
_BACK_OFF = 1.0  # standard deviations inside an inequality; more than usual, as every point is an answer
# These bound the overhead of a proposal. The number of boxes grows as a power of the front's size.
_MAX_FRONT = {2: 500, 3: 200, 4: 120, 5: 70}
_BETWEEN, _STARTS, _CLIMB_STEPS, _MAX_BELIEVED = 200, 10, 25, 128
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
    models: FrontModels
    _archive_type, _models_type, _kriging_type = FrontArchive, FrontModels, RestartingKriging

    def __init__(
        self,
        task: Task,
        *,
        initial_samples: Annotated[int, Field(ge=1)] | None = None,
        surrogate: Any = None,
        correlation: CorrelationName = "auto",
        max_points: Annotated[int, Field(ge=10, le=5000)] = 200,
    ) -> None:
        usual = max(2, min(task.space.dimension + _EXTRA_SAMPLES, task.budget // 3))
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
            lower = np.concatenate(
                [-x * space.continuous, lower, np.full(count, -np.inf), -residuals[count:]]
            )
            upper = np.concatenate([(1 - x) * space.continuous, upper, -residuals])
            step = solve_unscaled(
                np.eye(len(x)), np.zeros(len(x)), np.vstack([rows, slopes]), (lower, upper), 1e-12
            )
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
        ranked = candidates[np.argsort(-acquisition(candidates))]
        starts = np.array(list(islice(filter(self._is_worth_trying, ranked), _STARTS)) or ranked[:1])
        if not self._space.continuous.any():
            return np.array(starts[0])
        places = {0, int(cdist(starts[:1], starts).argmax())}  # the best, and another gap in the front
        climbed = [acquisition.climb(self._space, starts[place], _CLIMB_STEPS) for place in sorted(places)]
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
        """Until a design is feasible, it is the chance of that alone."""
        archive, models = self.archive, self.models
        pending = archive.pending(_MAX_BELIEVED)
        # Zero variance at failed points keeps them from being proposed again.
        believed = np.vstack([pending, archive.x[archive.failed][-_MAX_BELIEVED // 2 :]])
        objectives = [model.believing(believed) for model in models.objectives]
        limits = (models.inequalities, models.equalities, _EQUALITY_WIDTH, models.failures, _BACK_OFF)
        feasibility = Acquisition(objectives[0], np.inf, *limits)

        def predicted(x: Matrix, caution: float = 0.0) -> Matrix:
            """The objectives at those points that are likely to be feasible."""
            if not (len(x) and len(x := x[feasibility.feasibility(x) > -1])):
                return np.zeros((0, len(objectives)))
            return np.array([each.unwarp(np.dot([1, caution], each.predict(x))) for each in objectives]).T

        # Where a model smooths, it would go on expecting a gain at a known point, unless its own value is there too.
        known = [predicted(pending), predicted(archive.x[models.rows[archive.violation[models.rows] == 0]])]
        if not len(front := np.vstack(known if archive.noisy else [*known, archive.front.values])):
            return feasibility
        front = moocore.filter_dominated(front)
        wide = archive.spent % _WIDE_EVERY == 0
        reference, units = self._reference(np.vstack([front, predicted(candidates, _CAUTION)]), wide)
        if len(front) > (most := _MAX_FRONT[len(units)]):
            front = front[spread_out(front, most)]
        volume = ExpectedVolume.under(Boxes.around(front, reference), objectives, units, models.floors)
        usual = float(np.interp(archive.spent, (0, self._task.budget), _EXPLORATION))
        exploration = _WIDE_EXPLORATION if wide else usual
        return VolumeAcquisition(
            objectives[0], 0.0, *limits, objectives=objectives, volume=volume, exploration=exploration
        )

    def _reference(self, points: Matrix, wide: bool) -> tuple[Vector, Vector]:
        """The reference point for these objectives, known and predicted, and each one's range."""
        points = moocore.filter_dominated(points)
        flattest = _FLATTEST if wide or points.shape[1] == 2 else _FLATTEST_OF_MANY
        tilted, tilt = scaled(points), np.exp(self._rng.uniform(*np.log(flattest)))
        points = points[moocore.is_nondominated(tilted + tilt * tilted.sum(axis=1, keepdims=True))]
        seen = self.archive.objectives(self.models.rows)
        units, spread = np.ptp(points, axis=0), ranges(seen)
        # A few points say nothing of how far the front reaches.
        units = np.where((units > 0) & (len(points) > len(units)), units, np.maximum(units, spread))
        near = points.max(axis=0) + _MARGIN * units
        return (seen.max(axis=0).clip(near, near + _WIDE_MARGIN * units) if wide else near), units
