"""Linear systems with the Jacobian: GMRES, preconditioned by the LU of this Jacobian or of an earlier one."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from globalopt.arrays import Matrix, Vector
from globalopt.errors import SimulationError

from ..jax_setup import jax
from .frontal import BLOCK, Factors
from .jacobian import Assembler
from .krylov import gmres

# A factorization costs about as much as 25 iterations, and then serves several steps.
_LAGGED_ITERATIONS = 8
_USABLE_REMAINDER = 0.3
_EXACT_TOLERANCE = 1e-11
_EXACT_ITERATIONS = 40


class LinearSolver:
    """Keeps its factors from step to step, and from design to design, while they still work."""

    def __init__(self, assembler: Assembler) -> None:
        self.assembler = assembler
        self.factorizations = 0
        self._factors: Factors | None = None

    def forget(self) -> None:
        self._factors = None

    def approximately(self, matrix: bsr_array, right: Matrix, weights: Matrix, tolerance: float) -> Matrix:
        """Solves until the remainder, with each node's rows times its weight, has fallen by `tolerance`."""
        scale = np.repeat(weights, BLOCK)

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

    def exactly(self, matrix: bsr_array) -> "Refined":
        return Refined(matrix, self._factorize(matrix))

    def _factorize(self, matrix: bsr_array) -> Factors:
        self.forget()  # the factors are most of the memory in use
        self._factors = factors = Factors(self.assembler.elimination, matrix.data)
        self.factorizations += 1
        return factors


# A model may hold one as an attribute: compiled code sees None in its place.
jax.tree_util.register_pytree_node(LinearSolver, lambda _: ((), None), lambda *_: None)  # type: ignore


class Refined(NamedTuple):
    """A `Factorization` that iterates its single-precision factors to double precision."""

    matrix: bsr_array
    factors: Factors

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        matrix = self.matrix.T if trans == "T" else self.matrix
        columns = []
        for right in np.reshape(rhs, (len(rhs), -1)).T:
            solution, remainder = gmres(
                matrix.dot,
                lambda x: self.factors.solve(x, trans == "T"),
                right,
                _EXACT_TOLERANCE,
                _EXACT_ITERATIONS,
            )
            if remainder > 100 * _EXACT_TOLERANCE:
                raise SimulationError("the flow's Jacobian is singular, or nearly so.")
            columns.append(solution)
        return np.column_stack(columns).reshape(rhs.shape)
