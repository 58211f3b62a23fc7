"""The evaluations of a search with several objectives, and the models of their responses."""

import moocore
import numpy as np

from ...arrays import Integers, Matrix, Vector
from ...strategy.archive import Archive, smallest
from ...strategy.base import Outcome, Task
from ...strategy.pareto import Front, spread_out
from ..infill.responses import ResponseModel, ResponseModels

_MAX_SORTED = 2000  # of the latest feasible rows, beside the front: bounds the cost of a sort
# The warps that are tried, in upper quartiles of the distance to the least value or, for a constraint, to zero.
# An objective's is a logarithm whose pole lies this far below the least value. The first is nearly linear.
_POLES, _TAILS = (10.0, 0.3, 0.01), (10.0, 0.2)
_LINEAR_PART = 0.3  # of the distance to the pole: around it the warp is linear, so that it takes any value
_CHOICE_GROWTH = 1.3  # the warps are compared again when the rows have grown by this factor
_TIE = 1e-9  # of an objective's range: values that differ by rounding alone


class FrontArchive(Archive):
    """Its `front` holds rows, and its `leaders` go by dominance."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.front: Front[int] = Front(task.objectives)
        self.noisy = False
        self._judged: set[int] = set()

    def add(self, outcome: Outcome) -> None:
        super().add(outcome)
        self.noisy |= outcome.noisy is not None
        row = self.row(outcome.x)
        if row is not None and row not in self._judged and self.outcomes[row].feasible:
            self._judged.add(row)
            self.front.add(row, self.outcomes[row].objectives)

    def objectives(self, rows: Integers) -> Matrix:
        return np.array([self.outcomes[row].objectives for row in rows]).reshape(
            -1, self.front.values.shape[1]
        )

    def leaders(self, count: int) -> Integers:
        """The front, in an order of which any first part is spread over it; then the later fronts; then the rest."""
        rows = np.array(self.front.members, np.int64)
        if len(rows):
            rows = rows[spread_out(self.front.values, count)]
        if len(rows) < count and len(others := np.setdiff1d(np.flatnonzero(self.violation == 0), rows)):
            others = others[-_MAX_SORTED:]
            ranks = moocore.pareto_rank(self.objectives(others))
            rows = np.append(rows, others[smallest(ranks, count - len(rows))])
        others = np.flatnonzero((self.violation > 0) & ~self.failed)
        return np.append(rows, others[smallest(self.violation[others], count - len(rows))])


class FrontModels(ResponseModels):
    """Each response gets the likeliest of a few warps, since a front spans far more of its range than an optimum."""

    floors: Vector  # for each objective; see `_floor`
    _rivals: dict[int, list[ResponseModel]]
    _chosen_at = 0

    def constraints(self, outcome: Outcome) -> Vector:
        """Its value for each of `inequalities` and `equalities`, before the warp."""
        return self._responses(outcome)[0][self._task.objectives :]

    def _fit(self, x: Matrix, values: Matrix, gradients: Matrix) -> None:
        if not self._chosen_at:
            self._rivals = {}
        choose = len(self._archive) >= _CHOICE_GROWTH * self._chosen_at
        self._chosen_at = len(self._archive) if choose else self._chosen_at
        self.floors = np.array([_floor(y) for y in values.T[: self._task.objectives]])
        for index, current in enumerate(self._models):
            warps = _warps(values[:, index], index < self._task.objectives)
            if index not in self._rivals:
                self._rivals[index] = [
                    current,
                    *(ResponseModel(self._task, self._surrogate()) for _ in warps[1:]),
                ]
            tried = [
                pair for pair in zip(self._rivals[index], warps, strict=True) if choose or pair[0] is current
            ]
            for model, (origin, scale) in tried:
                model.fit_scaled(x, values[:, index], gradients[:, index], origin, scale)
            if choose:
                deviances = [model.deviance(values[:, index]) for model, _ in tried]
                self._models[index] = tried[int(np.argmin(deviances))][0]
        for model, y in zip(self.inequalities, values.T[self._task.objectives :], strict=False):
            # What a model smooths away can still break a constraint.
            model.scatter = float(np.std(model.predict(x)[0] - model.warp(y)))


def _floor(y: Vector) -> float:
    """The least value if several designs share it, and else minus infinity.

    Such a value is most likely a bound, as zero is for a distance. A model would promise gains below it.
    """
    level = y.min() + _TIE * np.ptp(y)
    return float(level) if (y <= level).sum() > 1 else -np.inf


def _warps(y: Vector, objective: bool) -> list[tuple[float, float]]:
    """The origin and the scale of each."""
    least = float(y.min()) if objective else 0.0
    sizes = np.abs(y - least)
    size = float(np.quantile(sizes, 0.75) or sizes.max() or abs(least) or 1.0)
    if not objective:
        return [(0.0, tail * size) for tail in _TAILS]
    # Ties at the least value would make the steepest warp the likeliest, however badly it suits the others.
    poles = _POLES if _floor(y) == -np.inf else _POLES[:1] * len(_POLES)
    return [(least - pole * size, _LINEAR_PART * pole * size) for pole in poles]
