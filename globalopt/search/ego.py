"""Efficient global optimization: evaluate next where a surrogate expects the most improvement."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy.spatial.distance import cdist

from ..arrays import Matrix, Vector
from ..sampling.latin import initial_design
from ..strategy.archive import Archive
from ..strategy.base import Outcome, Phase, Request, Strategy, Task
from ..surrogates.base import Surrogate
from ..surrogates.kriging.model import CorrelationName, Kriging
from .infill.acquisition import Acquisition
from .infill.responses import ResponseModels

__all__ = ["ExpectedImprovement"]

# These bound the overhead of a proposal, which `benchmarks.kriging proposals` measures.
_CANDIDATES, _CLIMB_STEPS = 300, 15
_MAX_BELIEVED = 128  # pending points that the model takes as predicted (the kriging believer)
_MAX_SLOPES = 400
_MAX_REPAIRS = 40  # candidates projected onto the linear rows
_FILL_TRIES, _FILL_HISTORY = 8, 500  # draws for a space-filling point, and the points that it avoids

_EQUALITY_WIDTH = 1e-3  # of an equality's usual size: about the accuracy of a global model
_MIN_LOG_FEASIBILITY = -3  # a chance of 5%, which is worth a simulation while no design is feasible
_CENTRES, _CENTRE_BIAS = 20, 3  # local candidates surround the best rows; the cube gives the best one a third
_LOCAL_STEPS = (0.003, 0.3)  # log-uniform, up to the spread of a uniform sample; the climb goes closer
_MAX_LOG_SHARE = 0.2  # of the axes that a local candidate moves; above 0, so that some move all


class ExpectedImprovement(Strategy):
    """Maximizes log expected improvement plus the log probability that the constraints hold.

    `initial_samples` is the size of the first design; points that were told count toward it. `surrogate` is a
    name or an object, in place of our kriging with this `correlation`. No model sees more than `max_points`.
    """

    spacing = 1e-9  # points closer than this to a better one are left out of the models
    _archive_type: type[Archive] = Archive
    _models_type: type[ResponseModels] = ResponseModels
    _kriging_type: type[Kriging] = Kriging

    def __init__(
        self,
        task: Task,
        *,
        initial_samples: Annotated[int, Field(ge=1)] | None = None,
        surrogate: Any = None,
        correlation: CorrelationName = "matern",
        max_points: Annotated[int, Field(ge=10, le=5000)] = 200,
    ) -> None:
        self._task, self._space, self._rng = task, task.space, task.rng
        self.archive = self._archive_type(task)
        usual = max(2, min(2 * task.space.dimension + 3, task.budget // 3))
        self.initial_samples = min(initial_samples or usual, task.budget)
        self._design: list[Vector] | None = None
        build = _builder(surrogate, self._kriging_type, correlation, max_points)
        spacing = self.spacing * np.sqrt(task.space.dimension)
        self.models = self._models_type(task, self.archive, build, max_points, spacing)

    def ask(self) -> Request | None:
        archive = self.archive
        phase: Phase = "sample"
        if archive.spent < self.initial_samples:
            proposal = self._next_sample()
        elif len(archive) - archive.failures < max(2, self.initial_samples // 2):
            proposal = self._space_filling()
        else:
            phase, proposal = "search", self._maximize_acquisition()
        if (x := archive.visited.claim(proposal)) is None:
            return None
        return archive.expect(
            Request(x, phase, "ego", self._task.gradients and bool(self._space.continuous.all()))
        )

    def tell(self, outcome: Outcome) -> None:
        self.archive.add(outcome)

    @property
    def done(self) -> str | None:
        return self.archive.visited.done

    def _next_sample(self) -> Vector:
        if self._design is None:
            count = self.initial_samples - self.archive.spent
            self._design = list(initial_design(self._space, count, self._rng))
            centre = self._space.repair(np.full(self._space.dimension, 0.5))
            if centre not in self.archive.visited:
                self._design[-1] = centre
        return self._design.pop() if self._design else self._space_filling()

    def _space_filling(self) -> Vector:
        tries = np.array([self._space.draw(self._rng) for _ in range(_FILL_TRIES)])
        taken = np.vstack([self.archive.x[-_FILL_HISTORY:], self.archive.pending(_FILL_HISTORY)])
        return np.array(tries[cdist(tries, taken).min(axis=1, initial=np.inf).argmax()])

    def _maximize_acquisition(self) -> Vector:
        self.models.update()
        acquisition, candidates = self._acquisition(), self._candidates()
        ranked = candidates[np.argsort(-acquisition(candidates))]
        start = next((x for x in ranked if self._is_worth_trying(x)), ranked[0])
        if not self._space.continuous.any():
            return np.array(start)
        climbed = acquisition.climb(self._space, start, _CLIMB_STEPS)
        before, after = acquisition(np.array([start, climbed]))
        # With no feasible design yet, the best guess at one beats the safest guess.
        keep = after > before or (acquisition.best == np.inf and after > _MIN_LOG_FEASIBILITY)
        return climbed if keep and self._is_worth_trying(climbed) else np.array(start)

    def _is_worth_trying(self, x: Vector) -> bool:
        return x not in self.archive.visited

    def _acquisition(self) -> Acquisition:
        archive, models = self.archive, self.models
        pending = archive.pending(_MAX_BELIEVED)
        # Zero variance at failed points keeps expected improvement from proposing them again.
        believed = np.vstack([pending, archive.x[archive.failed][-_MAX_BELIEVED // 2 :]])
        best, width = self._incumbent()
        objective = models.objective.believing(believed)
        plain = Acquisition(objective, best, models.inequalities, models.equalities, width, models.failures)
        if not len(pending):
            return plain
        likely_feasible = plain.feasibility(pending) > -1 - len(models.inequalities)
        return replace(plain, best=objective.predict(pending)[0][likely_feasible].min(initial=best))

    def _incumbent(self) -> tuple[float, float]:
        """The warped objective to beat, and how closely equalities must hold for a point to count."""
        archive, models = self.archive, self.models
        assert archive.best is not None
        if archive.best.feasible or not models.equalities:
            best = float(models.objective.warp(archive.best.objective))
            return (best if archive.best.feasible else np.inf), _EQUALITY_WIDTH
        equalities = np.array([archive.outcomes[row].equalities for row in models.rows]).T
        misses = [abs(model.warp(y)) for model, y in zip(models.equalities, equalities, strict=True)]
        return np.inf, max(float(np.max(misses, axis=0).min()), _EQUALITY_WIDTH)

    def _candidates(self) -> Matrix:
        """Half anywhere; half near good points, at all distances and often along a few axes only."""
        space, rng, shape = self._space, self._rng, (_CANDIDATES // 2, self._space.dimension)
        leaders = np.append(self.archive.leaders(1), self.models.rows[:_CENTRES])
        centres = self.archive.x[leaders[(len(leaders) * rng.random(shape[0]) ** _CENTRE_BIAS).astype(int)]]
        steps = np.geomspace(*_LOCAL_STEPS, shape[0])[:, None] * rng.standard_normal(shape)
        steps += np.sign(steps) * ~space.continuous * 0.5 / np.maximum(space.levels, 1)
        moved = np.where(space.categorical, rng.random(shape), centres + steps)
        share = np.exp(rng.uniform(-np.log(shape[1] + 1), _MAX_LOG_SHARE, (shape[0], 1)))
        draws = rng.random(shape)
        chosen = draws <= np.maximum(share, draws.min(axis=1, keepdims=True))
        points = space.snap(np.vstack([rng.random(shape), np.where(chosen, moved, centres)]))
        if not space.is_cut:
            return points
        admitted = space.admits(points)
        return np.vstack(
            [points[admitted], *map(space.repair, rng.permutation(points[~admitted])[:_MAX_REPAIRS])]
        )


def _builder(
    surrogate: Any, kriging: type[Kriging], correlation: CorrelationName, max_points: int
) -> Callable[[], Surrogate]:
    if surrogate is None:
        return partial(kriging, correlation, max_points=2 * max_points, max_slopes=_MAX_SLOPES)
    from ..surrogates.catalogue import make_surrogate

    return partial(copy.deepcopy, make_surrogate(surrogate))
