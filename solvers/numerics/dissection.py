"""Nested dissection of a mesh's nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

Indices = NDArray[np.intp]

# Smaller parts save less arithmetic than their extra calls cost.
LEAF_NODES = 28
LANDMARKS = 6


class Part(NamedTuple):
    """Nodes that are eliminated together, after the `children` parts that they separate."""

    nodes: Indices
    children: int


def dissect(neighbours: sparse.csr_array, pattern: sparse.csr_array) -> list[Part]:
    """The parts in elimination order, each after its descendants. Separators are as wide as `pattern` needs."""
    parts: list[Part] = []

    def split(nodes: Indices, graph: sparse.csr_array, coupling: sparse.csr_array) -> None:
        if len(nodes) <= LEAF_NODES:
            parts.append(Part(nodes, 0))
            return
        side, separator = _cut(graph, coupling)
        halves = [np.flatnonzero(half & ~separator) for half in (side, ~side)]
        halves = [half for half in halves if len(half)]
        for half in halves:
            split(nodes[half], graph[half][:, half], coupling[half][:, half])
        parts.append(Part(nodes[separator], len(halves)))

    graph = sparse.csr_array(neighbours, dtype=float)
    split(np.arange(graph.shape[0]), graph, sparse.csr_array(pattern + pattern.T, dtype=float))
    return parts


def _cut(graph: sparse.csr_array, coupling: sparse.csr_array) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """A side and a separator: the best of the cuts across lines that join far-apart nodes.

    Distance is counted in edges, since the cells of one mesh differ in size by orders of magnitude.
    """
    size = graph.shape[0]
    distances = [np.minimum(dijkstra(graph, indices=0), size)]
    for _ in range(LANDMARKS):
        farthest = np.min(distances[1:] or distances, axis=0).argmax()
        distances.append(np.minimum(dijkstra(graph, indices=farthest), size))
    marks = np.array(distances[1:])
    first, second = np.triu_indices(LANDMARKS, 1)
    ranks = np.vstack([marks, marks[first] - marks[second]]).argsort(kind="stable").argsort().T
    sides = np.hstack([ranks < share * size for share in (0.45, 0.55, 0.65)])
    separators = sides & (coupling @ ~sides > 0)
    # The added node keeps a cut that leaves one half empty as the last resort.
    balance = ((sides & ~separators).sum(axis=0) + 1) * (~sides).sum(axis=0)
    best = (separators.sum(axis=0) / balance).argmin()
    return sides[:, best], separators[:, best]
