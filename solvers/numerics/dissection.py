"""The symbolic part of a multifrontal LU: a nested dissection of the nodes, and the tree of fronts that it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

Indices = NDArray[np.intp]

# A front joins its parent if that stores at most this many more zeros, which cost less than its own calls would.
_ZEROS = 1000
# Or zeros up to this share of its update, which then need not be copied.
_ZERO_SHARE = 0.02


class Tree(NamedTuple):
    """Fronts in elimination order, each after its descendants. Front `f` has `x[x_starts[f]:x_starts[f + 1]]`."""

    order: Indices  # of the nodes; all below counts them in this order
    own_starts: Indices  # of the nodes that a front eliminates
    border: Indices  # the later nodes that those touch, ascending
    border_starts: Indices
    children: Indices
    children_starts: Indices
    blocks: Indices  # (entries, 3): the matrix's blocks that enter at a front, with their rows and columns
    blocks_starts: Indices
    updates: (
        Indices  # where each front's update starts in the workspace, in blocks; last, the workspace's size
    )


def fill_reducing_order(graph: sparse.csr_array) -> Indices:
    """METIS's nested dissection of a symmetric graph without loops, or minimum degree where it has no wheels."""
    try:
        import pymetis
    except ImportError:
        dominant = sparse.diags_array(graph.sum(axis=0) + 1.0) - graph
        factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return np.asarray(factors.perm_c.argsort())
    return np.asarray(
        pymetis.nested_dissection(pymetis.CSRAdjacency(graph.indptr, graph.indices))[0], np.intp
    )


def analyse(pattern: sparse.csr_array, block: int) -> Tree:
    """The tree for a pattern of blocks with `block` rows each."""
    size = pattern.shape[0]
    rows, columns = np.repeat(np.arange(size), np.diff(pattern.indptr)), pattern.indices
    upper = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=pattern.shape)
    upper = sparse.triu(upper + upper.T, 1)
    graph = sparse.csr_array(upper + upper.T)
    first = fill_reducing_order(graph)
    fronts, depths = _postorder(_fronts(sparse.triu(graph[first][:, first], 1, "csr"), block))

    eliminated = np.concatenate([front.own for front in fronts])
    order, renumbered = first[eliminated], eliminated.argsort()
    number, rank = {id(front): index for index, front in enumerate(fronts)}, order.argsort()
    own_starts = _starts([len(front.own) for front in fronts])
    blocks = np.column_stack([np.arange(len(rows)), rank[rows], rank[columns]])
    earlier = blocks[:, 1:].min(axis=1)
    by_front = earlier.argsort(kind="stable")
    return Tree(
        order,
        own_starts,
        np.concatenate([np.sort(renumbered[list(front.border)]) for front in fronts]),
        _starts([len(front.border) for front in fronts]),
        np.array([number[id(child)] for front in fronts for child in front.children], np.intp),
        _starts([len(front.children) for front in fronts]),
        blocks[by_front],
        earlier[by_front].searchsorted(own_starts),
        _update_places(fronts, depths),
    )


@dataclass
class _Front:
    own: list[int]
    border: set[int]
    children: list["_Front"]


def _fronts(later: sparse.csr_array, block: int) -> list[_Front]:
    """The roots of the elimination tree with relaxed supernodes, from each node's later neighbours."""
    starts, neighbours = later.indptr.tolist(), later.indices.tolist()
    waiting: dict[int, list[_Front]] = {}  # by the first node of their border
    for node in range(later.shape[0]):
        children = sorted(waiting.pop(node, []), key=lambda child: -len(child.border))
        border = set(neighbours[starts[node] : starts[node + 1]]).union(*(each.border for each in children))
        front = _Front([node], border - {node}, [])
        for child in children:
            zeros = 2 * len(child.own) * (len(front.own) + len(front.border) - len(child.border))
            if zeros <= _ZEROS / block**2 + _ZERO_SHARE * len(child.border) ** 2:
                front.own = child.own + front.own
                front.children += child.children
            else:
                front.children.append(child)
        waiting.setdefault(min(front.border, default=-1), []).append(front)
    return waiting[-1]


def _postorder(roots: list[_Front]) -> tuple[list[_Front], list[int]]:
    """The fronts and their depths."""
    fronts, depths, stack = [], [], [(root, 0) for root in roots]
    while stack:
        front, depth = stack.pop()
        fronts.append(front)
        depths.append(depth)
        stack += [(child, depth + 1) for child in front.children]
    return fronts[::-1], depths[::-1]


def _update_places(fronts: list[_Front], depths: list[int]) -> Indices:
    """Odd and even depths have a stack each, since a front writes its update while it reads its children's."""
    tops, places, size = [0, 0], [], 0
    for front, depth in zip(fronts, depths, strict=True):
        places.append(tops[depth % 2])
        tops[depth % 2] += len(front.border) ** 2
        size = max(size, *tops)
        tops[1 - depth % 2] -= sum(len(child.border) ** 2 for child in front.children)
    return np.append(np.add(places, size * (np.array(depths) % 2)), 2 * size)


def _starts(counts: list[int]) -> Indices:
    return np.cumsum([0, *counts])
