"""The trust region for `auto` on spaces with integers, which it moves too."""

import numpy as np

from ...arrays import Mask, Matrix
from ...problem.space import Space
from ...strategy.base import Outcome
from . import tuning
from .refiner import TrustRegion
from .step import Step, Subproblem


class MixedTrustRegion(TrustRegion):
    """Solves for a step with the integers relaxed, rounds them, and solves again for the rest."""

    @staticmethod
    def ordered(space: Space) -> Mask:
        return (space.levels > tuning.FEW_LEVELS) & ~space.categorical

    def _free_axes(self) -> Mask:
        return self._task.space.continuous | self.ordered(self._task.space)

    def _step(self, problem: Subproblem, centre: Outcome, pending: Matrix) -> Step:
        space, region = self._task.space, self._region
        relaxed = super()._step(problem, centre, pending)
        rounded = space.repair(centre.x + region.axes @ relaxed.z)
        z = region.locate(rounded - centre.x)
        if not space.continuous.any():
            return problem.judge(z, relaxed)
        rows = region.axes[self.ordered(space)]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        if np.linalg.norm(np.linalg.lstsq(rows, rows @ z)[0]) > 0.9:  # rounding left no room in the ball
            return problem.judge(z, relaxed)
        return problem.solve(z, held=(rows, rows @ z))
