"""A multifrontal LU for matrices of square blocks of any one size: the preconditioner.

Rows are pivoted within a front only, and the precision is single by default; GMRES corrects the rest.
benchmarks/sparse_lu.py compares it with other libraries.
"""

from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from globalopt.plugin import Matrix, Vector

from . import frontal_kernels
from .dissection import Tree, analyse
from .sparse import count_factorization


class Elimination:
    """The fronts for one `pattern` of blocks, on a mesh whose edges are `neighbours`.

    A second-order scheme couples nodes that are two edges apart. Lumping each such block onto the nodes in between
    leaves a matrix like a first-order scheme's, whose LU takes an eighth of the arithmetic and a third of the memory.
    """

    def __init__(self, neighbours: sparse.csr_array, pattern: sparse.csr_array, block: int) -> None:
        self._neighbours, self._pattern, self.block = sparse.csr_array(neighbours != 0), pattern, block

    @cached_property
    def tree(self) -> Tree:
        return analyse(self._pattern, self.block)

    @cached_property
    def lumped_pattern(self) -> sparse.csr_array:
        pattern = sparse.csr_array(self._neighbours + sparse.eye_array(self._pattern.shape[0], dtype=bool))
        pattern.sort_indices()
        return pattern

    @cached_property
    def lumped_tree(self) -> Tree:
        return analyse(self.lumped_pattern, self.block)

    def lumped(self, blocks: Matrix) -> Matrix:
        """The blocks of the lumped matrix. Each row keeps its sum."""
        return np.asarray(self._lumping @ blocks.reshape(len(blocks), -1)).reshape(-1, *blocks.shape[1:])

    @cached_property
    def _lumping(self) -> sparse.csr_array:
        size, near = self._pattern.shape[0], self.lumped_pattern
        rows, columns = np.repeat(np.arange(size), np.diff(self._pattern.indptr)), self._pattern.indices
        keys = np.repeat(np.arange(size), np.diff(near.indptr)) * size + near.indices
        kept = np.isin(rows * size + columns, keys)
        far = np.flatnonzero(~kept)
        which, between = self._neighbours[rows[far]].multiply(self._neighbours[columns[far]]).tocoo().coords
        counts = np.bincount(far[which], minlength=len(rows))
        whole = np.flatnonzero(counts == 0)  # a block with no node in between goes to the diagonal
        sources = np.r_[whole, far[which]]
        targets = keys.searchsorted(
            rows[sources] * size + np.r_[np.where(kept, columns, rows)[whole], between]
        )
        return sparse.csr_array(
            (1 / np.maximum(counts[sources], 1), (targets, sources)), (len(keys), len(rows))
        )


class Factors:
    """The LU of a block matrix, or of its `lumped` form, whose blocks are in the order of the elimination's pattern.

    The blocks are (count, size, size). A matrix that is singular in this precision gives solutions of NaN.
    """

    def __init__(
        self,
        elimination: Elimination,
        blocks: Matrix,
        precision: DTypeLike = np.float32,
        lumped: bool = False,
    ) -> None:
        count_factorization()
        self.precision, self.lumped, self._block = np.dtype(precision), lumped, elimination.block
        self._tree = tree = elimination.lumped_tree if lumped else elimination.tree
        own, rest = self._block * np.diff(tree.own_starts), self._block * np.diff(tree.border_starts)
        self._order = (self._block * tree.order[:, None] + np.arange(self._block)).ravel()
        self._starts = np.r_[0, np.cumsum(own * (own + 2 * rest))]
        self.entries = np.zeros(self._starts[-1], precision)
        workspace = (
            np.empty(size, precision) for size in (self._block**2 * tree.updates[-1], (own * rest).max())
        )
        blocks = np.ascontiguousarray(elimination.lumped(blocks) if lumped else blocks, float)
        try:
            frontal_kernels.factorize(tree, blocks, self.entries, self._starts, *workspace)
        except np.linalg.LinAlgError:
            self.entries[:] = np.nan

    def solve(self, right: Vector, transpose: bool = False) -> Vector:
        x = right[self._order].astype(self.precision)
        frontal_kernels.substitute(self._tree, self._block, self.entries, self._starts, x, bool(transpose))
        solution = np.empty_like(right)
        solution[self._order] = x
        return solution
