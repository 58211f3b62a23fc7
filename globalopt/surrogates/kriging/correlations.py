"""Correlations between points whose coordinates are already divided by their length scales."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ...arrays import Matrix, Vector


class Correlation(ABC):
    shape: tuple[float, ...] = ()  # its own parameters, which are fitted; the class is built from them
    shape_bounds: tuple[tuple[float, float], ...] = ()

    def shape_gradient(self, points: Matrix, weights: Matrix) -> Vector:
        """The gradient of sum(weights * matrix(points, points)) with respect to `shape`."""
        return np.zeros(0)

    @abstractmethod
    def matrix(self, a: Matrix, b: Matrix) -> Matrix:
        """Correlations (k, m) between a (k, n) and b (m, n)."""

    @abstractmethod
    def pull(self, a: Matrix, b: Matrix, weights: Matrix) -> Matrix:
        """The gradient (k, n) of sum(weights * matrix(a, b)) with respect to a."""


class Radial(Correlation):
    """A function of the squared distance. These are smooth enough to take gradients as data."""

    @abstractmethod
    def profile(self, squared: Matrix, order: int = 0) -> Matrix:
        """The correlation, or its first or second derivative with respect to the squared distance."""

    def matrix(self, a: Matrix, b: Matrix) -> Matrix:
        return self.profile(cdist(a, b, "sqeuclidean"))

    def pull(self, a: Matrix, b: Matrix, weights: Matrix) -> Matrix:
        weighted = 2 * weights * self.profile(cdist(a, b, "sqeuclidean"), 1)
        return np.asarray(weighted.sum(axis=1)[:, None] * a - weighted @ b)


class Gaussian(Radial):
    def profile(self, squared: Matrix, order: int = 0) -> Matrix:
        # The floor keeps clear of subnormal numbers, which are slow.
        return np.asarray((-0.5) ** order * np.exp(np.maximum(-0.5 * squared, -80.0)))


class Matern(Radial):
    """Smoothness 5/2."""

    def profile(self, squared: Matrix, order: int = 0) -> Matrix:
        # In place: on large matrices, allocating temporaries costs more than the arithmetic.
        r = 5 * squared
        np.minimum(np.sqrt(r, out=r), 80.0, out=r)
        if order == 0:
            result = r / 3
            result += 1
            result *= r
            result += 1
        elif order == 1:
            result = 1 + r
            result *= -5 / 6
        else:
            result = np.full_like(r, 25 / 12)
        result *= np.exp(np.negative(r, out=r), out=r)
        return np.asarray(result)


class Product(Correlation):
    """A product of one factor for each axis."""

    @abstractmethod
    def factor(self, distance: Matrix) -> Matrix: ...

    @abstractmethod
    def log_slope(self, distance: Matrix) -> Matrix:
        """The derivative of the factor's logarithm; anything finite where the factor is zero."""

    def matrix(self, a: Matrix, b: Matrix) -> Matrix:
        product = np.ones((len(a), len(b)))
        for left, right in zip(a.T, b.T, strict=True):
            product *= self.factor(np.abs(left[:, None] - right))
        return product

    def pull(self, a: Matrix, b: Matrix, weights: Matrix) -> Matrix:
        weighted = weights * self.matrix(a, b)

        def along(left: Vector, right: Vector) -> Vector:
            offset = left[:, None] - right
            return np.asarray((weighted * np.sign(offset) * self.log_slope(np.abs(offset))).sum(axis=1))

        return np.column_stack([along(left, right) for left, right in zip(a.T, b.T, strict=True)])


class PowerExponential(Product):
    """exp(-sum |d|^power): rougher than the Gaussian for any power below 2."""

    shape_bounds = ((1.0, 2.0),)  # below 1 a prediction's slope is infinite at the data

    def __init__(self, power: float = 1.9) -> None:
        self._power, self.shape = power, (power,)

    def shape_gradient(self, points: Matrix, weights: Matrix) -> Vector:
        weighted, total = weights * self.matrix(points, points), 0.0
        for column in points.T:
            distance = np.abs(column[:, None] - column)
            total -= np.sum(weighted * xlogy(distance**self._power, distance))
        return np.array([total])

    def factor(self, distance: Matrix) -> Matrix:
        return np.exp(-(distance**self._power))

    def log_slope(self, distance: Matrix) -> Matrix:
        return np.asarray(-self._power * distance ** (self._power - 1))


class CubicSpline(Product):
    """Two cubic pieces that meet at a fifth of the range, beyond which it is zero."""

    _RANGE = 5.0  # in length scales, so that it falls off about as the others do

    def factor(self, distance: Matrix) -> Matrix:
        t = np.minimum(distance / self._RANGE, 1.0)
        return np.asarray(np.where(t < 0.2, 1 - 15 * t * t * (1 - 2 * t), 1.25 * (1 - t) ** 3))

    def log_slope(self, distance: Matrix) -> Matrix:
        t = np.minimum(distance / self._RANGE, 1 - 1e-12)
        near = np.minimum(t, 0.2)
        inner = near * (90 * near - 30) / (1 - 15 * near * near * (1 - 2 * near))
        return np.asarray(np.where(t < 0.2, inner, -3 / (1 - t)) / self._RANGE)
