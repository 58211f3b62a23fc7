"""A refiner for many variables, no gradients and no constraints but bounds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Mask
from ...problem.space import Space
from ...strategy.archive import Archive
from ...strategy.base import Outcome, Task
from .. import convergence
from ..base import Refiner, Steps, Stop
from ..frame import Frame
from ..trust.refiner import TrustRegion
from . import tuning
from .slopes import Slopes
from .steps import Directions, search_plane

_STALLED = Stop("the differences show no way on")


class Screening(Refiner):
    """Moves only the variables that matter: a few by the trust region, many by quasi-Newton steps.

    In many variables a model of nearby points is no better than a gradient by differences, which costs no overhead
    and keeps a worker busy for each variable.
    """

    name = "screening"
    dominant: Mask | None = None  # the few variables that had nearly all the effect, where known

    @staticmethod
    def suits(task: Task) -> bool:
        plain = not (task.gradients or task.least_squares or task.constrained or task.space.is_cut)
        return plain and task.space.continuous.sum() >= tuning.MIN_VARIABLES

    @staticmethod
    def first_start(archive: Archive, space: Space) -> Outcome | None:
        """Where the first such refiner in the archive started, known by its fine steps. From there it replays."""
        x = archive.x[:, space.continuous]
        (rows,) = np.nonzero(np.isclose(abs(np.diff(x, axis=0)), tuning.FINE_STEP, 1e-3, 0).all(axis=1))
        if not len(rows):
            return None
        return archive.outcomes[int((abs(x - x[rows[0]]).max(axis=1) < 4 * tuning.FINE_STEP).argmax())]

    def check(self) -> None:
        """Takes up the test of convergence, which it leaves out after refining a few variables."""
        self._stop = self._batch = None
        self._steps = self._judge()

    def descend(self, start: Outcome) -> Steps[Stop]:
        slopes, at = Slopes(self, self.dominant), start
        directions = Directions(np.full(len(at.x), np.nan))
        yield from slopes.calibrate(at)
        stalled, refined = False, 0  # the second: how many variables the trust region has just had
        while True:
            first = len(self.evaluated)
            gradient = yield from slopes.gradient(at, activate=refined > 0)
            count = int(slopes.active.sum())
            if count == refined > 0:
                return convergence.UNTESTED
            if 0 < count <= tuning.FEW:
                self.dominant, refined = slopes.active.copy(), count
                at = yield from self._refine_few(at, slopes, self.evaluated[first:])
                # These few hold nearly all the curvature, and their slopes no longer show it.
                total = slopes.mean_curvature * self.task.space.continuous.sum()
                directions = Directions(np.where(slopes.active, total / count, np.nan))
                continue
            if (plane := directions.at(at.x, gradient, slopes.curvatures)).any():
                yield from search_plane(self, at, np.nan_to_num(gradient), plane, count)
            before, at, refined = at, min([at, *self.evaluated[first:]], key=lambda each: each.rank), 0
            self.accept(at)
            if slopes.is_gain(before, at):
                stalled, moved = False, float(np.linalg.norm(at.x - before.x))
                slopes.step = tuning.STEP_SHARE * moved / math.sqrt(count or 1)
            elif count and not slopes.coarse:
                return (yield from self._judge())
            elif stalled:
                return _STALLED
            else:
                stalled = True
                slopes.coarsen(at)

    def _judge(self) -> Steps[Stop]:
        space, scales, path = self.task.space, self.task.scales, self.path_so_far
        frame = Frame(space, np.ones(space.dimension) if scales is None else scales)
        verdict = yield from convergence.judge(
            frame, self.evaluate_all, path[-1], path=[each.x for each in path]
        )
        self.conclude(path[-1], verdict.multipliers, verdict.kkt_residual)
        return verdict.stop

    def _refine_few(self, start: Outcome, slopes: Slopes, probes: Sequence[Outcome]) -> Steps[Outcome]:
        """Runs the trust region on the active variables, until it ends or the held ones promise more."""
        axes, count = slopes.active.copy(), int(slopes.active.sum())
        task = Task(Space.box(count), 10**9, np.random.default_rng(0), start.x[axes])
        trust, archive, at = TrustRegion(task), Archive(task), start
        trust.postpones_check = True
        for each in (start, *(probes if slopes.coarse else ())):
            if np.array_equal(each.x[~axes], start.x[~axes]):
                archive.add(Outcome(each.x[axes], each.objective))
        assert archive.best is not None
        trust.share(archive, archive.best)
        held_gain, tested = 0.0, len(archive)
        while tuning.GAIN_FACTOR * trust.progress.predicted_decrease >= held_gain:
            requests = [asked for _ in range(self.task.workers) if (asked := trust.ask())]
            if not requests:
                break
            points = np.tile(start.x, (len(requests), 1))
            points[:, axes] = [each.x for each in requests]
            for request, outcome in zip(requests, (yield from self.evaluate_all(points)), strict=True):
                trust.tell(replace(outcome, x=request.x, request=request))
                self.accept(at := min(at, outcome, key=lambda each: each.rank))
            if len(archive) > tested + 2 * count + 2:
                held_gain, tested = (yield from slopes.held_gain(at)), len(archive)
        return at
