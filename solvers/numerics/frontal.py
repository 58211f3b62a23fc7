"""A multifrontal LU for matrices of square blocks of any one size: the preconditioner.

The exact Jacobian's wide stencil gives large dense fronts, which BLAS factors several times faster than
SuperLU does (benchmarks/euler_speed.py). Rows are pivoted within a front only; GMRES corrects the rest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from .dissection import Indices, dissect
from .sparse import count_factorization

Dense = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class _Front:
    own: slice  # the unknowns that it eliminates, in elimination order
    border: Indices  # the later unknowns that those touch
    blocks: Indices  # the matrix's blocks that enter here
    places: tuple[Indices, Indices]  # their block rows and columns in the front
    children: list[Indices]  # the block rows of each child's border in the front


class Elimination:
    """The order and the fronts for one `pattern` of blocks, on a mesh whose edges are `neighbours`."""

    def __init__(self, neighbours: sparse.csr_array, pattern: sparse.csr_array, block: int) -> None:
        parts = dissect(neighbours, pattern)
        order = np.concatenate([part.nodes for part in parts])
        rank = order.argsort()
        rows = rank[np.repeat(np.arange(len(order)), np.diff(pattern.indptr))]
        columns = rank[pattern.indices]
        earlier = np.minimum(rows, columns)
        blocks = earlier.argsort(kind="stable")
        starts = np.searchsorted(earlier[blocks], np.arange(len(order) + 1))

        self.order = _unknowns(order, block)
        self.fronts: list[_Front] = []
        borders: list[Indices] = []
        end = 0
        for part in parts:
            start, end = end, end + len(part.nodes)
            mine = blocks[starts[start] : starts[end]]
            children = [borders.pop() for _ in range(part.children)]
            nodes = np.unique(np.concatenate([np.arange(start, end), rows[mine], columns[mine], *children]))
            borders.append(nodes[end - start :])
            self.fronts.append(
                _Front(
                    slice(block * start, block * end),
                    _unknowns(borders[-1], block),
                    mine,
                    (nodes.searchsorted(rows[mine]), nodes.searchsorted(columns[mine])),
                    [nodes.searchsorted(child) for child in children],
                )
            )


class Factors:
    """The LU of a block matrix whose blocks (count, size, size) are in the order of the elimination's pattern."""

    def __init__(
        self, elimination: Elimination, blocks: NDArray[np.float64], precision: DTypeLike = np.float32
    ) -> None:
        count_factorization()
        self._order, self.precision = elimination.order, np.dtype(precision)
        self._steps: list[tuple[slice, Indices, Dense, Dense, Dense]] = []
        rounded = blocks.astype(precision, copy=False)
        updates: list[Dense] = []
        for front in elimination.fronts:
            count = front.own.stop - front.own.start
            matrix = _assemble(front, rounded, [updates.pop() for _ in front.children])
            if count == 0:
                updates.append(matrix)
                continue
            inverse = _invert(matrix[:count, :count])
            lower, upper = matrix[count:, :count].copy(), inverse @ matrix[:count, count:]
            update = lower @ upper
            updates.append(np.subtract(matrix[count:, count:], update, out=update))
            self._steps.append((front.own, front.border, inverse, lower, upper))

    def solve(self, right: NDArray[np.float64], transpose: bool = False) -> NDArray[np.float64]:
        x = right[self._order].astype(self.precision)
        if transpose:
            for own, border, _, _, upper in self._steps:
                x[border] -= x[own] @ upper
            for own, border, inverse, lower, _ in reversed(self._steps):
                x[own] = (x[own] - x[border] @ lower) @ inverse
        else:
            for own, border, inverse, lower, _ in self._steps:
                x[own] = solved = inverse @ x[own]
                x[border] -= lower @ solved
            for own, border, _, _, upper in reversed(self._steps):
                x[own] -= upper @ x[border]
        solution = np.empty_like(right)
        solution[self._order] = x
        return solution


def _unknowns(nodes: Indices, block: int) -> Indices:
    return (block * nodes[:, None] + np.arange(block)).ravel()


def _assemble(front: _Front, blocks: Dense, updates: list[Dense]) -> Dense:
    size = front.own.stop - front.own.start + len(front.border)
    matrix = np.zeros((size, size), blocks.dtype)
    block = blocks.shape[-1]
    nodes, block_row = size // block, np.dtype((np.void, block * blocks.itemsize))
    matrix.reshape(nodes, block, nodes, block)[front.places[0], :, front.places[1]] = blocks[front.blocks]
    for places, update in zip(front.children, updates, strict=True):
        # Whole rows move much faster than single entries, so the columns are spread out first.
        wide = np.zeros((len(update), size), blocks.dtype)
        wide.view(block_row)[:, places] = update.view(block_row)
        matrix.reshape(nodes, block * size)[places] += wide.reshape(len(places), block * size)
    return matrix


def _invert(matrix: Dense) -> Dense:
    """The choice of pivots is the only step of an LU that the rows' scales affect, so they are evened out here."""
    decompose, invert = get_lapack_funcs(("getrf", "getri"), dtype=matrix.dtype)
    scales = 1 / np.maximum(np.abs(matrix).max(axis=1), 1e-30)
    factors, pivots, _ = decompose(np.multiply(matrix, scales[:, None], order="F"), overwrite_a=True)
    inverse: Dense = invert(factors, pivots, lwork=64 * len(matrix), overwrite_lu=True)[0]
    inverse *= scales
    return inverse
