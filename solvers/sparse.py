"""Sparse Jacobians from automatic derivatives, and their factorization."""

from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np
from scipy.sparse import csc_array, csr_array, sparray
from scipy.sparse.linalg import splu

from globalopt.arrays import Integers, Matrix
from globalopt.errors import SimulationError

from .jax_setup import Array, jax, jnp


class Factorization(Protocol):
    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        """Solves with the matrix, or its transpose for "T". `rhs` is (n,) or (n, systems)."""


def factorize(matrix: sparray) -> Factorization:
    """Sparse LU, ordered for a mesh's nearly symmetric pattern."""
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


class Colouring:
    """Gets a Jacobian of known pattern from a few directional derivatives.

    Columns that share no row have one colour, and one derivative along their sum gives them all.
    """

    def __init__(self, pattern: sparray) -> None:
        self._pattern = csc_array(pattern, dtype=bool)
        self._pattern.sum_duplicates()
        colours = _colour_columns(self._pattern)
        count = int(colours.max()) + 1
        self.seeds = jnp.asarray(colours[:, None] == np.arange(count), dtype=float)
        entry_colours = np.repeat(colours, np.diff(self._pattern.indptr))
        self._places = self._pattern.indices.astype(np.int64) * count + entry_colours

    def expand(self, compressed: Array) -> csc_array:
        """The Jacobian, from its product with `seeds`. Entries that happen to be zero are dropped."""
        values = np.asarray(compressed).ravel()[self._places]
        pattern = self._pattern
        matrix = csc_array((values, pattern.indices.copy(), pattern.indptr.copy()), shape=pattern.shape)
        matrix.eliminate_zeros()
        return matrix


def jacobian_times(function: Callable[[Array], Array], point: Array, seeds: Array) -> Array:
    """The Jacobian of `function` at `point`, times the (n, colours) matrix `seeds`. Call it under `jit`."""
    return jax.vmap(lambda seed: jax.jvp(function, (point,), (seed,))[1], in_axes=1, out_axes=1)(seeds)


def _colour_columns(pattern: csc_array) -> Integers:
    conflicts = csr_array(pattern.T @ pattern)
    colours = np.full(pattern.shape[1], -1)
    for column in range(len(colours)):
        taken = set(
            colours[conflicts.indices[conflicts.indptr[column] : conflicts.indptr[column + 1]]].tolist()
        )
        colours[column] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    return colours
