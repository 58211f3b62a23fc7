"""The evaluations around a trust region's centre, and the models that are fitted to them."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Integers, Mask, Matrix, Vector
from ...strategy.archive import Archive, smallest, spaced
from ...strategy.base import Outcome
from ...strategy.failures import FailureModel, failures_have_a_place, recent_failure_rate
from .local_model import Fit, LocalModel, Neighbourhood
from .region import Region

_MAX_POINTS = 120  # in a model, or two and a half for each variable if that is more
_SPARE_CONSTRAINTS = 40  # modelled beyond one for each variable
# In radii: how near a constraint's zero and a failure must be to matter, and the classifier's length scale.
_CONSTRAINT_REACH, _FAILURE_REACH, _FAILURE_SCALE = 4.0, 8.0, 2.0
_WARPED = -1  # in place of the objective's index, for its second fit


@dataclass(frozen=True, eq=False)
class Nearby:
    """Offsets from the centre in the region's coordinates, the nearest first."""

    successes: Matrix
    rows: Integers  # of the successes, in the archive
    failures: Matrix


class Surroundings:
    """Follows the part of an archive that lies near a region, so that a step's cost does not grow with it."""

    def __init__(self, archive: Archive, region: Region, free: Mask, start: Outcome, shrink: bool) -> None:
        """With `shrink`, shrinks the region if earlier work has already closed in on the start."""
        self._archive, self._region, self._held, n = archive, region, ~free, region.dimension
        # Half as many again as a quadratic has coefficients.
        self._window = int(min(0.75 * (n + 1) * (n + 2) + 2 * n + 3, max(_MAX_POINTS, 2.5 * n)))
        self._shares: dict[int, Vector] = {}
        self._seen = 0
        rows = self._new_rows(start)
        lengths, crowd = np.linalg.norm(region.locate(archive.x[rows] - start.x), axis=1), 3 * n + 2
        nearest = smallest(lengths, 5 * self._window)
        if shrink and len(nearest) > crowd:
            region.resize(region.radius * float(np.clip(2 * lengths[nearest[crowd]], 1e-6, 1.0)))
        # Where another refiner closed in, its many points say no more at this scale than one.
        self._rows = rows[nearest][spaced(region.locate(archive.x[rows[nearest]] - start.x), 0.1)]

    def nearby(self, centre: Outcome) -> Nearby:
        archive = self._archive
        rows = np.concatenate([self._rows, self._new_rows(centre)])
        z = self._region.locate(archive.x[rows] - centre.x)
        lengths = np.linalg.norm(z, axis=1)
        order = smallest(lengths, 4 * self._window)
        self._rows = rows[order]
        failed = np.isinf(archive.violation[self._rows])
        good = order[~failed & (lengths[order] > 0)][: self._window]
        bad = order[failed & (lengths[order] < _FAILURE_REACH)][: self._window]
        return Nearby(z[good], rows[good], z[bad])

    def model(
        self, centre: Outcome, near: Nearby, pending: Matrix, learn: bool
    ) -> tuple[LocalModel, Integers]:
        """The model, and which of an outcome's values it holds. With `learn`, its variances take a step."""
        # A failed point will never be known, so doubt about it is no reason to go back.
        z = np.vstack([near.successes, pending, near.failures[: 2 * self._region.dimension]])
        around = Neighbourhood(z, len(near.rows), self._region.variable_directions)
        changes = self._archive.values(near.rows) - centre.values
        modelled = self._responses_in_play(centre, changes / around.lengths[: len(near.rows), None])
        fits = [self._fit(around, index, changes[:, index], learn) for index in modelled]
        if (changes[:, 0] > 0).any():
            fits[0] = self._warp_if_likelier(around, fits[0], changes[:, 0], learn)
        return LocalModel(around, fits), modelled

    def failure_model(self, near: Nearby) -> FailureModel | None:
        if not (len(near.failures) and failures_have_a_place(self._archive)):
            return None
        z = np.vstack([np.zeros(self._region.dimension), near.successes, near.failures])
        failed = np.arange(len(z)) > len(near.successes)
        return FailureModel(z, failed, _FAILURE_SCALE, recent_failure_rate(self._archive))

    def _new_rows(self, centre: Outcome) -> Integers:
        """Those told since the last look that agree with the centre on the held axes."""
        first, self._seen = self._seen, len(self._archive)
        gaps = np.abs(self._archive.x[first:, self._held] - centre.x[self._held])
        return first + np.flatnonzero((gaps < 1e-12).all(axis=1))

    def _responses_in_play(self, centre: Outcome, slopes: Matrix) -> Integers:
        """The objective, the inequalities that a step could bring to their limit, and the equalities."""
        count = len(centre.inequalities)
        steepest = np.abs(slopes[:, 1 : 1 + count]).max(axis=0)
        distances = -centre.inequalities / (steepest + 1e-100)
        near = smallest(distances, _SPARE_CONSTRAINTS + self._region.dimension)
        near = np.sort(near[(distances[near] < _CONSTRAINT_REACH) & (steepest[near] > 0)])
        return np.concatenate([[0], 1 + near, np.arange(1 + count, slopes.shape[1])])

    def _fit(self, around: Neighbourhood, index: int, change: Vector, learn: bool) -> Fit:
        # With few variables, each outcome changes the picture more.
        rounds = learn * min(1 + 6 // self._region.dimension, 3) if index in self._shares else 5
        fit = around.fit(change, self._shares.get(index), rounds)
        self._shares[index] = fit.shares
        return fit

    def _warp_if_likelier(self, around: Neighbourhood, plain: Fit, change: Vector, learn: bool) -> Fit:
        """Tries the objective with its large rises pulled in by a logarithm, whose slope at the centre is 1."""
        knee = np.median(change[change > 0])
        logs = np.log1p(np.maximum(change, 0.0) / knee)
        warped = self._fit(around, _WARPED, np.where(change > 0, knee * logs, change), learn)
        return warped if warped.deviance + logs.sum() + 1 < plain.deviance else plain
