"""Linear systems of two diagonal blocks with a dense border, solved with each block's own factors."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from globalopt.plugin import Matrix, SimulationError

from .sparse import Factorization


class Dense:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        try:
            return np.asarray(np.linalg.solve(self.matrix.T if trans == "T" else self.matrix, rhs), float)
        except np.linalg.LinAlgError:
            raise SimulationError("the coupled Jacobian is singular.") from None


class BlockFactors:
    """A `Factorization` by block elimination, which leaves the Schur complement in the exchanged values."""

    def __init__(self, own: Sequence[Factorization], split: int, columns: Matrix, rows: Matrix) -> None:
        self._own, self._split, self.rows = own, split, rows[:, : len(columns)]
        self.slopes = -self._solve_each(columns, "N")  # of the models' states, by the exchanged values
        self.complement = Dense(rows[:, len(columns) :] + self.rows @ self.slopes)

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        head, tail = rhs[: len(self.slopes)], rhs[len(self.slopes) :]
        if trans == "T":
            last = self.complement.solve(tail + self.slopes.T @ head, "T")
            return np.concatenate([self._solve_each(head - self.rows.T @ last, "T"), last])
        alone = self._solve_each(head, "N")
        last = self.complement.solve(tail - self.rows @ alone)
        return np.concatenate([alone + self.slopes @ last, last])

    def _solve_each(self, rhs: Matrix, trans: Literal["N", "T"]) -> Matrix:
        systems = rhs.reshape(len(rhs), -1)
        solved = np.zeros(systems.shape)
        for factors, part in zip(self._own, (slice(self._split), slice(self._split, None)), strict=True):
            if (used := systems[part].any(axis=0)).any():  # a model sees only some exchanged values
                solved[part, used] = factors.solve(systems[part][:, used], trans)
        return solved.reshape(rhs.shape)
