"""The genetic algorithm and the particle swarm for several objectives: the same moves, and selection by dominance."""

import math
from typing import Annotated

import moocore
import numpy as np
from pydantic import Field

from ...arrays import Integers, Matrix, Vector
from ...strategy.base import Outcome, Task
from ...strategy.pareto import ranges, scaled
from ..genetic import GeneticSearch
from ..population.members import Population, Rank
from ..population.steady import SteadyState
from ..swarm import ParticleSwarm

_SIZE_FACTOR, _MIN_SIZE, _MAX_SIZE = 0.6, 10, 100  # the factor is of the objectives times the budget's root
_MAX_BY_VOLUME = 3  # objectives; with more, contributions are slow, and the distance to a neighbour stands in
_LARGEST = 1e100  # volumes multiply the values


class ParetoPopulation(Population):
    """Ordered by violation, then by non-dominated sorting, then by contribution to the hypervolume (SMS-EMOA)."""

    def __init__(self, size: int, task: Task) -> None:
        super().__init__(size + 1, task.space.dimension)
        self.size, self._rng = size, task.rng
        self._table = np.zeros(
            (size + 1, 1 + task.objectives)
        )  # violation, objectives; a last row for a rival
        self._units = np.ones(task.objectives)

    @property
    def order(self) -> Integers:
        if self._order is None:
            self._order = _sorted(self._table[: len(self)])
        return self._order

    @property
    def best(self) -> Outcome:
        """Any of the better half, since no one member is the best."""
        return self[int(self.order[self._rng.integers(1 + len(self) // 2)])]

    def penalize(self, penalties: Vector | None) -> None:
        """They are in units of the first objective, and each of the others pays as much of its range."""
        self._penalties, self._order = penalties, None
        self._units = ranges(np.array([member.objectives for member in self._members]))
        self._table[: len(self)] = [self._row(member) for member in self._members]

    def rank(self, outcome: Outcome) -> Rank:
        """Only for comparing designs that lie close together."""
        if outcome.failed:
            return outcome.rank
        row = self._row(outcome)
        return float(row[0]), float((row[1:] / self._units).sum())

    def offer(self, outcome: Outcome, rival: int | None = None) -> int | None:
        """Puts a success in a free slot, in place of a `rival` that it dominates, or else in place of the worst."""
        if outcome.failed:
            return None
        row, slot = self._row(outcome), len(self)
        if slot < self.size:
            self._members.append(outcome)
        elif rival is not None and (row <= self._table[rival]).all():
            slot = rival
        else:
            self._table[-1] = row
            if (slot := int(_sorted(self._table)[-1])) == self.size:
                return None
        self._members[slot], self._x[slot], self._table[slot], self._order = outcome, outcome.x, row, None
        return slot

    def challenge(self, outcome: Outcome, slot: int) -> int | None:
        return self.offer(outcome, slot)

    def _row(self, outcome: Outcome) -> Vector:
        violation, first = super().rank(outcome)
        penalty = (first - outcome.objective) * self._units / self._units[0]
        return np.append(violation, (outcome.objectives + penalty).clip(-_LARGEST, _LARGEST))


def _sorted(table: Matrix) -> Integers:
    violations, values = table[:, 0], table[:, 1:]
    fronts, worth = np.zeros((2, len(table)))
    if len(rows := np.flatnonzero(violations == 0)):
        fronts[rows] = moocore.pareto_rank(values[rows])
        # The order within a front matters most in the first, for mating, and in the last, for survival.
        for level in {fronts[rows].min(), fronts[rows].max()}:
            peers = rows[fronts[rows] == level]
            worth[peers] = _contributions(scaled(values[peers]))
    return np.lexsort((-worth, fronts, violations))


def _contributions(points: Matrix) -> Vector:
    if points.shape[1] <= _MAX_BY_VOLUME:
        return np.asarray(moocore.hv_contributions(points, ref=np.full(points.shape[1], 2.0)))
    # Distances to where the others start to be worse, so that a point that lags behind counts as crowded.
    distances = np.linalg.norm(np.maximum(points[None] - points[:, None], 0.0), axis=2)
    np.fill_diagonal(distances, np.inf)
    return np.asarray(distances.min(axis=1))


class _ParetoForm(SteadyState):
    """`population` is its size."""

    def __init__(self, task: Task, *, population: Annotated[int, Field(ge=4, le=1000)] | None = None) -> None:
        super().__init__(task, population=population)

    def _default_size(self) -> int:
        size = _SIZE_FACTOR * self._task.objectives * math.sqrt(self._task.budget)
        return int(np.clip(max(size, super()._default_size()), _MIN_SIZE, _MAX_SIZE))

    def _reset(self) -> None:
        self._population = ParetoPopulation(self._size, self._task)
        super()._reset()

    @property
    def _correcting(self) -> bool:
        """Only corrections meet an equality, and every design of a front needs its own."""
        return self._ending or bool(self._recent.equality.any())

    def _review(self) -> None:
        """Renews the penalties. A front never stops changing, so there is no restart."""
        self._unreviewed = 0
        if len(self._population) > 1 and self._recent.equality.any():
            penalties = None if self._ending else self._steering.penalties(self._population.best)
            self._population.penalize(penalties)


class ParetoGenetic(_ParetoForm, GeneticSearch):
    pass


class ParetoSwarm(_ParetoForm, ParticleSwarm):
    """A particle whose point neither beats nor loses to its memory takes over the worst particle too."""

    def _select(self, outcome: Outcome, parent: int) -> None:
        if (slot := self._population.offer(outcome, parent)) not in (None, parent):
            self._adopt(outcome, slot)
