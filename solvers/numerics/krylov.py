"""Linear systems with a block Jacobian: GMRES, preconditioned by its LU or by that of an earlier one."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lstsq
from scipy.sparse import bsr_array

from globalopt.plugin import Matrix, SimulationError, Vector

from .frontal import Elimination, Factors

# A factorization costs about as much as 25 iterations, and then serves several steps.
_LAGGED_ITERATIONS = 8
_USABLE_REMAINDER = 0.3
_EXACT_TOLERANCE = 1e-11
_EXACT_ITERATIONS = 40

Operator = Callable[[Vector], Vector]


def gmres(
    times: Operator, precondition: Operator, right: Vector, tolerance: float, limit: int
) -> tuple[Vector, float]:
    """A solution and its remainder relative to `right`, after at most `limit` iterations.

    It is the flexible form, which a preconditioner that rounds to single precision needs, and SciPy's `gmres` is not.
    """
    size = float(np.linalg.norm(right))
    if size == 0:
        return np.zeros_like(right), 0.0
    basis, directions = np.empty((limit + 1, len(right))), np.empty((limit, len(right)))
    hessenberg = np.zeros((limit + 1, limit))
    basis[0] = right / size
    for count in range(1, limit + 1):
        directions[count - 1] = precondition(basis[count - 1])
        image = times(directions[count - 1])
        if not np.isfinite(image).all():
            return np.zeros_like(right), 1.0
        for _ in range(2):  # once leaves too much when the preconditioner is nearly exact
            overlap = basis[:count] @ image
            image -= overlap @ basis[:count]
            hessenberg[:count, count - 1] += overlap
        hessenberg[count, count - 1] = length = np.linalg.norm(image)
        small, target = hessenberg[: count + 1, :count], np.eye(count + 1)[0]
        weights = lstsq(small, target)[0]
        remainder = float(np.linalg.norm(small @ weights - target))
        if remainder <= tolerance or length == 0:
            break
        basis[count] = image / length
    return size * (weights @ directions[:count]), remainder


class KrylovSolver:
    """Keeps its factors from step to step, and from design to design, while they still work."""

    def __init__(self, elimination: Elimination) -> None:
        self._elimination = elimination
        self._factors: Factors | None = None

    def forget(self) -> None:
        self._factors = None

    def approximately(self, matrix: bsr_array, right: Matrix, weights: Matrix, tolerance: float) -> Matrix:
        """Solves until the remainder, times `weights` by node or by entry, has fallen by `tolerance`."""
        scale = np.broadcast_to(weights, right.shape).ravel()

        def iterate(factors: Factors) -> tuple[Vector, float]:
            return gmres(
                lambda x: scale * (matrix @ x),
                lambda x: factors.solve(x / scale),
                scale * right.ravel(),
                tolerance,
                _LAGGED_ITERATIONS,
            )

        remainder = 1.0
        if self._factors is not None:
            solution, remainder = iterate(self._factors)
        if remainder > _USABLE_REMAINDER:
            solution, remainder = iterate(self._factorize(matrix))
        if remainder > tolerance:
            self.forget()
        return solution.reshape(right.shape)

    def exactly(self, matrix: bsr_array) -> "RefinedFactors":
        return RefinedFactors(self, matrix)

    def _factorize(self, matrix: bsr_array, precision: DTypeLike = np.float32) -> Factors:
        self.forget()  # the factors are most of the memory in use
        self._factors = factors = Factors(self._elimination, matrix.data, precision)
        return factors


class RefinedFactors:
    """A `Factorization` that iterates to double precision. Its factors are single, unless those do not converge."""

    def __init__(self, solver: KrylovSolver, matrix: bsr_array) -> None:
        self._solver, self._matrix, self._factors = solver, matrix, solver._factorize(matrix)

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        matrix = self._matrix.T if trans == "T" else self._matrix
        # Without weights the equations of the smallest cells would not count.
        weights = np.ones(len(rhs)) if trans == "T" else 1 / _row_sizes(matrix)
        columns = [
            self._refined(matrix, right, weights, trans == "T") for right in np.reshape(rhs, (len(rhs), -1)).T
        ]
        return np.column_stack(columns).reshape(rhs.shape)

    def _refined(self, matrix: bsr_array, right: Vector, weights: Vector, transpose: bool) -> Vector:
        while True:
            solution, remainder = gmres(
                lambda x: weights * (matrix @ x),
                lambda x: self._factors.solve(x / weights, transpose),
                weights * right,
                _EXACT_TOLERANCE,
                _EXACT_ITERATIONS,
            )
            if remainder <= 100 * _EXACT_TOLERANCE:
                return solution
            if self._factors.precision == np.float64:
                raise SimulationError("the state Jacobian is singular, or nearly so.")
            self._factors = self._solver._factorize(self._matrix, np.float64)


def _row_sizes(matrix: bsr_array) -> Vector:
    sums = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1]).sum(axis=2).ravel()
    return np.where(sums > 0, sums, 1.0)
