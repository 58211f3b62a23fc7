"""The one builder of sparse Jacobians, with blocks of any size.

Each block of a Jacobian is a weighted sum of local derivatives, so assembly is one sparse product. Callers differ in
what they differentiate: sums of columns (`colouring`), a finite element's terms, or the flux through a face.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import bsr_array, csc_array, csr_array

from globalopt.plugin import Integers, Matrix, Vector


class Scatter(NamedTuple):
    """Where one array of derivatives goes: its entry `sources[i]` is added at `rows[i]`, `columns[i]`."""

    rows: Integers
    columns: Integers
    sources: Integers


class Assembler:
    """The pattern of a Jacobian with `size` block rows. The first scatter should be the largest."""

    def __init__(self, size: int, scatters: Sequence[Scatter]) -> None:
        rows, columns = (np.concatenate([each[axis] for each in scatters]) for axis in (0, 1))
        self.pattern = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))
        self._keys = keys = (
            np.repeat(np.arange(size), np.diff(self.pattern.indptr)) * size + self.pattern.indices
        )
        self.diagonal = np.flatnonzero(keys % (size + 1) == 0)  # the places of those blocks
        self._orders = [each.sources.argsort(kind="stable") for each in scatters]
        self._sums: list[tuple[Integers | None, csc_array]] = []
        for each, order in zip(scatters, self._orders, strict=True):
            targets = self.places(each.rows, each.columns)[order]
            places, targets = np.unique(targets, return_inverse=True) if self._sums else (None, targets)
            # By columns, so that the product reads the derivatives in order.
            starts = np.r_[0, np.bincount(each.sources).cumsum()].astype(np.int32)
            shape = (len(keys if places is None else places), len(starts) - 1)
            self._sums.append(
                (places, csc_array((np.ones(len(order)), targets.astype(np.int32), starts), shape))
            )

    def places(self, rows: Integers, columns: Integers) -> Integers:
        """Where these blocks are in the pattern."""
        return np.asarray(self._keys.searchsorted(rows.astype(np.int64) * self.pattern.shape[0] + columns))

    def weighted(self, weights: Sequence[Vector]) -> "Assembler":
        """A copy with a factor on each entry of each scatter."""
        other = copy(self)
        other._sums = [
            (places, csc_array((factors[order], sums.indices, sums.indptr), sums.shape))
            for (places, sums), order, factors in zip(self._sums, self._orders, weights, strict=True)
        ]
        return other

    def blocks(self, derivatives: Sequence[ArrayLike], block: int) -> bsr_array:
        """From an array of shape (..., block, block) for each scatter."""
        values, pattern, size = (
            self.values(derivatives, block**2),
            self.pattern,
            block * self.pattern.shape[0],
        )
        return bsr_array((values.reshape(-1, block, block), pattern.indices, pattern.indptr), (size, size))

    def values(self, derivatives: Sequence[ArrayLike], width: int) -> Matrix:
        """`width` numbers at each place, from an array of shape (..., width) for each of the first scatters."""
        for (places, sums), each in zip(self._sums[: len(derivatives)], derivatives, strict=True):
            part = sums @ np.asarray(each).reshape(-1, width)[: sums.shape[1]]
            if places is None:
                values = part
            else:
                values[places] += part
        return np.asarray(values)

    def entries(self, derivatives: Sequence[ArrayLike]) -> csc_array:
        """From scalars. Zeros are dropped, so a term that is switched off, as upwinding mostly is, costs no fill."""
        pattern = self.pattern
        values = self.blocks(derivatives, 1).data.ravel()
        matrix = csr_array((values, pattern.indices, pattern.indptr), pattern.shape).tocsc()
        matrix.eliminate_zeros()
        return matrix
