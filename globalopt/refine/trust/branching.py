"""Branch and bound on local models, for the integers near the best design.

Beside an active constraint a better design needs an integer and the other variables to move together, which
neither rounding nor a change of one variable finds.
"""

import heapq
import math
from collections import Counter
from itertools import count

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.archive import Archive
from ...strategy.base import OBJECTIVE, Outcome, Task
from .data import Surroundings
from .region import Region
from .step import Step, Subproblem

# Checked with `benchmarks.mixed_integer --tuning`. Each comment gives the reason for a size.
_LEVELS, _INTEGER_REACH = 2.5, 0.08  # the larger holds: room for several integers to move by one together
_COMPENSATION = 2.0  # above 1, since the slopes are those at the centre
_LEAST_REACH, _REACH = 0.01, 0.3  # of a continuous variable, which may move far to make up for a level
_MAX_NODES = 25  # taken best first, which bounds the cost of a proposal
_TRIES = 4  # of the same integers: each corrects the models, until the constraints hold
_PATIENCE, _PATIENCE_PER_INTEGER = 4, 3  # proposals around a centre: one for each neighbour, and retries
_WHOLE = 1e-4  # of a level: rounding by so little hardly disturbs an active constraint
_LEAST_GAIN = 1e-4  # of the objective's typical change: less is within the subproblem's tolerance


