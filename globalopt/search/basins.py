"""The basins that refiners have worked in, and where the next one should start."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Integers, Mask, Matrix, Vector
from ..strategy import Optimum, Outcome, Strategy, Task
from .archive import Archive

_CANDIDATES = 100
_RIVALS = 1000


@dataclass(eq=False)
class Descent:
    """One refiner's run. `at` is its current iterate."""

    refiner: Strategy
    label: str
    start: Outcome
    at: Outcome
    evaluations: int = 0
    dropped: str | None = None  # why it was stopped early

    @property
    def optimum(self) -> Optimum:
        found = next(iter(self.refiner.optima), Optimum(self.at.x, "", False, "still descending"))
        return replace(found, origin=self.label, reason=self.dropped or found.reason)


class Basins:
    """Two points share a basin if no axis parts them by more than `radius`, nor a discrete one at all."""

    def __init__(self, task: Task, archive: Archive, radius: float) -> None:
        self._task, self._archive = task, archive
        self._stretch = np.where(task.space.continuous, 1 / radius, 2.0 * task.space.levels)
        self.running: list[Descent] = []
        self.ended: list[Optimum] = [each for each in task.known_optima if each.converged]
        self._claimed: set[int] = set()

    def claim(self, x: Vector) -> None:
        """Marks an evaluated point as a refiner's own, and so no place to start another."""
        if (row := self._archive.row(x)) is not None:
            self._claimed.add(row)

    def end(self, descent: Descent) -> None:
        self.running.remove(descent)
        self.ended = self._distinct([*self.ended, descent.optimum])

    def is_beaten(self, descent: Descent) -> bool:
        """Whether it has come into the basin of a finished refiner or of one that is ahead of it."""
        ahead = self.running[: self.running.index(descent)]
        others = [each.x for each in self.ended if self._rank(each) <= descent.at.rank]
        others += [each.at.x for each in ahead if each.at.rank <= descent.at.rank]
        return bool(others) and bool(self._together(descent.at.x[None], np.array(others)).any())

    @property
    def optima(self) -> list[Optimum]:
        unfinished = [each for each in self._task.known_optima if not each.converged]
        return self._distinct([*self.ended, *(each.optimum for each in self.running), *unfinished])

    def is_open(self, outcome: Outcome) -> bool:
        """Whether no refiner has had this point, or a better one in its basin."""
        row = self._archive.row(outcome.x)
        return row is not None and len(self._open(np.array([row]))) > 0

    def next_start(self) -> Outcome | None:
        """The best open point with no better one close by, as in multi-level single linkage."""
        archive = self._archive
        order = archive.leaders(len(archive))
        places = np.flatnonzero(np.isin(order, self._open(order)))[:_CANDIDATES]
        if not len(places):
            return None
        rivals = np.union1d(places, np.linspace(0, places[-1], min(_RIVALS, places[-1] + 1)).astype(int))
        gaps = self._distances(archive.x[order[places]], archive.x[order[rivals]])
        alone = np.where(rivals < places[:, None], gaps, np.inf).min(axis=1) > self._linkage_distance()
        return archive.outcomes[order[places[alone.argmax()]]] if alone.any() else None

    def _open(self, rows: Integers) -> Integers:
        archive = self._archive
        rows = rows[~np.isin(rows, list(self._claimed))]
        settled = [(each.x, self._rank(each)) for each in self.ended if each.converged]
        for x, (violation, objective) in settled + [(each.at.x, (0.0, -np.inf)) for each in self.running]:
            # A point must be better by more than a stopping tolerance to reopen a basin.
            better = (archive.violation[rows] < 0.99 * violation) | (
                (archive.violation[rows] <= violation) & (archive.objective[rows] < objective)
            )
            gaps = cdist(archive.x[rows] * self._stretch, x[None] * self._stretch, "chebyshev")[:, 0]
            rows = rows[gaps > np.where(better, 0.02, 1.0)]
        return rows

    def _linkage_distance(self) -> float:
        """The radius of a ball that holds about log(N) of N even samples, capped for many dimensions."""
        n, count = self._task.space.dimension, max(len(self._archive) - len(self._claimed), 3)
        radius = math.exp((math.lgamma(1 + n / 2) + math.log(math.log(count) / count)) / n) / math.sqrt(
            math.pi
        )
        return min(radius, 0.2 * math.sqrt(n))

    def _distances(self, a: Matrix, b: Matrix) -> Matrix:
        unordered = self._task.space.categorical
        distances = cdist(a * ~unordered, b * ~unordered)
        if unordered.any():
            distances += cdist(a[:, unordered], b[:, unordered], "hamming") > 0
        return np.asarray(distances)

    def _together(self, a: Matrix, b: Matrix) -> Mask:
        return np.asarray(cdist(a * self._stretch, b * self._stretch, "chebyshev") <= 1)

    def _rank(self, optimum: Optimum) -> tuple[float, float]:
        row = self._archive.row(optimum.x)
        return (math.inf, math.inf) if row is None else self._archive.outcomes[row].rank

    def _distinct(self, optima: list[Optimum]) -> list[Optimum]:
        """The best of each basin, best first."""
        kept: list[Optimum] = []
        for each in sorted(optima, key=self._rank):
            if not kept or not self._together(each.x[None], np.array([other.x for other in kept])).any():
                kept.append(each)
        return kept
