"""Radial basis functions, with the four kernels of Peter et al."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import qr
from scipy.spatial.distance import cdist
from scipy.special import xlogy

from ..arrays import Matrix, Vector
from ..errors import InputError, suggestion
from .polynomial import DEGREE_WEIGHT, Monomials
from .refitted import Refitted

Curve: TypeAlias = Callable[[Matrix], Matrix]

# Each kernel and its derivative, as functions of s = (r / width)^2. The multiquadric's sign changes only its
# weights, and makes it definite as the others are.
KERNELS: dict[str, tuple[Curve, Curve]] = {
    "thin-plate": (lambda s: xlogy(s, s) / 2, lambda s: (np.log(np.maximum(s, 1e-300)) + 1) / 2),
    "gaussian": (lambda s: np.exp(-s / 2), lambda s: -np.exp(-s / 2) / 2),
    "multiquadric": (lambda s: -np.sqrt(1 + s), lambda s: -0.5 / np.sqrt(1 + s)),
    "inverse-multiquadric": (lambda s: (1 + s) ** -0.5, lambda s: -0.5 * (1 + s) ** -1.5),
}
MAX_POINTS = 5000
_WIDTHS = (0.125, 0.25, 0.5, 1.0, 2.0)  # over the typical distance between points
_NUGGET = 1e-11  # just enough to keep a wide kernel's matrix regular
_QUADRATIC_POINTS = 0.6  # times (n + 1)(n + 2): a fifth more points than a quadratic has terms


class RadialBasis(Refitted):
    """Interpolates, on top of a polynomial that is quadratic once there are points enough.

    Unless a `width` is given, it is the one with the least leave-one-out error. SciPy's interpolator gives
    neither that error nor gradients.
    """

    def __init__(self, kernel: str = "thin-plate", width: float | None = None) -> None:
        super().__init__()
        if kernel not in KERNELS:
            raise InputError(f'kernel "{kernel}" is unknown. {suggestion(str(kernel), KERNELS)}')
        if width is not None and not width > 0:
            raise InputError(f"a kernel's width must be above zero, not {width!r}.")
        self._kernel, self._given_width = kernel, width

    def _train(self, x: Matrix, y: Vector, gradients: Matrix) -> None:
        count, n = x.shape
        if count > MAX_POINTS:
            raise InputError(
                f'"rbf" takes at most {MAX_POINTS} points, not {count}. "kriging" takes any number.'
            )
        self._basis = Monomials(n, 2 if count > _QUADRATIC_POINTS * (n + 1) * (n + 2) + 1 else 1)
        terms = self._basis(x)
        # Points on a plane, or on two levels of an axis, leave some terms undetermined.
        triangle, columns = qr(terms * DEGREE_WEIGHT**self._basis.degrees, mode="r", pivoting=True)
        columns = columns[: np.count_nonzero(np.abs(triangle.diagonal()) > 1e-9 * abs(triangle[0, 0]))]
        squared = cdist(x, x, "sqeuclidean")
        widths = np.sqrt(squared.mean()) * np.array((1.0,) if self._kernel == "thin-plate" else _WIDTHS)
        fits = [
            (*_solve(KERNELS[self._kernel][0](squared / width**2), terms[:, columns], y), width)
            for width in ([self._given_width] if self._given_width else widths)
        ]
        _, solution, self._width = min(fits, key=lambda fit: fit[0])
        self._weights, self._coefficients = solution[:count], np.zeros(terms.shape[1])
        self._coefficients[columns] = solution[count:]

    def _mean(self, x: Matrix) -> Vector:
        bumps = KERNELS[self._kernel][0](cdist(x, self._x, "sqeuclidean") / self._width**2)
        return np.asarray(bumps @ self._weights + self._basis(x) @ self._coefficients)

    def _mean_gradient(self, x: Matrix) -> Matrix:
        slopes = KERNELS[self._kernel][1](cdist(x, self._x, "sqeuclidean") / self._width**2) * self._weights
        bumps = 2 * (x * slopes.sum(axis=1, keepdims=True) - slopes @ self._x) / self._width**2
        return np.asarray(bumps + self._basis.gradient(x, self._coefficients))


def _solve(kernel: Matrix, terms: Matrix, y: Vector) -> tuple[float, Vector]:
    """The leave-one-out error by Rippa's formula, and the weights followed by the coefficients."""
    count, extra = terms.shape
    system = np.block([[kernel + _NUGGET * np.eye(count), terms], [terms.T, np.zeros((extra, extra))]])
    right = np.vstack([np.column_stack([y, np.eye(count)]), np.zeros((extra, count + 1))])
    solved = np.linalg.solve(system, right)
    errors = solved[:count, 0] / np.maximum(np.abs(solved[:, 1:].diagonal()), 1e-100)
    return float(np.linalg.norm(errors)), solved[:, 0]
