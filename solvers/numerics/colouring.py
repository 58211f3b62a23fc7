"""The sparse Jacobian of any residual, from a few directional derivatives.

Columns that share no row get one colour, and one derivative along their sum gives them all. The pattern is found by
probing. It may depend on the state, so every Jacobian is tested along a random direction, and the pattern grows if
that fails.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, vstack

from globalopt.plugin import Integers, Matrix, Vector

from ..jax_setup import Array, jax
from .assembler import Assembler, Scatter

_DENSE_SIZE = 100
_BATCH = 16  # directions in one call; fixed, so that one compilation serves every pattern
_WIDE = 256  # a row with more entries would need as many colours, and is differentiated by itself

# By class, residual and size. Instances that differ are caught by the test, like states that do.
_patterns: dict[tuple[type, str, int], "_Pattern"] = {}


class _Pattern(NamedTuple):
    assembler: Assembler  # of the narrow rows
    colours: Integers
    wide: Integers


def sparse_jacobian(model: Any, name: str, state: Vector, parameters: Any) -> csc_array:
    """d(residual) / d(state), where the residual is the method of `model` that is called `name`."""
    size = len(state)
    if size <= _DENSE_SIZE:
        return csc_array(np.asarray(_dense(model, name, state, parameters)))
    push, pull = (partial(each, model, name, state, parameters) for each in (_push, _pull))
    key = (type(model), name, size)
    if (known := _patterns.get(key)) is not None:
        matrix = _assemble(known, push, pull)
        direction = np.random.default_rng(0).uniform(1, 2, size)
        exact = _products(push, csr_array(direction[None])).toarray()[0]
        if not (np.abs(matrix @ direction - exact) > 1e-11 * (abs(matrix) @ direction)).any():
            return matrix
    candidates, wide = _probe(push, size)
    matrix = _assemble(_coloured(candidates, wide), push, pull)
    seen = abs(matrix)
    if known is not None:
        seen, wide = seen + known.assembler.pattern, np.union1d(wide, known.wide)
    _patterns[key] = _coloured(seen, wide)
    return matrix


def _probe(push: Callable[[Matrix], Array], size: int) -> tuple[csr_array, Integers]:
    """Entries that may be nonzero, and the wide rows. Columns are laid in a square, and probed along both sides."""
    side = math.isqrt(size) + 1
    columns, weights = np.arange(size), np.random.default_rng(1).uniform(1, 2, size)
    blocks, offsets = (
        csr_array(_products(push, csr_array((weights, (groups, columns)))).T)
        for groups in np.divmod(columns, side)
    )
    counts = np.diff(blocks.indptr) * np.diff(offsets.indptr)
    by_row = zip(*(np.split(each.indices, each.indptr[1:-1]) for each in (blocks, offsets)), strict=True)
    found = [
        (side * block[:, None] + offset).ravel() if count <= _WIDE else block[:0]
        for (block, offset), count in zip(by_row, counts, strict=True)
    ]
    rows, places = np.repeat(columns, [len(each) for each in found]), np.concatenate(found)
    inside = places < size
    entries = csr_array((np.ones(inside.sum()), (rows[inside], places[inside])), shape=(size, size))
    return entries, np.flatnonzero(counts > _WIDE)


def _coloured(matrix: Any, wide: Integers) -> _Pattern:
    found = coo_array(matrix)
    narrow = ~np.isin(found.row, wide)
    entries = csr_array((np.ones(narrow.sum()), (found.row[narrow], found.col[narrow])), shape=found.shape)
    clashes = csr_array(entries.T @ entries)
    colours = np.full(found.shape[1], -1)
    for column, others in enumerate(np.split(clashes.indices, clashes.indptr[1:-1])):
        taken = set(colours[others].tolist())
        colours[column] = next(colour for colour in range(len(taken) + 1) if colour not in taken)
    rows, columns = entries.nonzero()
    scatter = Scatter(rows, columns, colours[columns] * len(colours) + rows)
    return _Pattern(Assembler(len(colours), [scatter]), colours, wide)


def _assemble(
    pattern: _Pattern, push: Callable[[Matrix], Array], pull: Callable[[Matrix], Array]
) -> csc_array:
    size = len(pattern.colours)
    sums = _products(push, csr_array((np.ones(size), (pattern.colours, np.arange(size))))).toarray()
    matrix = pattern.assembler.entries([sums])
    if count := len(pattern.wide):
        picks = csr_array((np.ones(count), (np.arange(count), pattern.wide)), shape=(count, size))
        matrix = csc_array(matrix + picks.T @ _products(pull, picks))
    return matrix


def _products(product: Callable[[Matrix], Array], directions: csr_array) -> csr_array:
    """One row for each row of `directions`."""
    batches = []
    for first in range(0, directions.shape[0], _BATCH):
        batch = directions[first : first + _BATCH].toarray()
        padded = np.pad(batch, ((0, _BATCH - len(batch)), (0, 0)))
        batches.append(csr_array(np.asarray(product(padded))[: len(batch)]))
    return csr_array(vstack(batches))


@partial(jax.jit, static_argnums=1)
def _dense(model: Any, name: str, state: Array, parameters: Any) -> Array:
    return jax.jacfwd(getattr(model, name))(state, parameters)


@partial(jax.jit, static_argnums=1)
def _push(model: Any, name: str, state: Array, parameters: Any, directions: Array) -> Array:
    _, linear = jax.linearize(lambda state: getattr(model, name)(state, parameters), state)
    return jax.vmap(linear)(directions)


@partial(jax.jit, static_argnums=1)
def _pull(model: Any, name: str, state: Array, parameters: Any, weights: Array) -> Array:
    _, transposed = jax.vjp(lambda state: getattr(model, name)(state, parameters), state)
    return jax.vmap(transposed)(weights)[0]
