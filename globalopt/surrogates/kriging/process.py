"""A Gaussian process with a constant trend and fixed parameters, conditioned on values and slopes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.spatial.distance import cdist

from ...arrays import Integers, Matrix, Vector
from .correlations import Correlation, Radial

MIN_NUGGET = 1e-12


@dataclass(frozen=True, eq=False)
class Parameters:
    """The nuggets are the noise of values and of slopes, as shares of their variance."""

    correlation: Correlation
    length_scales: Vector
    nugget: float = 1e-8
    slope_nugget: float = 1e-6


@dataclass(frozen=True, eq=False)
class Slopes:
    """Derivatives `values` (q,) along `directions` (q, n), at the data points numbered `owners` (q,)."""

    owners: Integers
    directions: Matrix
    values: Vector


def cholesky(matrix: Matrix) -> Matrix:
    """The lower factor, with as little added to the diagonal as makes one exist."""
    factor, failed = dpotrf(matrix, lower=True)
    jitter = 1e-14
    while failed:
        if jitter > 1e3:
            raise np.linalg.LinAlgError("the covariance matrix is not finite")
        jitter *= 30
        diagonal = np.abs(matrix.diagonal())
        factor, failed = dpotrf(matrix + np.diag(jitter * (diagonal + 1e-3 * diagonal.mean())), lower=True)
    return np.asarray(factor)


def forward(factor: Matrix, right: Matrix) -> Matrix:
    return np.asarray(dtrtrs(factor, right, lower=True)[0])


def backward(factor: Matrix, right: Matrix) -> Matrix:
    return np.asarray(dtrtrs(factor, right, lower=True, trans=1)[0])


class _SlopeRows:
    """Covariances that involve slopes, in scaled coordinates, with directions of unit length there."""

    def __init__(self, parameters: Parameters, points: Matrix, slopes: Slopes) -> None:
        assert isinstance(parameters.correlation, Radial)
        self._profile, self._points, self._owners = parameters.correlation.profile, points, slopes.owners
        directions = slopes.directions / parameters.length_scales
        self.lengths = np.linalg.norm(directions, axis=1)
        self._directions = directions / self.lengths[:, None]
        self._own = np.einsum("qn,qn->q", points[self._owners], self._directions)

    def with_values(self, z: Matrix) -> Matrix:
        first = self._profile(cdist(z, self._points, "sqeuclidean"), 1)[:, self._owners]
        return np.asarray(-2 * first * (z @ self._directions.T - self._own))

    def with_slopes(self) -> Matrix:
        squared, owners = cdist(self._points, self._points, "sqeuclidean"), self._owners
        along = (self._points @ self._directions.T - self._own)[owners]
        first, second = (self._profile(squared, order)[owners][:, owners] for order in (1, 2))
        return np.asarray(4 * second * along * along.T - 2 * first * (self._directions @ self._directions.T))

    def pull(self, z: Matrix, weights: Matrix) -> Matrix:
        squared = cdist(z, self._points, "sqeuclidean")
        first, second = (weights * self._profile(squared, order)[:, self._owners] for order in (1, 2))
        curvature = -4 * second * (z @ self._directions.T - self._own)
        toward = curvature.sum(axis=1)[:, None] * z - curvature @ self._points[self._owners]
        return np.asarray(toward - 2 * first @ self._directions)


@dataclass(frozen=True, eq=False)
class Process:
    """Its rows are the slopes, then the values, so that a new value extends the factor at its end."""

    parameters: Parameters
    points: Matrix  # divided by the length scales
    factor: Matrix
    whitened: Matrix  # the factor's inverse times the columns (trend, data)
    slope_rows: _SlopeRows | None = None
    fixed_variance: float | None = None

    @classmethod
    def condition(
        cls, parameters: Parameters, x: Matrix, y: Vector, slopes: Slopes | None = None
    ) -> "Process":
        points = x / parameters.length_scales
        covariance = parameters.correlation.matrix(points, points)
        covariance.flat[:: len(x) + 1] += parameters.nugget
        columns, rows = np.column_stack([np.ones(len(y)), y]), None
        if slopes is not None:
            rows = _SlopeRows(parameters, points, slopes)
            among, across = rows.with_slopes(), rows.with_values(points)
            among.flat[:: len(among) + 1] *= 1 + parameters.slope_nugget
            covariance = np.block([[among, across.T], [across, covariance]])
            columns = np.vstack([np.outer(slopes.values / rows.lengths, [0.0, 1.0]), columns])
        factor = cholesky(covariance)
        return cls(parameters, points, factor, forward(factor, columns), rows)

    def extended(self, x: Matrix, y: Vector | None = None) -> "Process":
        """With more points, by a Cholesky update. Without `y` they are taken to be as predicted."""
        points = x / self.parameters.length_scales
        below = forward(self.factor, self._covariances(points).T).T
        remainder = self.parameters.correlation.matrix(points, points) - below @ below.T
        remainder.flat[:: len(x) + 1] += max(self.parameters.nugget, 1e-10)
        corner, old = cholesky(remainder), len(self.factor)
        factor = np.zeros((old + len(x), old + len(x)), order="F")
        factor[:old, :old], factor[old:, :old], factor[old:, old:] = self.factor, below, corner
        values = self.trend + below @ self._residual if y is None else y
        fresh = forward(corner, np.column_stack([np.ones(len(x)), values]) - below @ self.whitened)
        return replace(
            self,
            points=np.vstack([self.points, points]),
            factor=factor,
            whitened=np.vstack([self.whitened, fresh]),
            fixed_variance=self.variance if y is None else None,
        )

    @cached_property
    def trend(self) -> float:
        ones, data = self.whitened.T
        return float(ones @ data / (ones @ ones))

    @cached_property
    def _residual(self) -> Vector:
        return np.asarray(self.whitened[:, 1] - self.trend * self.whitened[:, 0])

    @cached_property
    def weights(self) -> Vector:
        return backward(self.factor, self._residual)

    @cached_property
    def variance(self) -> float:
        """The most likely process variance; for constant data, a token one that still ranks empty places."""
        return self.fixed_variance or max(float(self._residual @ self._residual) / len(self.factor), 1e-24)

    @property
    def deviance(self) -> float:
        """Minus the log likelihood, up to a constant."""
        units = 0.0 if self.slope_rows is None else np.log(self.slope_rows.lengths).sum()
        spread = 0.5 * len(self.factor) * np.log(self.variance)
        return float(spread + np.log(self.factor.diagonal()).sum() + units)

    def predict(self, x: Matrix) -> tuple[Vector, Vector]:
        return self._moments(x / self.parameters.length_scales)[:2]

    def predict_with_gradients(self, x: Matrix) -> tuple[Vector, Vector, Matrix, Matrix]:
        """Mean, variance, and the gradient of each."""
        z, ones = x / self.parameters.length_scales, self.whitened[:, 0]
        mean, variance, reduced = self._moments(z)
        shortfall = (1 - ones @ reduced) / (ones @ ones)
        weights = backward(self.factor, reduced + np.outer(ones, shortfall)).T
        both = np.vstack([np.broadcast_to(self.weights, weights.shape), -2 * self.variance * weights])
        pulled = self._pull(np.vstack([z, z]), both) / self.parameters.length_scales
        return mean, variance, pulled[: len(x)], pulled[len(x) :]

    def _moments(self, z: Matrix) -> tuple[Vector, Vector, Matrix]:
        covariances, ones = self._covariances(z), self.whitened[:, 0]
        reduced = forward(self.factor, covariances.T)
        share = 1 - np.einsum("mk,mk->k", reduced, reduced) + (1 - ones @ reduced) ** 2 / (ones @ ones)
        return self.trend + covariances @ self.weights, self.variance * np.maximum(share, 1e-16), reduced

    def _covariances(self, z: Matrix) -> Matrix:
        values = self.parameters.correlation.matrix(z, self.points)
        return values if self.slope_rows is None else np.hstack([self.slope_rows.with_values(z), values])

    def _pull(self, z: Matrix, weights: Matrix) -> Matrix:
        first = len(self.factor) - len(self.points)
        pulled = self.parameters.correlation.pull(z, self.points, weights[:, first:])
        return pulled if self.slope_rows is None else pulled + self.slope_rows.pull(z, weights[:, :first])
