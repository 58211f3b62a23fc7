"""Tells when the trust region's steps gain less than rounded outputs can show."""

import numpy as np

from ...arrays import Integers, Vector
from ...problem.resolution import grid_step, resolution
from ...strategy.archive import Archive
from ...strategy.base import OBJECTIVE, Outcome
from ..convergence import PRECISION
from .step import Step

_NEAREST = 12  # evaluations whose digits are looked at
# Rounding inside a simulation, as of a drag before a ratio is taken, shows as scatter. It is believed up to this
# share of the objective, which three digits would give, and a constraint's rounding up to this share of its spread.
_MOST_SCATTER, _MOST_OF_SPREAD = 1e-3, 1e-3
_SHORT = 0.03  # in the unit box: scatter over longer steps is more likely the response's shape
_SAME_STEP, _SAME_DESIGN = 0.1, 0.01  # a share of a step, and a distance in the unit box
_STEEPER = 1.5  # how much steeper the nearest secants must be than those farther out, to show scatter
_FIRST = 20  # the evaluations that give the objective's spread
_CHECKING_LENGTH = 2e-3  # in the unit box: twice the distance at which designs are alike to a designer
_PINNED = 1e-4  # of that length: a shorter step is held by limits, and has no direction
# Lengths a factor of ten apart, and a ratio of their slopes between a kink's 1 and a bowl's 0.1.
_SHORT_SECANTS, _LONG_SECANTS, _KINK_SLOPE = (1e-3, 7e-3), (0.015, 0.1), 0.4
_PATIENCE = 3  # steps, and one more for every four variables
WIDENING = 2.0  # of the region after each of them, so that a slope that is too gentle for it can still show


class Rounding:
    def __init__(self) -> None:
        self._least = 0.0  # the smallest change of the merit that the outputs show; zero if they are exact
        self._scatter = 0.0
        self._lost = 0
        self._gained = 0.0  # since the count of lost steps began

    def measure(
        self, archive: Archive, centre: Outcome, rows: Integers, weights: Vector, scatter: float
    ) -> None:
        """`rows` are the nearest evaluations first. `scatter` is that of the values' sum with these `weights`."""
        self._least = self._scatter = 0.0
        if not centre.feasible or len(rows) < 4:
            return
        x = np.vstack([centre.x, archive.x[rows[:_NEAREST]]])
        values = np.vstack([centre.values, archive.values(rows[:_NEAREST])])
        first = abs(archive.objective[:_FIRST] - centre.objective)
        spread = float(np.median(first[np.isfinite(first)])) if np.isfinite(first).any() else 0.0
        units = [abs(weights[i]) * grid_step(values[:, i]) for i in np.flatnonzero(weights)]
        unit = max(float(resolution(x, values[:, OBJECTIVE])[0]), units[OBJECTIVE])
        least = max(unit, min(sum(units[1:]), _MOST_OF_SPREAD * spread))
        # Finer rounding does not hinder the test of convergence.
        if least > PRECISION * max(abs(centre.objective), _MOST_OF_SPREAD * spread):
            self._least = least
            if _is_ragged(archive, centre, rows, weights):
                self._scatter = min(2 * scatter, _MOST_SCATTER * abs(centre.objective))

    def stand_in(self, archive: Archive, centre: Outcome, x: Vector) -> Vector | None:
        """A better design, already solved, that is as good as the end of the step to `x`."""
        if not self._least:
            return None
        distances = np.where(archive.failed, np.inf, abs(archive.x - x).max(axis=1))
        near = np.flatnonzero(distances < min(_SAME_STEP * abs(x - centre.x).max(), _SAME_DESIGN))
        best = min((archive.outcomes[row] for row in near), key=lambda each: each.rank, default=centre)
        return best.x if best.rank < centre.rank else None

    def stretch(self, archive: Archive, centre: Outcome, step: Step, x: Vector) -> float:
        """The factor on a step to `x` whose gain would not show, so that it checks the model and is no near copy.

        The least length grows, so that such steps also differ from each other. Along a kink, short steps gain
        more than the model predicts, and stay as they are.
        """
        length, least = float(abs(x - centre.x).max()), _CHECKING_LENGTH * (1 + self._lost)
        futile = max(step.decrease, 0.0) + step.std < self._least and not step.held_back
        if futile and _PINNED * least < length < least and not _is_kinked(archive, centre, step.multipliers):
            return least / length
        return 1.0

    def hides(self, step: Step, length: float, gain: float) -> bool:
        """Takes a step that did not fail. True if rounding hid what it could gain."""
        least = max(self._least, self._scatter * (length < _SHORT))
        self._gained += max(gain, 0.0)
        if self._gained > 2.5 * least:
            self._lost, self._gained = 0, 0.0
        elif least and max(step.decrease, 0.0) + step.std < least:
            self._lost += 1
            return True
        return False

    def is_reached(self, dimension: int) -> bool:
        return self._lost >= _PATIENCE + dimension // 4


def _is_kinked(archive: Archive, centre: Outcome, weights: Vector) -> bool:
    """Whether short secants are about as steep as long ones. At a smooth minimum they flatten with their length."""
    lengths = np.where(archive.failed, np.inf, abs(archive.x - centre.x).max(axis=1))
    slopes = []
    for low, high in _SHORT_SECANTS, _LONG_SECANTS:
        if not len(rows := np.flatnonzero((low < lengths) & (lengths < high))[-_NEAREST:]):
            return False
        slopes.append(np.median(abs((archive.values(rows) - centre.values) @ weights) / lengths[rows]))
    return bool(slopes[0] > _KINK_SLOPE * slopes[1])


def _is_ragged(archive: Archive, centre: Outcome, rows: Integers, weights: Vector) -> bool:
    """Whether secants steepen as they shorten. At a kink, which a model also takes for scatter, they do not."""
    if len(rows) < 10:
        return False
    lengths = np.linalg.norm(archive.x[rows] - centre.x, axis=1)
    secants = (abs((archive.values(rows) - centre.values) @ weights) / lengths)[np.argsort(lengths)]
    return bool(np.median(secants[:4]) > _STEEPER * np.median(secants[4:_NEAREST]))
