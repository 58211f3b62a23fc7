"""The default method: expected improvement finds basins, and the best refiner for the task finishes them."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ..arrays import Mask, Matrix, Vector
from ..problem.space import Space
from ..refine.base import Refiner
from ..refine.convergence import UNTESTED, is_settled
from ..refine.gradient.least_squares import GaussNewton
from ..refine.gradient.sqp import SQP
from ..refine.screening.constrained import ScreenedTrustRegion
from ..refine.screening.refiner import Screening
from ..refine.trust.mixed import MixedTrustRegion
from ..refine.trust.refiner import TrustRegion
from ..sampling.latin import initial_design
from ..search.ego import ExpectedImprovement
from ..strategy.archive import Archive
from ..strategy.base import Optimum, Outcome, Request, Strategy, Task
from .basins import Basins, Refinement
from .handoff import BASIN_RADIUS, Hybrid
from .levels import LevelSweep

__all__ = ["Auto"]

# `auto` is tuned with `benchmarks.peers --tuning`. Each comment gives the reason for a size.
_BUDGET_PER_SAMPLE, _MAX_SAMPLES_PER_AXIS = 40, 10  # a small first design, up to the customary 10 n points
_GRADIENT_SAMPLES = 4  # and as many global steps: each gradient is worth n values
_DOMINANT_SAMPLES = (
    4  # for each of a few variables that matter among many: about their usual design and steps
)
_BUDGET_PER_STEP = 8  # global steps before the first refiner leave it most of a small budget
_AWAITED_STEPS = 3  # of those steps; among many workers the others are not waited for
_MAX_POINTS = 150  # in the global models: fewer than in `ego`, since refiners supply the detail
_SPACING = 0.01  # of those points: a third of a basin's radius, which thins out a refiner's steps
_LOG_MIN_IMPROVEMENT = (-3.5, -0.5)  # base 10, of the warped objective: from nearly local to global search
_GLOBAL_SHARE = 0.2  # global steps between two starts, over a refiner's usual evaluations: enough to move on
_FIRST_RADIUS, _LATER_RADIUS = 0.15, 0.1  # later refiners reach less far, to stay in the basin meant for them
_GAIN_FACTOR = 10.0  # a refiner may still gain this many recent decreases: the sum of a series of ratio 0.9
_AMPLE_BUDGET, _LOCATED_STEP = 100, 3e-3  # so much for each axis locates lesser optima to a tenth of a basin
_SETTLED_STEP, _SETTLED_ITERATIONS = 0.02, 4  # a refiner with steps this short stays within its basin
_STALLED_RESIDUAL = 1e-3  # a KKT residual far above what a converged gradient method leaves
_RESCUE_BUDGET = 20  # for each axis: with less, the trust region would not get as far as the gradient method
_GRADIENT_RUN = 6  # evaluations: the least that lets a gradient method take a few steps
_CHECK_SHARE = 0.1  # of the evaluations, for tests of convergence before the end: they improve no design
_CHECK_COST, _CHECK_ROUNDS = 24, 12  # a test's usual evaluations besides its differences, and its batches


class _BasinSearch(ExpectedImprovement):
    """Leaves the finishing of basins to the refiners, and looks for others."""

    spacing = _SPACING
    basins: Basins
    dominant: Mask | None = None  # where a few variables have nearly all the effect, it varies only those

    def confine(self, variables: Mask) -> None:
        """The first time, it takes the space-filling design along them that it left out along all."""
        if self.dominant is None:
            count = _DOMINANT_SAMPLES * int(variables.sum())
            self._samples = list(initial_design(Space.box(len(variables)), count, self._rng))
        self.dominant = variables if self.dominant is None else variables | self.dominant

    def _candidates(self) -> Matrix:
        return self._confined(super()._candidates())

    def _maximize_acquisition(self) -> Vector:
        if self.dominant is not None and self._samples:
            return self._confined(self._samples.pop())
        return self._confined(super()._maximize_acquisition())

    def _confined(self, x: Matrix) -> Matrix:
        if self.dominant is None or self.archive.best is None:
            return x
        return np.where(self.dominant | ~self._space.continuous, x, self.archive.best.x)

    def _is_worth_trying(self, x: Vector) -> bool:
        return super()._is_worth_trying(x) and not self.basins.holds(x)

    def _incumbent(self) -> tuple[float, float]:
        """Asks for a random minimum improvement once a refiner has begun, so as to look for other basins."""
        best, width = super()._incumbent()
        if self.basins.running or self.basins.ended:
            best -= 10 ** self._rng.uniform(*_LOG_MIN_IMPROVEMENT)
        return best, width


class Auto(Hybrid):
    """A hybrid that hands over early, and drops refiners that cannot catch up with the best design."""

    def __init__(
        self,
        task: Task,
        *,
        initial_samples: Annotated[int, Field(ge=1)] | None = None,
        refiners: Annotated[int, Field(ge=1)] | None = None,
        basin_radius: Annotated[float, Field(gt=0, le=1)] = BASIN_RADIUS,
    ) -> None:
        n, budget = task.space.dimension, task.budget
        usual = max(n + 2, min(budget // _BUDGET_PER_SAMPLE, _MAX_SAMPLES_PER_AXIS * n))
        samples, steps = (_GRADIENT_SAMPLES, _GRADIENT_SAMPLES) if task.gradients else (usual, 2 * n)
        self._screens = Screening.suits(task)
        self._moves_integers = bool(MixedTrustRegion.ordered(task.space).any())
        self._probes = ScreenedTrustRegion.suits(task) and not self._moves_integers
        # No budget fills so many dimensions, so the start or the centre is refined at once.
        if self._screens or self._probes:
            samples, steps = 1, 0
        samples = initial_samples or min(samples, max(2, budget // 3))
        self._ego = _BasinSearch(task, initial_samples=samples, max_points=_MAX_POINTS)
        super().__init__(task, lambda _: self._ego, TrustRegion, refiners=refiners, basin_radius=basin_radius)
        self._refiner, self._ego.basins = self._build, self._basins
        self._warm_up = samples + min(steps, budget // _BUDGET_PER_STEP)
        self._half_level = 0.5 / max(task.space.levels.max(), 1)  # shorter steps move no integer
        self._can_refine |= self._moves_integers
        self._sweep = LevelSweep(task, self._archive)
        self._rescued: list[Optimum] = []
        self._checks = 0
        self._searched_before = 0  # when the last refiner started

    def ask(self) -> Request | None:
        self._retire()
        self._check_when_due()
        if self._is_settled() and (request := self._sweep.ask()):
            self._refined += 1
            return request
        return self._request_after_ends()

    def _retire(self) -> None:
        before = list(self._basins.running)
        super()._retire()
        for run in before:
            if isinstance(run.refiner, Screening) and run.refiner.done and run.refiner.dominant is not None:
                self._ego.confine(run.refiner.dominant)

    def _search_may_go_on(self) -> bool:
        """In many variables, global steps on idle workers would only use up the budget of the first refiner."""
        task, archive = self._task, self._archive
        if not (self._screens or self._probes) or self._basins.ended:
            return True
        if self._started:
            return task.budget >= _AMPLE_BUDGET * task.space.dimension
        return archive.spent < self._warm_up or not archive.waiting or archive.failures > 0

    def _check_when_due(self) -> None:
        """Without gradients a test of convergence is costly, and wasted on an optimum that is beaten later."""
        task, spent, basins = self._task, self._archive.spent, self._basins
        if not basins.untested:
            return
        run, cost = basins.untested[0], 2 * task.space.dimension + _CHECK_COST
        closing = task.budget - spent <= cost + _CHECK_ROUNDS * (task.workers - 1)
        if self._screens and task.budget - spent <= 2 * task.space.dimension:
            return  # it could not finish
        if (self._checks + 1) * cost <= _CHECK_SHARE * spent or (
            closing and basins.optima[0].origin == run.label
        ):
            assert isinstance(run.refiner, TrustRegion | Screening)
            self._checks += 1
            run.refiner.check()
            basins.reopen(run)

    def _is_settled(self) -> bool:
        """Whether the best refiner is close enough to its end for other levels to be compared with it."""
        if self._basins.ended or not self._basins.running:
            return bool(self._basins.ended)
        leader = self._basins.running[0]
        if isinstance(leader.refiner, TrustRegion):
            return leader.refiner.progress.step_length < min(_SETTLED_STEP, self._half_level)
        return isinstance(leader.refiner, Refiner) and len(leader.refiner.path) > _SETTLED_ITERATIONS

    def _usual_limit(self, workers: int) -> int:
        """Two even on two workers: the search has its turn before each start."""
        return max(super()._usual_limit(workers), min(workers, 2))

    def _new_archive(self) -> Archive:
        return self._ego.archive

    def _build(self, task: Task) -> Strategy:
        has_slopes = task.space.continuous.any() and (task.least_squares or task.gradients)
        if has_slopes and not self._gradients_stalled():
            refiner = GaussNewton(task) if task.least_squares else SQP(task)
            refiner.hands_over = False  # a trust region of its own can share the archive and the workers
            return refiner
        if self._screens and not self._gradients_stalled():
            # The first replays what is stored, and so counts its budget from where it started.
            row = None if self._basins.ended or task.start is None else self._archive.row(task.start)
            replays = row is not None and Screening.first_start(self._archive, task.space) is not None
            spent = row if row is not None and replays else self._archive.spent - 1
            screening = Screening(replace(task, budget=task.budget - spent))
            screening.dominant = self._ego.dominant
            return screening
        self._rescued = self._basins.ended[:1]
        kind = MixedTrustRegion if self._moves_integers else TrustRegion
        radius = _FIRST_RADIUS if self._started == 1 else _LATER_RADIUS
        first = not (self._basins.ended or self._basins.running)
        trust = ScreenedTrustRegion(task) if self._probes and first else kind(task, radius=radius)
        trust.postpones_check = True
        return trust

    def _gradients_stalled(self) -> bool:
        """Whether the best optimum is one where a gradient method gave up, as at a kink or in noise."""
        leading, best = self._basins.ended[:1], self._archive.best
        if best is None or not leading or leading == self._rescued or is_settled(leading[0]):
            return False
        left = self._task.budget - self._archive.spent
        if left < _RESCUE_BUDGET * self._task.space.dimension and not self._screens:
            return False
        residual = leading[0].kkt_residual
        unfinished = (residual is None or residual > _STALLED_RESIDUAL) and self._basins.together(
            leading[0].x, best.x
        )
        return unfinished and not leading[0].origin.startswith(TrustRegion.name)

    def _reason_to_drop(self, run: Refinement) -> str | None:
        if run.optimum.reason == UNTESTED.reason:  # it is in its test
            return None
        best = self._archive.best
        # The best design may be one of its own trials, which gains a little from the constraints' tolerance.
        rival = best is not None and best.feasible and not self._basins.together(best.x, run.at.x)
        if best is not None and rival and self._possible_decrease(run) < run.at.objective - best.objective:
            return "it could not catch up with a better design"
        return super()._reason_to_drop(run)

    def _possible_decrease(self, run: Refinement) -> float:
        """A generous guess at what it may still gain."""
        refiner, n = run.refiner, self._task.space.dimension
        if isinstance(refiner, TrustRegion):
            # An ample budget can pay for placing the lesser optima too.
            unplaced = self._task.budget >= _AMPLE_BUDGET * n and refiner.progress.step_length > _LOCATED_STEP
            return (
                math.inf
                if run.evaluations < n + 2 or unplaced
                else _GAIN_FACTOR * refiner.progress.predicted_decrease
            )
        if isinstance(refiner, Screening):
            request = self._archive.best.request if self._archive.best else None
            if not self._basins.ended or (request and request.origin == run.label):
                return math.inf  # the better design is one of its own trials, now or before a resume
        if not isinstance(refiner, Refiner) or len(refiner.path) < _SETTLED_ITERATIONS or not run.at.feasible:
            return math.inf
        return _GAIN_FACTOR * abs(refiner.path[-3].objective - refiner.path[-1].objective)

    def _choose_start(self, best: Outcome) -> Outcome | None:
        task, archive = self._task, self._archive
        searched = archive.spent - self._refined
        start: Outcome | None = best
        if not self._started:
            awaited = min(self._warm_up, self._ego.initial_samples + _AWAITED_STEPS)
            if (archive.spent < self._warm_up or len(archive) < awaited) and not self._is_eager():
                return None
            if self._screens:
                start = Screening.first_start(archive, task.space) or best
        elif not self._basins.is_open(best) and not self._gradients_stalled():
            too_soon = searched - self._searched_before < max(
                2, _GLOBAL_SHARE * self._refined / self._started
            )
            n = task.space.dimension if self._ego.dominant is None else self._ego.dominant.sum()
            too_late = task.budget - archive.spent < (_GRADIENT_RUN if task.gradients else 2 * n)
            start = None if too_soon or too_late else self._look_for_start()
        if start is not None:
            self._searched_before = searched
        return start
