"""The default method: expected improvement finds basins, and the best refiner for the task finishes them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from ..refine._knobs import P
from ..refine.sqp import SQP
from ..refine.trust import TrustRegion
from ..refine.trust_mixed import MixedTrustRegion
from ..strategy import Outcome, Request, Strategy, Task
from .archive import Archive
from .basins import Descent
from .ego import ExpectedImprovement
from .hybrid import Hybrid
from .levels import LevelSweep

__all__ = ["Auto"]


class _Scout(ExpectedImprovement):
    spacing = 0.01  # finishing a basin is the refiners' job


class Auto(Hybrid):
    """A hybrid that hands over early, and drops refiners that cannot catch up with the best design."""

    def __init__(
        self,
        task: Task,
        *,
        initial_samples: Annotated[int, Field(ge=1)] | None = None,
        refiners: Annotated[int, Field(ge=1)] | None = None,
        basin_radius: Annotated[float, Field(gt=0, le=1)] = 0.03,
    ) -> None:
        n = task.space.dimension
        least = int(P.get("n0a", 1) * n + P.get("n0b", 2)) if not task.gradients else P.get("n0g", 5)
        usual = min(max(least, min(task.budget // 20, 10 * n)), max(2, task.budget // 3))
        self._scout = _Scout(task, initial_samples=initial_samples or usual, max_points=150)
        super().__init__(task, lambda _: self._scout, self._build, refiners=refiners, basin_radius=basin_radius)
        self._can_refine = bool(task.space.continuous.any() or MixedTrustRegion.ordered(task.space).any())
        self._sweep = LevelSweep(task, self._archive)
        self._scouted_before = 0  # when the last refiner started

    def ask(self) -> Request | None:
        self._retire()
        if self._is_settled() and (request := self._sweep.ask()):
            self._refined += 1
            return request
        return super().ask()

    def _is_settled(self) -> bool:
        """Whether the best refiner is close enough to its end for other levels to be compared with it."""
        if self._basins.ended or not self._basins.running:
            return bool(self._basins.ended)
        leader = self._basins.running[0]
        if isinstance(leader.refiner, TrustRegion):
            return leader.refiner.stride < 0.02
        return leader.evaluations > 5

    def _new_archive(self) -> Archive:
        return self._scout.archive

    def _build(self, task: Task) -> Strategy:
        if task.gradients and task.space.continuous.any():
            return SQP(task)
        kind = MixedTrustRegion if MixedTrustRegion.ordered(task.space).any() else TrustRegion
        return kind(task, radius=P.get("r0", 0.15) if self._started == 1 else P.get("r1", 0.1))

    def _is_paused(self, descent: Descent) -> bool:
        """When the budget is tight, the last digits wait until other basins have had their chance."""
        refiner, n = descent.refiner, self._task.space.dimension
        left = self._task.budget - self._archive.spent
        if not isinstance(refiner, TrustRegion) or not descent.at.feasible or not P.get("res", 2) * n + 4 < left < 30 * n + 50:
            return False
        return refiner.stride < P.get("ps", 0.0) and refiner.promise < P.get("pp", 1e-3) * (descent.start.objective - descent.at.objective)

    def _reason_to_drop(self, descent: Descent) -> str | None:
        best = self._archive.best
        assert best is not None
        if best.feasible and self._promise(descent) < descent.at.objective - best.objective:
            return "it could not catch up with a better design"
        return super()._reason_to_drop(descent)

    def _promise(self, descent: Descent) -> float:
        """A generous guess at what it may still gain."""
        refiner, n = descent.refiner, self._task.space.dimension
        ample = self._task.budget >= 100 * n
        if isinstance(refiner, TrustRegion):
            young = descent.evaluations < n + 2 or (ample and refiner.stride > 3e-3)
            return math.inf if young else P.get("hope", 10) * refiner.promise
        path = getattr(refiner, "path", ())
        if len(path) < 4 or not descent.at.feasible:
            return math.inf
        return float(P.get("hopeg", 10) * abs(path[-3].objective - path[-1].objective))

    def _choose_start(self, best: Outcome) -> Outcome | None:
        task, archive, basins = self._task, self._archive, self._basins
        n, scouted = task.space.dimension, archive.spent - self._refined
        if not self._started:
            eager = task.gradients and task.start is not None
            return best if eager or len(archive) >= self._scout.initial_samples + P.get("ego0", 0) * n else None
        start: Outcome | None = best
        if not basins.is_open(best):
            quota = max(P.get("q0", 2), P.get("qs", 0.2) * self._refined / self._started)
            if scouted - self._scouted_before < quota or task.budget - archive.spent < P.get("late", 2) * n:
                return None
            start = self._look_for_start()
        if start is not None:
            self._scouted_before = scouted
        return start
