"""Solves with a Jacobian by the factors of an earlier one, for as long as that is cheaper than new factors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from globalopt.plugin import Matrix, Vector

from .sparse import Factorization

# Products for one solve. On a mesh of 2,000 nodes a factorization costs as much as seven, and on larger ones more.
_PRODUCTS = 3
_SLOWEST = 0.15  # contraction; beyond it the first corrections say little about the later ones


@dataclass(eq=False)
class LaggedFactors:
    """A `Factorization` by defect correction to a relative `tolerance`. It renews factors that are too slow."""

    factors: Factorization
    product: Callable[[Vector, bool], Vector]  # with the matrix, or if told so with its transpose
    factorize: Callable[[], Factorization]
    tolerance: float
    renewed: bool = False

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        columns = []
        for right in () if self.renewed else np.reshape(rhs, (len(rhs), -1)).T:
            if (column := self._corrected(right, trans)) is None:
                self.factors, self.renewed = self.factorize(), True
                break
            columns.append(column)
        return self.factors.solve(rhs, trans) if self.renewed else np.column_stack(columns).reshape(rhs.shape)

    def _corrected(self, right: Vector, trans: Literal["N", "T"]) -> Vector | None:
        """None as soon as the rate shows that the products left will not do."""
        solution = self.factors.solve(right, trans)
        if not (last := float(np.linalg.norm(solution))):
            return solution
        allowed, rate = self.tolerance * last, 0.0
        for left in reversed(range(_PRODUCTS)):
            correction = self.factors.solve(right - self.product(solution, trans == "T"), trans)
            solution, size = solution + correction, float(np.linalg.norm(correction))
            rate, last = max(size / last, rate), size
            if not (rate <= _SLOWEST and size * rate ** (left + 1) <= allowed):
                break
            if size * rate <= allowed:
                return solution
        return None
