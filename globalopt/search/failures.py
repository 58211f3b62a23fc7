"""Where simulations fail."""

import warnings

from ..arrays import Mask, Matrix, Vector
from ..surrogates.kriging_correlations import Gaussian


class FailureModel:
    """A support vector classifier, given points of both kinds.

    Its margin is about +1 at the successes nearest to failures, and -1 at those failures. It is soft enough
    to overlook a lone failure among successes, as when a node crashes.
    """

    def __init__(self, x: Matrix, failed: Mask, length_scale: float) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.svm import SVC

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            classifier = SVC(C=1e3, gamma=0.5, max_iter=20_000).fit(x / length_scale, ~failed)
        self._length_scale = length_scale
        self._support, self._weights = classifier.support_vectors_, classifier.dual_coef_[0]
        self._offset = float(classifier.intercept_[0])

    def margin(self, x: Matrix) -> Vector:
        """Positive at the points (k, n) where a simulation should succeed."""
        return self._offset + Gaussian().matrix(x / self._length_scale, self._support) @ self._weights

    def margin_gradients(self, x: Matrix) -> Matrix:
        return (
            Gaussian().pull(x / self._length_scale, self._support, self._weights[None]) / self._length_scale
        )
