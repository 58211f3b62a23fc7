"""Linear systems with a block Jacobian: GMRES, preconditioned by an LU of it or of an earlier one."""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import lstsq
from scipy.sparse import bsr_array

from globalopt.plugin import Matrix, SimulationError, Vector

from .frontal import Elimination, Factors

logger = logging.getLogger(__name__)

# What a factorization costs, in iterations with its factors, by whether the matrix is lumped.
_COST = {True: 14, False: 30}
_ITERATIONS = 40
_EXACT_TOLERANCE = 1e-11

Operator = Callable[[Vector], Vector]


class Iterated(NamedTuple):
    solution: Vector
    remainder: float  # relative to the right side
    iterations: int


def gmres(times: Operator, precondition: Operator, right: Vector, tolerance: float, limit: int) -> Iterated:
    """Iterates until the remainder is within `tolerance`, at most `limit` times.

    It is the flexible form, which a preconditioner that rounds to single precision needs, and SciPy's `gmres` is not.
    """
    size = float(np.linalg.norm(right))
    if size == 0:
        return Iterated(np.zeros_like(right), 0.0, 0)
    basis, directions = np.empty((limit + 1, len(right))), np.empty((limit, len(right)))
    hessenberg = np.zeros((limit + 1, limit))
    basis[0] = right / size
    for count in range(1, limit + 1):
        directions[count - 1] = precondition(basis[count - 1])
        image = times(directions[count - 1])
        if not np.isfinite(image).all():
            return Iterated(np.zeros_like(right), 1.0, count)
        for _ in range(1 if tolerance > 1e-5 else 2):  # once leaves too much for a tight tolerance
            overlap = basis[:count] @ image
            image -= overlap @ basis[:count]
            hessenberg[:count, count - 1] += overlap
        hessenberg[count, count - 1] = length = np.linalg.norm(image)
        small, target = hessenberg[: count + 1, :count], np.eye(count + 1)[0]
        weights = lstsq(small, target, lapack_driver="gelsy", check_finite=False)[0]
        remainder = float(np.linalg.norm(small @ weights - target))
        if remainder <= tolerance or length == 0:
            break
        basis[count] = image / length
    return Iterated(size * (weights @ directions[:count]), remainder, count)


class _System(NamedTuple):
    matrix: bsr_array
    weights: Vector  # of its rows
    transposed: bool  # whether it is the transpose of what the factors stand for

    def iterate(self, factors: Factors, right: Vector, tolerance: float, limit: int) -> Iterated:
        return gmres(
            lambda x: self.weights * (self.matrix @ x),
            lambda x: factors.solve(x / self.weights, self.transposed),
            self.weights * right,
            tolerance,
            limit,
        )


class KrylovSolver:
    """Keeps its factors from step to step, and from design to design, until new ones would be cheaper.

    Newton's steps use the LU of the lumped matrix, unless that has just failed.
    """

    def __init__(self, elimination: Elimination) -> None:
        self._elimination = elimination
        self._factors: Factors | None = None
        self._pace = 0.0  # iterations for each factor of ten, while the factors were new
        self._patience = 0.0  # how many more iterations than that they may still cost
        self._unlumped = 0  # how many more factorizations are to be of the whole matrix

    def forget(self) -> None:
        self._factors, self._unlumped = None, 0

    def approximately(
        self, matrix: bsr_array, right: Matrix, weights: Matrix, tolerance: float, transpose: bool = False
    ) -> Matrix:
        """Solves until the remainder, times `weights` by node or by entry, has fallen by about `tolerance`."""
        system = _System(
            matrix.T if transpose else matrix, np.broadcast_to(weights, right.shape).ravel(), transpose
        )
        solution, left, remainder = np.zeros(right.size), right.ravel(), 1.0
        while True:
            new, wanted = self._factors is None, tolerance / remainder
            if self._factors is None:
                self._factors = self._factorize(matrix, lumped=not self._unlumped)
            expected = int(self._patience - self._pace * np.log10(wanted)) + 1
            lumped, limit = self._factors.lumped, _ITERATIONS if new else min(expected, _ITERATIONS)
            change, fall, iterations = system.iterate(self._factors, left, wanted, limit)
            logger.debug("%d iterations to %.1e; new factors: %s, lumped: %s", iterations, fall, new, lumped)
            solution, remainder = solution + change, remainder * fall

            decades = max(-np.log10(max(fall, 1e-12)), 0.5)
            if new:
                self._pace = iterations / decades
            self._patience -= max(iterations - self._pace * decades, 0)
            if remainder > tolerance or self._patience <= 0:
                self._factors = None
            if new and lumped and remainder > tolerance**0.5:
                self._unlumped = 3
            elif new or remainder <= min(2 * tolerance, tolerance**0.5):
                return solution.reshape(right.shape)
            left = left - system.matrix @ change

    def exactly(self, matrix: bsr_array) -> "RefinedFactors":
        return RefinedFactors(self, matrix)

    def _factorize(
        self, matrix: bsr_array, precision: DTypeLike = np.float32, lumped: bool = False
    ) -> Factors:
        self._factors = None  # the factors are most of the memory in use
        self._factors = factors = Factors(self._elimination, matrix.data, precision, lumped)
        self._pace, self._patience, self._unlumped = 1.0, _COST[lumped] / 2, max(self._unlumped - 1, 0)
        return factors


class RefinedFactors:
    """A `Factorization` that iterates to double precision. Its factors are single, unless those do not converge."""

    def __init__(self, solver: KrylovSolver, matrix: bsr_array) -> None:
        self._solver, self._matrix = solver, matrix
        self._factors: Factors | None = None

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        system = self._transposed if trans == "T" else self._plain
        columns = [self._refined(system, right) for right in np.reshape(rhs, (len(rhs), -1)).T]
        return np.column_stack(columns).reshape(rhs.shape)

    def rough_adjoint(self, right: Vector, tolerance: float) -> Vector:
        """Solves with the transpose and whatever factors are at hand."""
        return self._solver.approximately(self._matrix, right, np.ones(1), tolerance, transpose=True)

    @cached_property
    def _plain(self) -> _System:
        # Without weights the equations of the smallest cells would not count.
        return _System(self._matrix, 1 / _row_sizes(self._matrix), False)

    @cached_property
    def _transposed(self) -> _System:
        return _System(self._matrix.T, np.ones(1), True)

    def _refined(self, system: _System, right: Vector) -> Vector:
        self._factors = self._factors or self._solver._factorize(self._matrix)
        while True:
            solution, remainder, _ = system.iterate(self._factors, right, _EXACT_TOLERANCE, _ITERATIONS)
            if remainder <= 100 * _EXACT_TOLERANCE:
                return solution
            if self._factors.precision == np.float64:
                raise SimulationError("the state Jacobian is singular, or nearly so.")
            self._factors = self._solver._factorize(self._matrix, np.float64)


def _row_sizes(matrix: bsr_array) -> Vector:
    sums = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1]).sum(axis=2).ravel()
    return np.where(sums > 0, sums, 1.0)
