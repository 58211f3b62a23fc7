"""The steps that are pending, and what the completed ones say about progress."""

import math
from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.base import Outcome
from . import tuning
from .step import Step


@dataclass(frozen=True, eq=False)
class PendingStep:
    """A step, with the centre and the radius that it was made from."""

    step: Step
    centre: Outcome
    radius: float
    others: int  # how many points were pending when it was made
    instead: Step | None = None  # a step too short for rounded outputs, which was stretched to this one


class Pending:
    """The refiner's own points that await their outcomes."""

    def __init__(self) -> None:
        self._steps: dict[bytes, PendingStep | None] = {}  # None for a mere sample
        self.blocked = False  # whether the next step is one of them, so that it must wait

    def __len__(self) -> int:
        return len(self._steps)

    def add(self, x: Vector, step: PendingStep | None) -> None:
        self._steps[x.tobytes()] = step

    def complete(self, outcome: Outcome) -> tuple[bool, PendingStep | None]:
        """Whether the outcome is for one of these points, and the step that led there."""
        key = outcome.request.x.tobytes() if outcome.request else b""
        own = key in self._steps
        self.blocked &= not own
        return own, self._steps.pop(key, None)

    def offsets(self, centre: Vector) -> Matrix:
        return np.frombuffer(b"".join(self._steps)).reshape(-1, len(centre)) - centre


class StepHistory:
    """Counts setbacks, the steps that gain nothing. A tiny one is shorter than `tolerance`."""

    def __init__(self, tolerance: float) -> None:
        self.step_length = math.inf  # the longest of the recent steps, in the unit box
        self.predicted_decrease = math.inf  # the largest of the recent steps, plus a standard deviation
        self.restart(tolerance)

    def restart(self, tolerance: float) -> None:
        self.tolerance, self.setbacks, self.tiny_setbacks = tolerance, 0, 0

    def record(self, step: Step, length: float, better: bool) -> None:
        self.step_length = _fade(self.step_length, length)
        self.predicted_decrease = _fade(self.predicted_decrease, max(step.decrease, 0.0) + step.std)
        if better:
            self.setbacks = 0
            if length > 1e-2 * self.tolerance:
                self.tiny_setbacks = 0
        else:
            self.setbacks += 1
            self.tiny_setbacks += length < self.tolerance

    def has_stalled(self, dimension: int, pending: int) -> bool:
        patience = tuning.PATIENCE + tuning.PATIENCE_PER_VARIABLE * dimension + 2 * pending
        return self.tiny_setbacks >= tuning.TINY_SETBACKS + pending or self.setbacks > patience


def _fade(recent: float, latest: float) -> float:
    return latest if recent == math.inf else max(latest, tuning.FADING * recent)
