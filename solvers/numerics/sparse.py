"""The factorization of a sparse Jacobian."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csc_array, sparray
from scipy.sparse.linalg import SuperLU, splu

from globalopt.plugin import Matrix, SimulationError


class Factorization(Protocol):
    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        """Solves with the matrix, or its transpose for "T". `rhs` is (n,) or (n, systems)."""


class BlockDiagonal(NamedTuple):
    """A `Factorization` from those of independent blocks, whose rows stop at `ends`."""

    blocks: Sequence[Factorization]
    ends: Sequence[int]

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        columns = np.reshape(rhs, (len(rhs), -1))
        solutions = np.zeros(columns.shape)
        for block, start, end in zip(self.blocks, (0, *self.ends), self.ends, strict=False):
            # A response of one block has no adjoint in the others.
            if (used := columns[start:end].any(axis=0)).any():
                solutions[start:end, used] = block.solve(columns[start:end, used], trans)
        return solutions.reshape(rhs.shape)


_made = 0


def factorizations() -> int:
    """How many this process has made: the measure of work that does not depend on the machine."""
    return _made


def count_factorization() -> None:
    global _made
    _made += 1


def is_direct(factors: Factorization) -> bool:
    """Whether a solve is two substitutions, and so far cheaper than the factorization. Others iterate."""
    if isinstance(factors, BlockDiagonal):
        return all(map(is_direct, factors.blocks))
    return isinstance(factors, SuperLU)


def factorize(matrix: sparray) -> Factorization:
    """Sparse LU, ordered for a mesh's nearly symmetric pattern."""
    count_factorization()
    try:
        factors: Factorization = splu(
            csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            # The supernodes of a plane mesh are small, and padding them doubles the time.
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )
    except RuntimeError as error:
        raise SimulationError(f"the state Jacobian is singular ({error}).") from None
    return factors
