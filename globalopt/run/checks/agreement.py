"""Whether new simulations of a design agree with a stored one, allowing for rounding and noise."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtri

from ...arrays import Vector
from ...problem.resolution import agreement_tolerance
from ...results.evaluation import Evaluation

_IMPORTED = 1e-4  # the effect of a design that is rounded to five digits, at a slope of order one
_SAMPLE = 200  # evaluations that the spread and the resolution come from
# The best of many noisy draws lies 2 to 3 standard deviations from its mean, so it is allowed this many.
_DEVIATIONS = 5.0
# The chance that any response's noise is larger than the bound that its repeats give.
_RISK = 1e-3
_MAX_REPEATS = 8


class RepeatComparison:
    """Compares the responses `names` of `stored` with repeats. `others` are evaluations of the same model.

    An `imported` one is allowed more, since a table rounds the design too.
    """

    def __init__(
        self, stored: Evaluation, others: Sequence[Evaluation], names: Sequence[str], imported: bool = False
    ) -> None:
        self.stored, self._names = stored, names or list(stored.responses)  # all, if none is in use
        self.difference = ""  # in words, once they disagree
        others = [each for each in others if not each.failed and each is not stored]
        table = np.array([self._values(each) for each in (stored, *others[:: len(others) // _SAMPLE + 1])])
        self._stored = table[0]
        self._tolerance, self._unit, spread = agreement_tolerance(table)
        if imported:
            self._tolerance += _IMPORTED * (np.abs(self._stored) + spread)
        self._repeats: list[Vector] = []

    def add(self, repeat: Evaluation) -> bool | None:
        """True if they agree, False if not, and None if it takes another repeat to tell a change from noise."""
        self._repeats.append(self._values(repeat))
        repeats, count = np.array(self._repeats), len(self._repeats)
        mean = repeats.mean(axis=0)
        excess = np.nan_to_num(np.abs(mean - self._stored) - self._tolerance, nan=np.inf)
        noise = np.nan_to_num(repeats.std(axis=0, ddof=1)) if count > 1 else np.zeros(len(mean))
        if (excess <= _DEVIATIONS * noise).all():
            return True
        worst = int(np.argmax(excess > _DEVIATIONS * noise))
        self.difference = f'"{self._names[worst]}" = {mean[worst]:.8g}, not {self._stored[worst]:.8g}'
        if count == 1:
            return None
        most_noise = noise * np.sqrt((count - 1) / chdtri(count - 1, 1 - _RISK / len(mean)))
        if count < _MAX_REPEATS:  # with noise of about one printed digit, repeats may be equal by chance
            most_noise = np.maximum(most_noise, self._unit)
        if (excess > _DEVIATIONS * most_noise).any():
            return False
        return None if count < _MAX_REPEATS else True

    def _values(self, evaluation: Evaluation) -> Vector:
        return np.array([evaluation.responses.get(name, np.nan) for name in self._names])
