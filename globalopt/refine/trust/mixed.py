"""The trust region for `auto` on spaces with integers, which it moves too."""

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ...problem.space import Space
from ...strategy.base import Outcome
from . import tuning
from .refiner import TrustRegion
from .step import Step, Subproblem

_FLIPS = 4  # integers whose other rounding is tried, the least certain first: each costs a subproblem
_ROOM = 0.9  # in radii: a rounding that reaches farther leaves the other variables no room in the ball


class MixedTrustRegion(TrustRegion):
    """Solves for a step with the integers relaxed, rounds them, and solves again for the rest.

    Beside an active constraint the nearest integer is often on the wrong side, so the other one is tried too.
    """

    @staticmethod
    def ordered(space: Space) -> Mask:
        return (space.levels > tuning.FEW_LEVELS) & ~space.categorical

    def _free_axes(self) -> Mask:
        return self._task.space.continuous | self.ordered(self._task.space)

    def _step(self, problem: Subproblem, centre: Outcome, pending: Matrix) -> Step:
        space, region = self._task.space, self._region
        relaxed = super()._step(problem, centre, pending)
        x = centre.x + region.axes @ relaxed.z
        rounded = space.repair(x)
        step = self._complete(problem, centre, relaxed, rounded)
        misses = (x - rounded) * space.levels * self.ordered(space)
        for axis in np.argsort(-abs(misses))[: min(_FLIPS, np.count_nonzero(misses))]:
            if problem.cost(step.z) <= 0.5 * min(problem.cost(relaxed.z), 0.0):
                break  # half of the relaxed step's gain is left
            other = rounded.copy()
            other[axis] += np.sign(misses[axis]) / space.levels[axis]
            rival = self._complete(problem, centre, relaxed, other := space.repair(other))
            if problem.cost(rival.z) < problem.cost(step.z):
                step, rounded = rival, other
        return step

    def _complete(self, problem: Subproblem, centre: Outcome, relaxed: Step, rounded: Vector) -> Step:
        """The best step with the integers of `rounded`."""
        space, region = self._task.space, self._region
        z = region.locate(rounded - centre.x)
        if not space.continuous.any():
            return problem.judge(z, relaxed)
        rows = region.axes[self.ordered(space)]
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        if np.linalg.norm(np.linalg.lstsq(rows, rows @ z)[0]) > _ROOM:
            return problem.judge(z, relaxed)
        return problem.solve(z, held=(rows, rows @ z))
