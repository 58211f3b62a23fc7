"""The one model of noisy outcomes, by which a search chooses designs and a result chooses its best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..arrays import Integers, Mask, Matrix, Vector
from ..problem.space import Space
from ..surrogates.smoother import Smoother
from .archive import smallest
from .base import CONSTRAINTS, FEASIBILITY, OBJECTIVE, Outcome

# In standard errors: an inequality holds with 95% confidence, and an equality is not refuted at that level.
INSIDE, ON = 1.645, 1.96
_CAUTION = 0.5  # standard errors that are added to an objective, so that the better known of two designs wins
_MAX_OUTCOMES, _MAX_INEQUALITIES, _MAX_ONE_HOT = 400, 12, 24
_RETUNE_GROWTH = 1.15


class Estimates(NamedTuple):
    """A design's values without their noise, and their standard errors, in the order of `Outcome.values`."""

    values: Vector
    errors: Vector
    inequalities: int  # how many there are

    @property
    def excess(self) -> Vector:
        """Of each constraint; above `FEASIBILITY` where the evidence does not show it to hold."""
        values, errors, count = self.values[CONSTRAINTS], self.errors[CONSTRAINTS], self.inequalities
        return np.append(values[:count] + INSIDE * errors[:count], abs(values[count:]) - ON * errors[count:])

    @property
    def feasible(self) -> bool:
        return bool((self.excess <= FEASIBILITY).all())

    @property
    def probability(self) -> float:
        """That all inequalities hold."""
        values, errors = (each[CONSTRAINTS][: self.inequalities] for each in (self.values, self.errors))
        return float(ndtr((FEASIBILITY - values) / np.maximum(errors, 1e-100)).prod())

    @property
    def rank(self) -> tuple[float, float]:
        """As `Outcome.rank`."""
        cautious = self.values[OBJECTIVE] + _CAUTION * self.errors[OBJECTIVE]
        return 0.0 if self.feasible else float(self.excess.max()), float(cautious)


class NoiseModel:
    """A `Smoother` for the objective, the equalities and the inequalities that are nearest to binding.

    `outcomes` are successes in the order of finishing, and `noisy` marks their values that have noise. The model is
    most precise near `centre`. It takes the parameters of an `earlier` one, until the data have grown.
    """

    def __init__(
        self,
        space: Space,
        outcomes: Sequence[Outcome],
        noisy: Mask,
        centre: Vector | None = None,
        earlier: "NoiseModel | None" = None,
    ) -> None:
        self._space, self.noisy, self.inequalities = space, noisy, len(outcomes[0].inequalities)
        leaders = sorted(outcomes, key=lambda each: each.rank)[: min(max(len(outcomes) // 10, 3), 40)]
        centre = leaders[0].x if centre is None else centre
        x = np.array([each.x for each in outcomes])
        rows = _nearest_and_latest(x, centre)
        self.x, self._values = x[rows], np.array([outcomes[row].values for row in rows])
        self._designs = np.unique(self.x, axis=0, return_inverse=True)[1].ravel()
        tune = earlier is None or len(outcomes) > _RETUNE_GROWTH * earlier._tuned_at
        self._tuned_at: int = len(outcomes) if tune or earlier is None else earlier._tuned_at
        best = np.array([each.values for each in leaders])
        known = earlier.smoothers if earlier else {}
        self.smoothers: dict[int, Smoother] = {}
        for index in self._in_play(best) if tune else known:
            origin = float(np.median(best[:, index])) if index == OBJECTIVE else 0.0
            kept = self._informative(index)
            data = self.features(self.x[kept]), self._values[kept, index], self.features(centre[None])[0]
            self.smoothers[index] = Smoother(*data, origin, known.get(index), tune)

    def features(self, x: Matrix) -> Matrix:
        """What the smoothers take: the axes, with a column for each level of those that have no order."""
        levels = self._space.levels
        unordered = self._space.categorical & (levels > 2) & (levels <= _MAX_ONE_HOT)
        pairs = zip(x.T[unordered], levels[unordered], strict=True)
        return np.hstack([x[:, ~unordered], *(np.eye(k)[(axis * k).astype(int)] for axis, k in pairs)])

    def estimates(self, x: Matrix) -> list[Estimates]:
        """At evaluated points. An exact value is the one that was seen, and NaN at a point that was left out."""
        values, errors = (np.full((len(x), len(self.noisy)), np.nan) for _ in range(2))
        for row, point in enumerate(x):
            if len(seen := self._values[(self.x == point).all(axis=1)]):
                values[row], errors[row] = np.where(self.noisy, seen.mean(axis=0), seen[0]), 0.0
        for index, smoother in self.smoothers.items():
            if self.noisy[index]:
                values[:, index], errors[:, index] = smoother.estimate(self.features(x))
        return [Estimates(*pair, self.inequalities) for pair in zip(values, errors, strict=True)]

    def widened(self, estimates: list[Estimates]) -> list[Estimates]:
        """With standard errors that allow for how little is known of the size of the noise."""
        factors = np.ones(len(self.noisy))
        for index, smoother in self.smoothers.items():
            factors[index] = smoother.widening
        return [each._replace(errors=each.errors * factors) for each in estimates]

    def best(self, widen: bool = False) -> tuple[Vector, Estimates]:
        """The evaluated point with the best estimates."""
        estimates = self.widened(self.estimates(self.x)) if widen else self.estimates(self.x)
        return min(zip(self.x, estimates, strict=True), key=lambda pair: pair[1].rank)

    def _in_play(self, best: Matrix) -> list[int]:
        limits = slice(1, 1 + self.inequalities)
        slack = -best[:, limits].max(axis=0) / (self._values[:, limits].std(axis=0) + 1e-300)
        near = np.sort(1 + smallest(slack, _MAX_INEQUALITIES))
        return [OBJECTIVE, *near.tolist(), *range(1 + self.inequalities, best.shape[1])]

    def _informative(self, index: int) -> Integers:
        """All rows, unless repeats never differ: the noise then belongs to the design, and they say nothing."""
        pairs, first = np.unique(np.column_stack([self._designs, self._values[:, index]]), True, axis=0)
        return np.sort(first) if len(pairs) == self._designs.max() + 1 else np.arange(len(self.x))


def _nearest_and_latest(x: Matrix, centre: Vector) -> Integers:
    """The latest half are those that a search chose for what they show."""
    distances = np.linalg.norm(x - centre, axis=1)
    distances[-_MAX_OUTCOMES // 2 :] = 0.0
    return np.sort(smallest(distances, _MAX_OUTCOMES))
