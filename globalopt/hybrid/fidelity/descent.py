"""One descent on the corrected stand-in, which ends when a true evaluation would teach more than another step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Vector
from ...refine.base import Refiner
from ...refine.gradient.sqp import SQP
from ...refine.trust.refiner import TrustRegion
from ...strategy.archive import Archive, smallest
from ...strategy.base import Outcome, Request, Task
from .correction import Caution, Correction
from .record import CorrectedRun, Record

_RADIUS = 0.1
_MAX_SHARED = 400  # the nearest outcomes, from which the trust region makes its models
# It has stalled when so many steps gain less than this share of its whole gain, which is below the correction's error.
# The keys say whether it has gradients, and whether it follows another descent.
_STALLS = {
    (True, False): (3, 1e-3),
    (True, True): (2, 0.05),
    (False, False): (3, 0.01),
    (False, True): (1, 0.2),
}
_SLACK = 0.3  # standard deviations by which its end may break a constraint
_LEAST_SLACK = 1e-4  # of a constraint's spread, where the standard deviation is zero


class CorrectedDescent(CorrectedRun):
    """SQP where the stand-in has gradients, with the curvature that `path` shows, and else the trust region."""

    def __init__(
        self,
        task: Task,
        record: Record,
        correction: Correction,
        caution: Caution,
        known: Sequence[Outcome],
        start: Outcome,
        path: Sequence[Outcome],
        descended: bool,
    ) -> None:
        task = replace(task, start=start.x, known_optima=(), earlier_path=path)
        refiner: SQP | TrustRegion
        if task.gradients:
            refiner = SQP(task)
            refiner.hands_over = False
        else:
            archive, refiner = Archive(task), TrustRegion(task, radius=_RADIUS)
            for row in smallest(np.array([np.linalg.norm(each.x - start.x) for each in known]), _MAX_SHARED):
                archive.add(known[row])
            refiner.postpones_check = True
            refiner.share(archive, start)
        super().__init__(refiner, record, correction, caution)
        # The first has its own models to learn. Later ones begin with those, and so need only a few steps.
        self._window, self._stall = _STALLS[task.gradients, descended]
        if not (descended or task.gradients):
            self._window += task.space.dimension // 2
        self._values = [start.objective]  # after each iteration, or without gradients each evaluation
        self._at, self._within = start, start.feasible

    @property
    def x(self) -> Vector:
        return self._at.x

    @property
    def path(self) -> list[Outcome]:
        """The stand-in's own outcomes at the iterates of a gradient method."""
        iterates = self.strategy.path if isinstance(self.strategy, Refiner) else ()
        return [
            found for each in iterates if (found := self._record.at(each.x)) and found.jacobian is not None
        ]

    @property
    def has_stalled(self) -> bool:
        values, window = self._values, self._window
        if self.strategy.done:
            return True
        if len(values) <= window or not self._within:
            return False
        whole = max(values) - min(values)
        return np.ptp(values[-1 - window :]) <= self._stall * whole and (
            whole > 0 or len(values) > 2 * window
        )

    def _answer(self, request: Request, outcome: Outcome) -> None:
        super()._answer(request, outcome)
        found = next(iter(self.strategy.optima), None)
        moved = found is not None and not np.array_equal(found.x, self._at.x)
        if found and moved and (cheap := self._record.at(found.x)) and self.correction.usable([cheap]):
            (self._at,) = self.correction.corrected([cheap], self.caution)
            slack = _SLACK * self.correction.predict([cheap]).std[0] + _LEAST_SLACK * self.correction.spreads
            excess = np.concatenate([self._at.inequalities, np.abs(self._at.equalities)])
            self._within = self._at.feasible or bool((excess <= slack[1:]).all())
        if moved or not isinstance(self.strategy, Refiner):
            self._values.append(self._at.objective)
