"""Linear systems of one or two diagonal blocks with a dense border, solved with each block's own factors."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from globalopt.plugin import Matrix, SimulationError

from .sparse import BlockDiagonal, Factorization


class Dense:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        try:
            return np.asarray(np.linalg.solve(self.matrix.T if trans == "T" else self.matrix, rhs), float)
        except np.linalg.LinAlgError:
            raise SimulationError("the coupled Jacobian is singular.") from None


class BlockFactors:
    """A `Factorization` by block elimination, which leaves the Schur complement in the border's unknowns."""

    def __init__(self, own: Sequence[Factorization], split: int, columns: Matrix, rows: Matrix) -> None:
        """`split` is where the first block ends."""
        self._own, self.rows = BlockDiagonal(own, (split, len(columns))), rows[:, : len(columns)]
        self.slopes = -self._own.solve(columns, "N")  # of the blocks' unknowns, by the border's
        self.complement = Dense(rows[:, len(columns) :] + self.rows @ self.slopes)

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        head, tail = rhs[: len(self.slopes)], rhs[len(self.slopes) :]
        if trans == "T":
            last = self.complement.solve(tail + self.slopes.T @ head, "T")
            return np.concatenate([self._own.solve(head - self.rows.T @ last, "T"), last])
        alone = self._own.solve(head, "N")
        last = self.complement.solve(tail - self.rows @ alone)
        return np.concatenate([alone + self.slopes @ last, last])