class Branching:
    """Proposes designs whose integers differ from those of `centre`, while the models say that one may be better."""

    def __init__(self, task: Task, archive: Archive, centre: Outcome) -> None:
        space = self._space = task.space
        self._archive, self._rng = archive, task.rng
        self._integers = np.flatnonzero((space.levels > 1) & ~space.categorical)
        self._levels = space.levels[self._integers]
        free = space.continuous | np.isin(np.arange(space.dimension), self._integers)
        self._region = Region(space, free, 1.0)
        self._surroundings: Surroundings | None = None
        self._multipliers = np.zeros(len(centre.values))
        self._multipliers[OBJECTIVE] = 1.0
        self._tries = Counter({tuple(self._indices(centre.x).round()): _TRIES})
        self._asked: list[Vector] = []
        self._idle_at = -1  # how many of those were solved when it last found nothing

    def propose(self, centre: Outcome, news: bool) -> Vector | None:
        """`centre` has the levels of the first. Without `news`, a vain search is not repeated."""
        archive, region = self._archive, self._region
        pending = [x for x in self._asked if archive.row(x) is None]
        solved, patience = (
            len(self._asked) - len(pending),
            _PATIENCE + _PATIENCE_PER_INTEGER * len(self._levels),
        )
        if not (region.dimension and len(self._levels)) or len(self._asked) >= patience:
            return None
        if not centre.feasible or (solved == self._idle_at and not news):
            return None
        self._surroundings = self._surroundings or self._survey(centre)
        self._idle_at, self._surroundings.has_news = solved, True
        if len((near := self._surroundings.nearby(centre)).rows) <= region.dimension:
            return None
        offsets = np.reshape(pending, (-1, len(centre.x))) - centre.x
        self._model, self._modelled = self._surroundings.model(centre, near, region.locate(offsets))
        self._failures = self._surroundings.failure_model(near)
        closed = {key for key, tries in self._tries.items() if tries >= _TRIES}
        x = self._search(centre, closed | {tuple(self._indices(x).round()) for x in pending})
        if x is not None:
            self._idle_at = -1
            self._asked.append(x)
            self._tries[tuple(self._indices(x).round())] += 1
        return x

    def _survey(self, centre: Outcome) -> Surroundings:
        """Shapes the region so that each continuous variable can make up for a move of the integers, and no more."""
        space, region = self._space, self._region
        reach = np.full(space.dimension, _REACH)
        reach[self._integers] = np.maximum(_LEVELS / self._levels, _INTEGER_REACH)
        region.fit_to(np.where(space.continuous, _LEAST_REACH, reach))
        close = Surroundings(self._archive, region, centre, shrink=False)
        if space.continuous.any() and len((near := close.nearby(centre)).rows) > region.dimension:
            model = close.model(centre, near, np.zeros((0, region.dimension)))[0]
            changes = abs(model.predict(np.zeros(region.dimension))[2] @ region.locate(np.diag(reach)).T)
            shares = (changes / (np.linalg.norm(changes, axis=1, keepdims=True) + 1e-300)).sum(axis=0)
            needed = _COMPENSATION * reach * np.linalg.norm(shares[self._integers]) / (shares + 1e-100)
            reach = np.where(space.continuous, needed.clip(_LEAST_REACH, _REACH), reach)
        region.fit_to(reach)
        return Surroundings(self._archive, region, centre, shrink=False)

    def _indices(self, x: Vector) -> Vector:
        return np.asarray(x[self._integers] * self._levels - 0.5)

    def _search(self, centre: Outcome, closed: set[tuple[float, ...]]) -> Vector | None:
        """The node with the largest optimistic gain comes first, so the first new design is the best one."""
        least = _LEAST_GAIN * self._model.typical_changes()[OBJECTIVE]
        nodes: list[tuple[float, int, Matrix, Step]] = []
        order = count()

        def add(bounds: Matrix, start: Vector) -> None:
            if (step := self._solve(centre, bounds, start)) and step.decrease + step.std > least:
                heapq.heappush(nodes, (-step.decrease - step.std, next(order), bounds, step))

        start = self._rng.standard_normal(self._region.dimension)
        add(np.array([0 * self._levels, self._levels - 1], float), 0.1 * start / np.linalg.norm(start))
        if nodes:
            self._multipliers = nodes[0][3].multipliers
        for visited in range(2 * _MAX_NODES):
            if not nodes:
                break
            # Once many nodes are spent, it dives: the latest comes first.
            latest = max(range(len(nodes)), key=lambda place: nodes[place][1])
            _, _, bounds, step = nodes.pop(latest) if visited >= _MAX_NODES else heapq.heappop(nodes)
            x = centre.x + self._region.axes @ step.z
            indices = self._indices(x).clip(*bounds)
            misses, widths = abs(indices - indices.round()), bounds[1] - bounds[0]
            if misses.max() > _WHOLE:
                axis = int((misses / self._levels).argmax())
                parts = [
                    (bounds[0, axis], math.floor(indices[axis])),
                    (math.ceil(indices[axis]), bounds[1, axis]),
                ]
            elif (
                tuple(indices.round()) not in closed
                and (x := self._space.repair(x)) not in self._archive.visited
            ):
                return x
            elif not widths.any():
                continue
            else:
                axis = int(np.flatnonzero(widths)[0])
                at = round(indices[axis])
                parts = [(bounds[0, axis], at - 1), (at, at), (at + 1, bounds[1, axis])]
            for low, high in parts:
                if low <= high:
                    child = bounds.copy()
                    child[:, axis] = low, high
                    add(child, step.z)
        return None

    def _solve(self, centre: Outcome, bounds: Matrix, start: Vector) -> Step | None:
        """The best step with the integers relaxed within these bounds. None if the region has no such point."""
        rows = self._region.axes[self._integers] * self._levels[:, None]
        low, high = bounds - self._indices(centre.x)
        lengths = np.linalg.norm(rows, axis=1) + 1e-300
        if np.linalg.norm(np.clip(0.0, low, high) / lengths) > 1:
            return None
        others, limits = self._region.linear_constraints(centre.x)
        slack = 1e-6  # two rows that leave no room between them trouble the solver
        linear = (
            np.vstack([others, rows / lengths[:, None], -rows / lengths[:, None]]),
            np.concatenate([limits, (high + slack) / lengths, (slack - low) / lengths]),
        )
        problem = Subproblem(
            self._model,
            centre,
            self._modelled,
            self._multipliers,
            linear,
            self._failures,
            False,
            self._region.known_constraints(centre.x),
        )
        step = problem.solve(start)
        moved = rows @ step.z
        return step if (abs(moved - moved.clip(low, high)) < 0.5).all() else None
