"""The evaluations around a trust region's centre, and the models that are fitted to them."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Integers, Matrix, Vector
from ...strategy.archive import Archive, smallest, spaced
from ...strategy.base import CONSTRAINTS, OBJECTIVE, Outcome
from . import tuning
from .boundary import Boundary, BoundaryModel
from .local_model import Fit, LocalModel, Neighbourhood
from .region import Region

_WARPED = -1  # less a response's index, for its second fit


@dataclass(frozen=True, eq=False)
class Nearby:
    """Offsets from the centre in the region's coordinates, the nearest first."""

    successes: Matrix
    rows: Integers  # of the successes, in the archive
    failures: Matrix


class Surroundings:
    """Follows the part of an archive that lies near a region, so that a step's cost does not grow with it."""

    def __init__(self, archive: Archive, region: Region, start: Outcome, shrink: bool) -> None:
        """With `shrink`, shrinks the region if earlier work has already closed in on the start."""
        self.archive, self.region, n = archive, region, region.dimension
        self.has_news = False  # whether one of the refiner's own outcomes came since the last fit
        wanted = tuning.POINTS_PER_COEFFICIENT * (n + 1) * (n + 2) / 2 + 2 * n + 3
        self._window = int(min(wanted, max(tuning.MAX_POINTS, tuning.POINTS_PER_VARIABLE * n)))
        self._shares: dict[int, Vector] = {}
        self._seen, self.boundary = 0, Boundary()
        rows = self._new_rows(start)
        lengths, crowd = np.linalg.norm(region.locate(archive.x[rows] - start.x), axis=1), 3 * n + 2
        nearest = smallest(lengths, 5 * self._window)
        if shrink and len(nearest) > crowd:
            region.resize(region.radius * float(np.clip(2 * lengths[nearest[crowd]], 1e-6, 1.0)))
        # Where another refiner closed in, its many points say no more at this scale than one.
        self._rows = rows[nearest][
            spaced(region.locate(archive.x[rows[nearest]] - start.x), tuning.LEAST_SPACING)
        ]

    def nearby(self, centre: Outcome) -> Nearby:
        archive = self.archive
        rows = np.concatenate([self._rows, self._new_rows(centre)])
        z = self.region.locate(archive.x[rows] - centre.x)
        lengths = np.linalg.norm(z, axis=1)
        order = smallest(lengths, 4 * self._window)
        self._rows = rows[order]
        failed = np.isinf(archive.violation[self._rows])
        good = order[~failed & (lengths[order] > 0)][: self._window]
        failed &= self._rows >= self.boundary.since
        bad = order[failed & (lengths[order] < tuning.FAILURE_REACH)][: self._window]
        return Nearby(z[good], rows[good], z[bad])

    def model(self, centre: Outcome, near: Nearby, pending: Matrix) -> tuple[LocalModel, Integers]:
        """The model, and which of an outcome's values it holds. News updates its variances."""
        # Failed points count as pending: with no variance left there, no step returns to them.
        z = np.vstack([near.successes, pending, near.failures[: 2 * self.region.dimension]])
        around = Neighbourhood(z, len(near.rows), self.region.variable_directions)
        changes = self.archive.values(near.rows) - centre.values
        modelled = self._responses_in_play(centre, changes / around.lengths[: len(near.rows), None])
        fits = [self._fit(around, index, changes[:, index]) for index in modelled]
        if (changes[:, OBJECTIVE] > 0).any():
            fits[OBJECTIVE] = self._warp_if_likelier(around, fits[OBJECTIVE], changes[:, OBJECTIVE])
        for place, index in enumerate(modelled[CONSTRAINTS].tolist(), 1):
            fits[place] = self._pulled_in(around, index, fits[place], changes[:, index], centre.values[index])
        return LocalModel(around, fits), modelled

    def failure_model(self, near: Nearby) -> BoundaryModel | None:
        if not (len(near.failures) and self.boundary.is_assumed(self.archive)):
            return None
        z = np.vstack([np.zeros(self.region.dimension), near.successes, near.failures])
        failed = np.arange(len(z)) > len(near.successes)
        return BoundaryModel(z, failed, self.region.radius, self.boundary.test_due)

    def _new_rows(self, centre: Outcome) -> Integers:
        """Those told since the last look that agree with the centre on the held axes."""
        first, self._seen = self._seen, len(self.archive)
        held = ~self.region.free
        gaps = np.abs(self.archive.x[first:, held] - centre.x[held])
        return first + np.flatnonzero((gaps < 1e-12).all(axis=1))

    def _responses_in_play(self, centre: Outcome, slopes: Matrix) -> Integers:
        """The objective, the inequalities that a step could bring to their limit, and the equalities."""
        count, columns = len(centre.inequalities), np.arange(slopes.shape[1])[CONSTRAINTS]
        steepest = np.abs(slopes[:, columns[:count]]).max(axis=0)
        distances = -centre.inequalities / (steepest + 1e-100)
        near = smallest(distances, tuning.SPARE_CONSTRAINTS + self.region.dimension)
        near = np.sort(near[(distances[near] < tuning.CONSTRAINT_REACH) & (steepest[near] > 0)])
        return np.concatenate([[OBJECTIVE], columns[near], columns[count:]])

    def _fit(self, around: Neighbourhood, index: int, change: Vector) -> Fit:
        # With few variables, each outcome changes the picture more.
        update = self.has_news * min(1 + 6 // self.region.dimension, 3)
        rounds = update if index in self._shares else tuning.FIRST_FIT_ROUNDS
        fit = around.fit(change, self._shares.get(index), rounds)
        self._shares[index] = fit.shares
        return fit

    def _pulled_in(self, around: Neighbourhood, index: int, plain: Fit, change: Vector, level: float) -> Fit:
        """Tries a constraint with its large changes pulled in by asinh, which leaves those up to its limit.

        A stress or a deflection goes with a high power of a size, and its far values would set the slope here.
        """
        knee = max(float(np.quantile(abs(change), 0.25)), tuning.KNEE_LEVELS * abs(level))
        if not knee or abs(change).max() < tuning.LEAST_TAIL * knee or plain.is_simple:
            return plain
        warped = self._fit(around, _WARPED - index, knee * np.arcsinh(change / knee))
        return (
            warped
            if warped.deviance + np.log(np.hypot(1, change / knee)).sum() + 1 < plain.deviance
            else plain
        )

    def _warp_if_likelier(self, around: Neighbourhood, plain: Fit, change: Vector) -> Fit:
        """Tries the objective with its large rises pulled in by a logarithm, whose slope at the centre is 1."""
        knee = np.median(change[change > 0])
        logs = np.log1p(np.maximum(change, 0.0) / knee)
        warped = self._fit(around, _WARPED, np.where(change > 0, knee * logs, change))
        return warped if warped.deviance + logs.sum() + 1 < plain.deviance else plain
