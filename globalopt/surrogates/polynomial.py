"""Polynomial response surfaces."""

import math
from itertools import combinations_with_replacement

import numpy as np

from ..arrays import Matrix, Vector
from ..errors import InputError
from .refitted import Refitted

MAX_TERMS = 50_000
DEGREE_WEIGHT = 0.2  # below 1, so that where the data leave a choice, terms of low degree explain them


class Monomials:
    """All products of up to `degree` coordinates, each mapped from [0, 1] to [-1, 1]."""

    def __init__(self, dimension: int, degree: int) -> None:
        if (count := math.comb(dimension + degree, degree)) > MAX_TERMS:
            raise InputError(
                f"a polynomial of degree {degree} in {dimension} variables has {count} terms, "
                f"and the limit is {MAX_TERMS}. Lower the degree."
            )
        # Factor 0 is the constant 1, which makes up the terms of lower degree.
        self._factors = np.array(list(combinations_with_replacement(range(dimension + 1), degree)), np.int64)
        self.degrees = np.count_nonzero(self._factors, axis=1)

    def __call__(self, x: Matrix) -> Matrix:
        return np.asarray(_padded(x)[:, self._factors].prod(axis=2))

    def gradient(self, x: Matrix, coefficients: Vector) -> Matrix:
        padded = _padded(x)
        total = np.zeros(padded.shape)
        for place, factor in enumerate(self._factors.T):
            others = padded[:, np.delete(self._factors, place, axis=1)].prod(axis=2)
            np.add.at(total.T, factor, (others * coefficients).T)
        return 2 * total[:, 1:]


def _padded(x: Matrix) -> Matrix:
    return np.hstack([np.ones((len(x), 1)), 2 * x - 1])


class Polynomial(Refitted):
    """Least squares. With fewer points than terms, the lower degrees explain what they can."""

    def __init__(self, degree: int = 2) -> None:
        super().__init__()
        if not isinstance(degree, int) or degree < 1:
            raise InputError(f"a polynomial's degree must be a whole number from 1 up, not {degree!r}.")
        self._degree = degree

    def _train(self, x: Matrix, y: Vector, gradients: Matrix) -> None:
        self._basis = Monomials(x.shape[1], self._degree)
        weights = DEGREE_WEIGHT**self._basis.degrees
        self._coefficients = weights * np.linalg.lstsq(self._basis(x) * weights, y, rcond=1e-12)[0]

    def _mean(self, x: Matrix) -> Vector:
        return np.asarray(self._basis(x) @ self._coefficients)

    def _mean_gradient(self, x: Matrix) -> Matrix:
        return self._basis.gradient(x, self._coefficients)
