"""The boundary of a region where simulations fail, as the trust region sees it.

A step aimed at the estimated boundary fails half the time. So the estimate comes with its uncertainty, and steps
keep back by a multiple of that.
"""

import math

import numpy as np
from scipy.linalg.blas import dger
from scipy.special import erfcx

from ...arrays import Mask, Matrix, Vector
from ...strategy.archive import Archive
from ...strategy.failures import failures_are_clustered
from ...surrogates.kriging.correlations import Matern
from ...surrogates.kriging.process import cholesky, forward
from .region import Region

# Standard deviations by which a step keeps back, and by which its aim lies beyond the estimate. Both were chosen
# with `benchmarks.failure_regions --tuning`: with a caution of 1 a third of the steps fail, and with 2 they stall.
CAUTION, OPTIMISM = 1.5, 0.5
TEST_DEPTH = 1.5  # standard deviations beyond the estimate, where a true boundary makes success unlikely
SHRINK_RATE = 0.3  # of the log radius, over n: a step gives less than a bit about the boundary's n parameters
FINAL_RADIUS = 3e-4  # the boundary can only be bisected, so further digits would cost many steps each

_SCALE = 2.0  # the length scale in the unit box: a boundary is taken to curve about as a ball in the box does
_MIN_SCALE, _MAX_SCALE = 4.0, 30.0  # in radii: smooth over the region, yet able to follow a corner
_BLUR = 1e-3  # in radii: noise that keeps the fit regular
_SWEEPS, _MAX_POINTS = 4, 80  # they bound the cost of a fit
_FIRST_TEST, _TEST_GROWTH = 2, 3  # steps held back before a test; geometric, since each test costs a failure
_CONFIRMATIONS = 4  # failed tests; if a third of all simulations fail, chance does so once in 81 times
# Once a boundary has proved false, simulations are known to fail by chance, and the next one needs more proof.
_DOUBTFUL_GROWTH, _DOUBTFUL_CONFIRMATIONS = 1.5, 7
_STREAK = 2  # failures in a row that suggest a boundary; twice as many after each that proved false


class BoundaryModel:
    """A Gaussian process that is positive where simulations succeed, fitted by expectation propagation.

    `z` (m, n) are offsets from the centre in units of `radius`. The likelihood is a probit.
    """

    def __init__(self, z: Matrix, failed: Mask, radius: float, test_due: bool = False) -> None:
        self.test_due = test_due  # whether the next step is to cross it
        self._scale = float(np.clip(_SCALE / radius, _MIN_SCALE, _MAX_SCALE))
        nearest = np.argsort(np.linalg.norm(z, axis=1))[:_MAX_POINTS][::-1]
        self._z, signs = z[nearest] / self._scale, np.where(failed[nearest], -1.0, 1.0)
        prior, noise = Matern().matrix(self._z, self._z), (_BLUR / self._scale) ** 2
        covariance, mean = np.array(prior, order="F"), np.zeros(len(signs))
        precisions, shifts = np.zeros((2, len(signs)))
        for i in [*range(len(signs))] * _SWEEPS:
            if not 0 < covariance[i, i] * precisions[i] + 1e-300 < 1:
                continue  # rounding has spoilt this point's variance
            variance = 1 / (1 / covariance[i, i] - precisions[i])
            cavity = variance * (mean[i] / covariance[i, i] - shifts[i])
            spread = math.sqrt(abs(variance) + noise)
            score = signs[i] * cavity / spread
            hazard = math.sqrt(2 / math.pi) / erfcx(-min(score, 20.0) / math.sqrt(2))
            cut = min(max(hazard * (score + hazard), 0.0), 0.999) / spread**2
            precision = cut / (1 - cut * variance)
            shift = precision * cavity + signs[i] * hazard / spread * (1 + precision * variance)
            column, change = covariance[:, i].copy(), precision - precisions[i]
            damping = 1 / (1 + change * column[i])
            mean += column * damping * (shift - shifts[i] - change * mean[i])
            covariance = dger(-change * damping, column, column, a=covariance, overwrite_a=True)
            precisions[i], shifts[i] = precision, shift
        roots = np.sqrt(precisions)
        factor = cholesky(np.eye(len(roots)) + roots[:, None] * prior * roots)
        self._reduction = forward(factor, np.diag(roots))
        self._weights = self._reduction.T @ forward(factor, shifts / np.maximum(roots, 1e-150))

    def margin(self, z: Vector, caution: float) -> tuple[float, Vector]:
        """The mean less `caution` standard deviations, and its gradient. It changes by about 1 over a radius."""
        x = z[None] / self._scale
        covariances = Matern().matrix(x, self._z)[0]
        reduced = self._reduction @ covariances
        std = math.sqrt(max(1 - reduced @ reduced, 0.0) + (_BLUR / self._scale) ** 2)
        weights = self._weights + caution / std * reduced @ self._reduction
        value = self._scale * float(covariances @ self._weights - caution * std)
        return value, Matern().pull(x, self._z, weights[None])[0]


class Boundary:
    """Whether failures are taken to mark a region. A node that crashes now and then marks none.

    Steps that keep inside a boundary cannot show that it is false, so now and then one is sent across it.
    """

    def __init__(self) -> None:
        self._assumed = False
        self.since = 0  # failures in the archive's earlier rows were by chance
        self._confirmations = 0  # steps across it that failed
        self.test_due = self._in_the_way = False
        self._streak = self._held_back = 0
        self._next_test, self._telling_streak = _FIRST_TEST, _STREAK
        self._widest = 0.0  # the largest radius of a step that it held back

    def is_assumed(self, archive: Archive) -> bool:
        self._assumed = self._assumed or (not self.since and failures_are_clustered(archive))
        return self._assumed

    @property
    def is_reached(self) -> bool:
        """Whether it stands in the way of the latest step, and has passed its tests."""
        return self._in_the_way and self._confirmations >= (
            _DOUBTFUL_CONFIRMATIONS if self.since else _CONFIRMATIONS
        )

    def record(self, failed: bool, held_back: bool, crosses: bool, archive: Archive, region: Region) -> None:
        """Takes a step's outcome. If the boundary proves false, the region regains the size that it lost to it."""
        self._in_the_way = held_back or (crosses and failed)
        self._streak = self._streak + 1 if failed else 0
        self._held_back += held_back
        self._widest = max(self._widest, held_back * region.radius)
        self._assumed |= self._streak >= self._telling_streak
        if crosses:
            self.test_due, self._confirmations = False, self._confirmations + 1
            if not failed:
                self._assumed, self.since, self._confirmations = False, len(archive), 0
                self._held_back, self._next_test = 0, _FIRST_TEST
                region.resize(max(region.radius, self._widest))
                self._widest, self._telling_streak = 0.0, 2 * self._telling_streak
        elif self._held_back >= self._next_test:
            growth = _DOUBTFUL_GROWTH if self.since else _TEST_GROWTH
            self.test_due, self._next_test = True, math.ceil(growth * self._next_test)
