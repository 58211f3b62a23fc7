"""Where simulations fail."""

import warnings

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import bdtrc

from ..arrays import Mask, Matrix, Vector
from ..surrogates.kriging.correlations import Gaussian
from .archive import Archive

_HISTORY = 200  # evaluations in the test for clustering, whose cost is quadratic in them
_SIGNIFICANCE = 0.03  # of that test; below the usual 5%, as it is repeated after every evaluation
_MAX_RANDOM_RATE = 0.35  # above it most failures have a failed neighbour anyway, and the test has no power
_RECENT = 8  # evaluations in the failure rate: few, so that the margin follows it quickly
_SLACK_PENALTY = 1e3  # the classifier's C: large, for a nearly hard margin
_MAX_ITERATIONS = 20_000  # bounds the cost of a fit to classes that overlap
_SAFE_MARGIN = 0.6  # nearer to the last successes, at 1, than to the estimated boundary, at 0


def failures_are_clustered(archive: Archive) -> bool:
    """Whether failures lie next to each other more often than chance has it, or are too many to tell.

    A node that crashes now and then says nothing about the design, and no region should be shunned for it.
    """
    if archive.failures < 2:
        return False
    x, failed = archive.x[-_HISTORY:], np.isinf(archive.violation[-_HISTORY:])
    count = int(failed.sum())
    if count < 2:
        return True  # they have been avoided for so long
    chance = (count - 1) / (len(x) - 1)
    distances = cdist(x[failed], x)
    distances[np.arange(count), failed] = np.inf
    pairs = int(failed[distances.argmin(axis=1)].sum())
    return chance > _MAX_RANDOM_RATE or bool(pairs and bdtrc(pairs - 1, count, chance) < _SIGNIFICANCE)


def recent_failure_rate(archive: Archive) -> float:
    return float(np.isinf(archive.violation[-_RECENT:]).sum() / _RECENT)


class FailureModel:
    """A support vector classifier, given points of both kinds.

    Its margin is about +1 at the successes nearest to failures, and -1 at those failures. Proposals keep
    the margin `safe`, which grows with the `rate` at which they have been failing.
    """

    def __init__(self, x: Matrix, failed: Mask, length_scale: float, rate: float) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.svm import SVC

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            classifier = SVC(C=_SLACK_PENALTY, gamma=0.5, max_iter=_MAX_ITERATIONS).fit(
                x / length_scale, ~failed
            )
        self._length_scale, self.safe = length_scale, _SAFE_MARGIN + rate
        self._support, self._weights = classifier.support_vectors_, classifier.dual_coef_[0]
        self._offset = float(classifier.intercept_[0])

    def margin(self, x: Matrix) -> Vector:
        """Positive at the points (k, n) where a simulation should succeed."""
        return np.asarray(
            self._offset + Gaussian().matrix(x / self._length_scale, self._support) @ self._weights
        )

    def margin_gradients(self, x: Matrix) -> Matrix:
        return (
            Gaussian().pull(x / self._length_scale, self._support, self._weights[None]) / self._length_scale
        )
