"""The trust region for many variables and constraints, which first moves only the variables that matter."""

import math

import numpy as np

from ...arrays import Mask, Vector
from ...strategy.archive import Archive
from ...strategy.base import Outcome, Request, Task
from ..trust.progress import Pending
from ..trust.refiner import TrustRegion
from ..trust.region import Region
from ..trust.rounding import Rounding
from . import tuning
from .slopes import smallest_effects


class ScreenedTrustRegion(TrustRegion):
    """Moves each variable once. If a few have nearly all the effect on every response, it refines those first.

    It always ends in all variables. The probes are the points that its first model needs anyway.
    """

    _probes: list[Vector]

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._origin: Outcome | None = None  # of the probes, until all are solved
        self._holds = False  # whether variables are held

    @staticmethod
    def suits(task: Task) -> bool:
        count = int(task.space.continuous.sum())
        plain = not (task.gradients or task.least_squares or task.space.is_cut)
        return plain and task.constrained and tuning.MIN_VARIABLES <= count <= task.budget / 2

    def share(self, archive: Archive, start: Outcome) -> None:
        """After a resume, it takes up the probes that are stored."""
        super().share(archive, start)
        axes = np.flatnonzero(self._task.space.continuous).tolist()
        probed = (each for each in archive.outcomes if archive.row(self._probe(each.x, axes[0])) is not None)
        self._origin = next((each for each in probed if not each.failed), start)
        self._probes = [self._probe(self._origin.x, axis) for axis in axes]

    def ask(self) -> Request | None:
        if self._origin is not None:
            if (x := next((x for x in self._probes if x not in self._archive.visited), None)) is not None:
                return self._archive.expect(Request(x, "refine", self.name))
            rows = [row for x in self._probes if (row := self._archive.row(x)) is not None]
            if len(rows) < len(self._probes):
                return None
            self._screen(self._origin, [self._archive.outcomes[row] for row in rows])
        request = super().ask()
        return super().ask() if request is None and self._releases() else request

    def tell(self, outcome: Outcome) -> None:
        if self._origin is not None:
            self._archive.add(outcome)
            if outcome.request is not None and self._centre is not None and outcome.rank < self._centre.rank:
                self._centre = outcome  # so that a better probe does not count as a rival
            return
        super().tell(outcome)
        self._releases()

    def _screen(self, origin: Outcome, probes: list[Outcome]) -> None:
        archive, continuous = self._archive, self._task.space.continuous
        failed = np.array([each.failed for each in probes])  # these variables may matter
        effects = abs(np.array([(origin if each.failed else each).values for each in probes]) - origin.values)
        small = [smallest_effects(column, tuning.NEGLIGIBLE * column.sum()) for column in effects.T]
        matter = failed | ~np.all(small, axis=0)
        held = continuous.copy()
        held[continuous] = ~matter
        alike = (each for each in archive.outcomes if np.array_equal(each.x[held], origin.x[held]))
        start, best = min(alike, key=lambda each: each.rank), archive.best
        assert best is not None
        # Before a resume, it may have gone on in all variables already.
        released = best.request is None and best.rank < start.rank and best not in probes
        self._origin, self._holds = None, 0 < matter.sum() <= tuning.FEW and not released
        self._move(*((continuous & ~held, start) if self._holds else (continuous, best)))

    def _releases(self) -> bool:
        """Once it has ended with variables held, goes on in all of them."""
        if not (self._holds and self.done):
            return False
        assert self._centre is not None
        self._holds, self._termination.stop = False, None
        self._move(self._task.space.continuous, self._centre)
        return True

    def _move(self, free: Mask, start: Outcome) -> None:
        self._region = Region(self._task.space, free, tuning.COARSE_STEP * math.sqrt(free.sum()))
        self._pending, self._rounding = Pending(), Rounding()
        self.progress.restart(tuning.HELD_TOLERANCE if self._holds else self._termination.precision)
        self._begin(start, shrink=False)

    def _probe(self, x: Vector, axis: int) -> Vector:
        """A step toward the middle of the box."""
        moved = x.copy()
        moved[axis] += math.copysign(tuning.COARSE_STEP, 0.5 - x[axis])
        return self._task.space.repair(moved)
