"""The default method: expected improvement finds basins, and the best refiner for the task finishes them."""

import math
from typing import Annotated

from pydantic import Field

from ..arrays import Vector
from ..refine.base import Refiner
from ..refine.convergence import UNTESTED, is_settled
from ..refine.gradient.least_squares import GaussNewton
from ..refine.gradient.sqp import SQP
from ..refine.trust.mixed import MixedTrustRegion
from ..refine.trust.refiner import TrustRegion
from ..search.ego import ExpectedImprovement
from ..strategy.archive import Archive
from ..strategy.base import Optimum, Outcome, Request, Strategy, Task
from .basins import Basins, Refinement
from .handoff import BASIN_RADIUS, Hybrid
from .levels import LevelSweep

__all__ = ["Auto"]

_HOPE = 10.0  # a refiner may still gain this many times what it lately did, or expected to
_SCOUTING = 0.2  # global steps between two starts, as a share of a refiner's usual evaluations
_CHECKING = (
    0.1  # the share of the evaluations that tests of convergence may take before the budget nears its end
)
_CHECK_COST, _CHECK_ROUNDS = 24, 12  # a test's usual evaluations besides its differences, and its batches


class _Scout(ExpectedImprovement):
    """Leaves the finishing of basins to the refiners, and looks for others."""

    spacing = 0.01
    basins: Basins

    def _is_worth_trying(self, x: Vector) -> bool:
        return super()._is_worth_trying(x) and not self.basins.holds(x)

    def _incumbent(self) -> tuple[float, float]:
        """Once the best design is a refiner's, small gains are not its business. How small varies."""
        best, width = super()._incumbent()
        if self.basins.running or self.basins.ended:
            best -= 10 ** self._rng.uniform(-3.5, -0.5)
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
        samples, steps = (4, 4) if task.gradients else (max(n + 2, min(budget // 40, 10 * n)), 2 * n)
        samples = initial_samples or min(samples, max(2, budget // 3))
        self._scout = _Scout(task, initial_samples=samples, max_points=150)
        super().__init__(
            task, lambda _: self._scout, TrustRegion, refiners=refiners, basin_radius=basin_radius
        )
        self._refiner, self._scout.basins = self._build, self._basins
        self._warm_up = samples + min(steps, budget // 8)
        self._moves_integers = bool(MixedTrustRegion.ordered(task.space).any())
        self._can_refine |= self._moves_integers
        self._sweep = LevelSweep(task, self._archive)
        self._rescued: list[Optimum] = []
        self._checks = 0
        self._scouted_before = 0  # when the last refiner started

    def ask(self) -> Request | None:
        self._retire()
        self._check_when_due()
        if self._is_settled() and (request := self._sweep.ask()):
            self._refined += 1
            return request
        return self._next_request()

    def _check_when_due(self) -> None:
        """Without gradients a test of convergence is dear, and wasted on an optimum that is beaten later."""
        task, spent, basins = self._task, self._archive.spent, self._basins
        if not basins.untested:
            return
        run, cost = basins.untested[0], 2 * task.space.dimension + _CHECK_COST
        closing = task.budget - spent <= cost + _CHECK_ROUNDS * (task.workers - 1)
        if (self._checks + 1) * cost <= _CHECKING * spent or (
            closing and basins.optima[0].origin == run.label
        ):
            assert isinstance(run.refiner, TrustRegion)
            self._checks += 1
            run.refiner.check()
            basins.reopen(run)

    def _is_settled(self) -> bool:
        """Whether the best refiner is close enough to its end for other levels to be compared with it."""
        if self._basins.ended or not self._basins.running:
            return bool(self._basins.ended)
        leader = self._basins.running[0]
        if isinstance(leader.refiner, TrustRegion):
            return leader.refiner.progress.step_length < 0.02
        return isinstance(leader.refiner, Refiner) and len(leader.refiner.path) > 4

    def _usual_limit(self, workers: int) -> int:
        """Two even on two workers: the search has its turn before each start."""
        return max(super()._usual_limit(workers), min(workers, 2))

    def _new_archive(self) -> Archive:
        return self._scout.archive

    def _build(self, task: Task) -> Strategy:
        has_slopes = task.space.continuous.any() and (task.least_squares or task.gradients)
        if has_slopes and not self._gradients_stalled():
            refiner = GaussNewton(task) if task.least_squares else SQP(task)
            refiner.hands_over = False  # a trust region of its own can share the archive and the workers
            return refiner
        self._rescued = self._basins.ended[:1]
        kind = MixedTrustRegion if self._moves_integers else TrustRegion
        # Later ones reach less far, so that they stay in the basin that they were meant for.
        trust = kind(task, radius=0.15 if self._started == 1 else 0.1)
        trust.postpones_check = True
        return trust

    def _gradients_stalled(self) -> bool:
        """Whether the best optimum is one where a gradient method gave up, as at a kink or in noise."""
        leading, best = self._basins.ended[:1], self._archive.best
        if best is None or not leading or leading == self._rescued or is_settled(leading[0]):
            return False
        if self._task.budget - self._archive.spent < 20 * self._task.space.dimension:
            return False  # too little for the trust region to get as far
        residual = leading[0].kkt_residual
        unfinished = (residual is None or residual > 1e-3) and self._basins.together(leading[0].x, best.x)
        return unfinished and not leading[0].origin.startswith(TrustRegion.name)

    def _reason_to_drop(self, run: Refinement) -> str | None:
        if run.optimum.reason == UNTESTED.reason:  # it is in its test
            return None
        best = self._archive.best
        # The best design may be one of its own trials, which gains a little from the constraints' tolerance.
        rival = best is not None and best.feasible and not self._basins.together(best.x, run.at.x)
        if best is not None and rival and self._promise(run) < run.at.objective - best.objective:
            return "it could not catch up with a better design"
        return super()._reason_to_drop(run)

    def _promise(self, run: Refinement) -> float:
        """A generous guess at what it may still gain."""
        refiner, n = run.refiner, self._task.space.dimension
        if isinstance(refiner, TrustRegion):
            # An ample budget can pay for placing the lesser optima too.
            unplaced = self._task.budget >= 100 * n and refiner.progress.step_length > 3e-3
            return (
                math.inf
                if run.evaluations < n + 2 or unplaced
                else _HOPE * refiner.progress.predicted_decrease
            )
        if not isinstance(refiner, Refiner) or len(refiner.path) < 4 or not run.at.feasible:
            return math.inf
        return _HOPE * abs(refiner.path[-3].objective - refiner.path[-1].objective)

    def _choose_start(self, best: Outcome) -> Outcome | None:
        task, archive = self._task, self._archive
        scouted = archive.spent - self._refined
        start: Outcome | None = best
        if not self._started:
            # Among many workers, the search's last steps are not waited for.
            awaited = min(self._warm_up, self._scout.initial_samples + 3)
            if (archive.spent < self._warm_up or len(archive) < awaited) and not self._is_eager():
                return None
        elif not self._basins.is_open(best) and not self._gradients_stalled():
            too_soon = scouted - self._scouted_before < max(2, _SCOUTING * self._refined / self._started)
            too_late = task.budget - archive.spent < (6 if task.gradients else 2 * task.space.dimension)
            start = None if too_soon or too_late else self._look_for_start()
        if start is not None:
            self._scouted_before = scouted
        return start
