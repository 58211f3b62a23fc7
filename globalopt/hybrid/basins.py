"""The basins that refiners have worked in, and where the next one should start."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Integers, Mask, Matrix, Vector
from ..refine.convergence import UNTESTED, is_settled
from ..strategy.archive import Archive, unclustered
from ..strategy.base import DESCENDING, Optimum, Outcome, Strategy, Task

_CANDIDATES, _RIVALS = 100, 1000  # starts, and better points to compare them with: they bound the cost
_SAME_POINT = 0.02  # of a basin's radius: a better point this close to an optimum is that optimum
_MAX_LINKAGE = 0.2  # times the root of the dimension: half the usual distance between two random points
OVERTAKEN = "it reached a known basin"


@dataclass(eq=False)
class Refinement:
    """One refiner's run. `at` is its current iterate."""

    refiner: Strategy
    label: str
    at: Outcome
    evaluations: int = 0
    dropped: str | None = None  # why it was stopped early

    def is_ahead_of(self, other: "Refinement") -> bool:
        """Iterates near a constraint are feasible by luck, so unless both are, the one with more work leads."""
        if self.at.feasible and other.at.feasible:
            return (self.at.objective, self.label) < (other.at.objective, other.label)
        return self.evaluations > other.evaluations

    @property
    def optimum(self) -> Optimum:
        found = next(iter(self.refiner.optima), Optimum(self.at.x, "", False, DESCENDING))
        return replace(found, origin=self.label, reason=self.dropped or found.reason)


class Basins:
    """Two points share a basin if no axis parts them by more than `radius`, nor a discrete one at all."""

    def __init__(self, task: Task, archive: Archive, radius: float) -> None:
        self._task, self._archive = task, archive
        self._stretch = np.where(task.space.continuous, 1 / radius, 2.0 * task.space.levels)
        self.running: list[Refinement] = []
        self.ended = [each for each in task.known_optima if each.reason != DESCENDING]
        self._interrupted = [each for each in task.known_optima if each.reason == DESCENDING]
        self._claimed: set[int] = set()
        self._untested: dict[str, Refinement] = {}

    def claim(self, x: Vector) -> None:
        """Marks an evaluated point as a refiner's own, and so no place to start another."""
        if (row := self._archive.row(x)) is not None:
            self._claimed.add(row)

    def begin(self, run: Refinement) -> None:
        self.claim(run.at.x)
        self.running.append(run)
        self._interrupted = []  # they are taken up anew from the store

    def end(self, run: Refinement) -> None:
        self.running.remove(run)
        if run.refiner.done == UNTESTED.reason:
            self._untested[run.label] = run
        self.ended = self._distinct([*self.ended, run.optimum])

    def reopen(self, run: Refinement) -> None:
        """Lets a refiner that has ended go on."""
        self.ended = [each for each in self.ended if each.origin != run.label]
        self.running.append(self._untested.pop(run.label))

    @property
    def untested(self) -> list[Refinement]:
        """The refiners of the listed optima that have postponed the test of convergence, best first."""
        return [self._untested[each.origin] for each in self.ended if each.origin in self._untested]

    def together(self, a: Vector, b: Vector) -> bool:
        return bool(self._gaps(a[None], b[None])[0, 0] <= 1)

    def holds(self, x: Vector) -> bool:
        """Whether a refiner has finished the basin of this point, or is in it."""
        centres = [each.x for each in self.ended if is_settled(each)] + [each.at.x for each in self.running]
        return bool(centres) and bool(self._gaps(x[None], np.array(centres)).min() <= 1)

    def is_beaten(self, run: Refinement) -> bool:
        """Whether it has come into the basin of a finished refiner or of one that is ahead of it."""
        others = [each.x for each in self.ended if self._rank(each) <= run.at.rank]
        others += [each.at.x for each in self.running if each.is_ahead_of(run)]
        return bool(others) and bool(self._gaps(run.at.x[None], np.array(others)).min() <= 1)

    @property
    def optima(self) -> list[Optimum]:
        return self._distinct([*self.ended, *(each.optimum for each in self.running), *self._interrupted])

    def is_open(self, outcome: Outcome) -> bool:
        """Whether no refiner has had this point, or a better one in its basin."""
        row = self._archive.row(outcome.x)
        return row is not None and row not in self._claimed and bool(self._outside(np.array([row]))[0])

    def next_start(self) -> Outcome | None:
        """The best open point with no better one close by, as in multi-level single linkage."""
        archive = self._archive
        order = archive.leaders(len(archive))
        places = np.flatnonzero(~np.isin(order, list(self._claimed)))[:_RIVALS]
        places = places[self._outside(order[places])][:_CANDIDATES]
        if not len(places):
            return None
        rivals = np.union1d(places, np.linspace(0, places[-1], min(_RIVALS, places[-1] + 1)).astype(int))
        gaps = self._distances(archive.x[order[places]], archive.x[order[rivals]])
        alone = np.where(rivals < places[:, None], gaps, np.inf).min(axis=1) > self._linkage_distance()
        return archive.outcomes[order[places[alone.argmax()]]] if alone.any() else None

    def _outside(self, rows: Integers) -> Mask:
        """Whether each row is clear of the refiners' basins, or better than the optimum found there."""
        archive, settled = self._archive, [each for each in self.ended if is_settled(each)]
        centres = [each.x for each in settled] + [each.at.x for each in self.running]
        if not centres:
            return np.ones(len(rows), bool)
        violation, objective = np.array([*map(self._rank, settled)] + [(0.0, -np.inf)] * len(self.running)).T
        better = (archive.violation[rows, None] <= violation) & (archive.objective[rows, None] < objective)
        return np.asarray(
            (self._gaps(archive.x[rows], np.array(centres)) > np.where(better, _SAME_POINT, 1)).all(axis=1)
        )

    def _linkage_distance(self) -> float:
        """The radius of a ball that holds about log(N) of N even samples, capped for many dimensions."""
        n, count = self._task.space.dimension, max(len(self._archive) - len(self._claimed), 3)
        radius = math.exp((math.lgamma(1 + n / 2) + math.log(math.log(count) / count)) / n) / math.sqrt(
            math.pi
        )
        return min(radius, _MAX_LINKAGE * math.sqrt(n))

    def _distances(self, a: Matrix, b: Matrix) -> Matrix:
        unordered = self._task.space.categorical
        distances = cdist(a * ~unordered, b * ~unordered)
        if unordered.any():
            distances += cdist(a[:, unordered], b[:, unordered], "hamming") > 0
        return np.asarray(distances)

    def _gaps(self, a: Matrix, b: Matrix) -> Matrix:
        """At most 1 between points that share a basin."""
        return np.asarray(cdist(a * self._stretch, b * self._stretch, "chebyshev"))

    def _rank(self, optimum: Optimum) -> tuple[float, float]:
        row = self._archive.row(optimum.x)
        return (math.inf, math.inf) if row is None else self._archive.outcomes[row].rank

    def _distinct(self, optima: list[Optimum]) -> list[Optimum]:
        """The best of each basin, best first."""
        if not optima:
            return []
        # One that gave way may lead by a hair within the constraints' tolerance, but has no multipliers.
        optima = sorted(optima, key=lambda each: (each.reason == OVERTAKEN, self._rank(each)))
        x = np.array([each.x for each in optima])
        return sorted(compress(optima, unclustered(self._gaps(x, x) <= 1)), key=self._rank)
