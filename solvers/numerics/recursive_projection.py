"""Shroff and Keller's recursive projection method, for linear iterations that diverge or crawl.

The few modes at fault show in the iteration's own increments. Newton's method takes over in their span, and the plain
iteration goes on in the rest of the space.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import qr

from globalopt.plugin import Matrix, SimulationError, Vector

from .sparse import Factorization

_WINDOW = 8  # increments from which modes are taken
_SLOW = 0.1  # modes are added unless a window shrinks the increment by this factor
_DOMINANT = 1e-3  # a direction that is weaker than this, against the strongest, waits for a later window
_ROUNDING = 1e-9


def recursive_projection(
    linear: Callable[[Vector], Vector],
    constant: Vector,
    tolerance: float = 1e-13,
    iterations: int = 2000,
    modes: int = 200,
) -> Vector:
    """The fixed point of x <- linear(x) + constant. With `modes` = 0 it is the plain iteration."""
    x = np.zeros_like(constant)
    basis: Matrix = np.zeros((len(x), 0))
    images = basis
    newton: Matrix = np.zeros((0, 0))
    increments: list[Vector] = []
    for _ in range(iterations):
        defect = linear(x) + constant - x
        size, scale = np.linalg.norm(defect), np.linalg.norm(x)
        if size <= tolerance * scale:
            return x
        if not size < 1e100:
            break
        along = newton @ (basis.T @ defect)
        # The basis is never quite invariant, so what its step does to the rest is taken along.
        rest = defect + images @ along
        increments.append(rest - basis @ (basis.T @ rest))
        x = x + basis @ along + increments[-1]
        if len(increments) < _WINDOW:
            continue
        first, last = (np.linalg.norm(increments[index]) for index in (0, -1))
        if last >= first and size <= _ROUNDING * min(scale, np.linalg.norm(constant) / _ROUNDING**0.5):
            return x
        if last > _SLOW * first and basis.shape[1] < modes:
            new = _dominant(np.column_stack(increments[_WINDOW // 2 :]), basis)
            basis, images = np.hstack([basis, new]), np.column_stack([images, *map(linear, new.T)])
            newton = np.asarray(np.linalg.pinv(np.eye(basis.shape[1]) - basis.T @ images), float)
            if last > first:
                x = np.zeros_like(x)  # a diverged iterate has lost its digits
        increments = []
    raise SimulationError(
        f"the iteration on the approximate Jacobian did not converge, with {basis.shape[1]} modes projected out."
    )


def _dominant(increments: Matrix, basis: Matrix) -> Matrix:
    """Orthonormal directions, outside the basis, that make up most of the increments."""
    directions, triangle, _ = qr(increments - basis @ (basis.T @ increments), mode="economic", pivoting=True)
    strengths = np.abs(np.diag(triangle))
    return np.asarray(directions[:, strengths > _DOMINANT * strengths[0]])


class DefectCorrection(NamedTuple):
    """A `Factorization` of a matrix that is known by its products, from the factors of an approximation."""

    product: Callable[[Vector, bool], Vector]  # with the matrix, or if told so with its transpose
    approximation: Factorization

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        def linear(x: Vector) -> Vector:
            return x - self.approximation.solve(self.product(x, trans == "T"), trans)

        columns = np.reshape(rhs, (len(rhs), -1)).T
        solutions = [recursive_projection(linear, self.approximation.solve(each, trans)) for each in columns]
        return np.column_stack(solutions).reshape(rhs.shape)
