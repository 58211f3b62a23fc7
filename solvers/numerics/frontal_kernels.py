"""The compiled loops of the multifrontal LU. Arithmetic is left to BLAS; these move the entries.

A front is [[P, U], [L, C]], where P couples its own unknowns. Its factors are P^-1, -P^-1 U and L, one after another
in one flat array, and its update C - L P^-1 U goes to its parent. Plain loops keep the compilation short.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .dissection import Tree

Function = TypeVar("Function", bound=Callable[..., Any])


def _compiled(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a compute node may have nowhere to keep the code
        return cast(Function, numba.njit(**options)(function))


@_compiled
def _part(flat: Any, start: int, rows: int, columns: int) -> Any:
    return flat[start : start + rows * columns].reshape((rows, columns))


@_compiled
def _add(
    target: Any, source: Any, block: int, rows: Any, first_row: int, columns: Any, first_column: int
) -> None:
    """Adds the blocks of `source` from (first_row, first_column) on, at these block rows and columns of `target`."""
    width, start = np.uint64(block), 0
    while start < len(columns):
        end = start + 1
        while end < len(columns) and columns[end] == columns[end - 1] + 1:
            end += 1
        # Unsigned indices spare the test for negative ones, which would keep the loop from being vectorized.
        to, of = np.uint64(columns[start]) * width, np.uint64(first_column + start) * width
        length = np.uint64(end - start) * width
        for row in range(len(rows)):
            for i in range(block):
                into, out_of = np.uint64(rows[row] * block + i), np.uint64((first_row + row) * block + i)
                for j in range(length):
                    target[into, to + j] += source[out_of, of + j]
        start = end


@_compiled
def _invert(matrix: Any) -> None:
    """In place. The choice of pivots is the only step of an LU that the rows' scales affect, so it evens them out."""
    size = len(matrix)
    scales = np.empty(size, matrix.dtype)
    for i in range(size):
        largest = abs(matrix[i, 0])
        for j in range(size):
            largest = max(largest, abs(matrix[i, j]))
        scales[i] = 1 / largest
        for j in range(size):
            matrix[i, j] *= scales[i]
    inverse = np.linalg.inv(matrix)
    for i in range(size):
        for j in range(size):
            matrix[i, j] = inverse[i, j] * scales[j]


@_compiled
def factorize(tree: Tree, blocks: Any, factors: Any, starts: Any, updates: Any, panel: Any) -> None:
    """Fills `factors`, which comes zeroed. `updates` and `panel` are workspace."""
    block = blocks.shape[1]
    place, places = np.empty(len(tree.order), np.intp), np.empty(len(tree.border), np.intp)
    shared = np.empty(len(starts), np.intp)  # how many of a front's border nodes its parent eliminates
    for front in range(len(starts) - 1):
        first, end = tree.own_starts[front], tree.own_starts[front + 1]
        border = tree.border[tree.border_starts[front] : tree.border_starts[front + 1]]
        own, rest = block * (end - first), block * len(border)
        for node in range(first, end):
            place[node] = node - first
        for index in range(len(border)):
            place[border[index]] = index
        for index in range(own * rest):
            panel[index] = 0
        pivot, upper = _part(factors, starts[front], own, own), _part(panel, 0, own, rest)
        solved = _part(factors, starts[front] + own * own, own, rest)
        lower = _part(factors, starts[front] + own * (own + rest), rest, own)

        for entry in range(tree.blocks_starts[front], tree.blocks_starts[front + 1]):
            source, row, column = tree.blocks[entry, 0], tree.blocks[entry, 1], tree.blocks[entry, 2]
            target = lower if row >= end else upper if column >= end else pivot
            row, column = block * place[row], block * place[column]
            for i in range(block):
                for j in range(block):
                    target[row + i, column + j] = blocks[source, i, j]

        children = tree.children[tree.children_starts[front] : tree.children_starts[front + 1]]
        for child in children:
            low, high = tree.border_starts[child], tree.border_starts[child + 1]
            count: Any = np.intp(0)
            for index in range(low, high):
                places[index] = place[tree.border[index]]
                count += tree.border[index] < end
            shared[child], zero = count, count - count
            inner, outer, size = places[low : low + count], places[low + count : high], block * (high - low)
            theirs = _part(updates, block * block * tree.updates[child], size, size)
            _add(pivot, theirs, block, inner, zero, inner, zero)
            _add(upper, theirs, block, inner, zero, outer, count)
            _add(lower, theirs, block, outer, count, inner, zero)

        _invert(pivot)
        if not rest:
            continue
        for index in range(own * rest):
            panel[index] = -panel[index]
        update = _part(updates, block * block * tree.updates[front], rest, rest)
        np.dot(pivot, upper, solved)
        np.dot(lower, solved, update)
        for child in children:
            low, high, count = tree.border_starts[child], tree.border_starts[child + 1], shared[child]
            outer, size = places[low + count : high], block * (high - low)
            theirs = _part(updates, block * block * tree.updates[child], size, size)
            _add(update, theirs, block, outer, count, outer, count)


@_compiled
def substitute(tree: Tree, block: int, factors: Any, starts: Any, x: Any, transpose: bool) -> None:
    """Turns `x`, a right side in elimination order, into the solution: up the tree, and then down."""
    fronts, near, far = len(starts) - 1, np.empty(len(x), x.dtype), np.empty(len(x), x.dtype)
    for step in range(2 * fronts):
        front = step if step < fronts else 2 * fronts - 1 - step
        border = tree.border[tree.border_starts[front] : tree.border_starts[front + 1]]
        mine = x[block * tree.own_starts[front] : block * tree.own_starts[front + 1]]
        own, rest = len(mine), block * len(border)
        inverse = _part(factors, starts[front], own, own)
        solved = _part(factors, starts[front] + own * own, own, rest)
        lower = _part(factors, starts[front] + own * (own + rest), rest, own)
        inner, outer = near[:own], far[:rest]
        if step < fronts:
            if not transpose:
                np.dot(inverse, mine, inner)
                for i in range(own):
                    mine[i], inner[i] = inner[i], -inner[i]
            if rest and transpose:
                np.dot(mine, solved, outer)
            elif rest:
                np.dot(lower, inner, outer)
            for index in range(len(border)):
                for i in range(block):
                    x[np.uint64(block * border[index] + i)] += outer[np.uint64(block * index + i)]
            continue
        for index in range(len(border)):
            for i in range(block):
                outer[np.uint64(block * index + i)] = x[np.uint64(block * border[index] + i)]
        if transpose:
            if rest:
                np.dot(outer, lower, inner)
            for i in range(own):
                inner[i] = mine[i] - inner[i] if rest else mine[i]
            np.dot(inner, inverse, mine)
        elif rest:
            np.dot(solved, outer, inner)
            for i in range(own):
                mine[i] += inner[i]
