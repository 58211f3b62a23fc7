"""Assembles the exact Jacobian from the fluxes' automatic derivatives.

A stencil is linear in the nodes' flows, and the residual in the fluxes. So each 4 x 4 block of the Jacobian is
a weighted sum of the fluxes' derivatives, with weights that depend on the mesh alone: one sparse product.
"""

import numpy as np
from scipy import sparse

from globalopt.arrays import Integers, Matrix

from .dual import Metrics
from .equations import BOUNDARY_SHARES, Case, Equations
from .frontal import BLOCK, Elimination


class Assembler:
    """The pattern and the elimination order of one mesh's Jacobians."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        edges = self._edges = np.asarray(equations.connections.edges)
        size = self._size = int(edges.max()) + 1
        self._ends, others = edges.T.ravel(), edges.T[::-1].ravel()
        graph = sparse.csr_array((np.ones(len(others)), (self._ends, others)), shape=(size, size))
        pattern = self._pattern = sparse.csr_array(graph @ graph + graph)
        pattern.sort_indices()
        self._keys = np.repeat(np.arange(size), np.diff(pattern.indptr)) * size + pattern.indices
        self.diagonal = self._places(np.arange(size), np.arange(size))
        self.elimination = Elimination(graph, pattern)

        # Every pair of an edge's end and a neighbour of that end: `end` and `arm` index `_ends`.
        meets = sparse.csr_array((np.ones(len(others)), (np.arange(len(others)), self._ends)))
        self._end, self._arm = (meets @ meets.T).tocoo().coords
        side, edge = np.divmod(np.arange(len(others)), len(edges))
        own = 4 * edge + side
        sources = np.concatenate([own, own + 2, own[self._end] + 2])
        columns = np.concatenate([self._ends, self._ends, others[self._arm]])
        targets = [self._places(edges[sources // 4, end], columns) for end in (0, 1)]
        # By columns, so that the product reads the derivatives in order.
        self._order = np.tile(sources, 2).argsort(kind="stable")
        self._targets = np.concatenate(targets)[self._order].astype(np.int32)
        self._starts = np.r_[0, 2 * np.bincount(sources).cumsum()].astype(np.int32)
        self._outer_places, self._outer = self._boundary_weights(np.asarray(equations.boundary))
        self._weighted: tuple[Metrics, sparse.csc_array] | None = None

    def jacobian(self, flow: Matrix, case: Case, smear: float = 0.0) -> sparse.bsr_array:
        inner, outer = self.equations.flux_derivatives(flow, case, smear)
        blocks = self._weights(case.metrics) @ np.asarray(inner).reshape(-1, BLOCK**2)
        blocks[self._outer_places] += self._outer @ np.asarray(outer).reshape(-1, BLOCK**2)
        pattern = self._pattern
        return sparse.bsr_array((blocks.reshape(-1, BLOCK, BLOCK), pattern.indices, pattern.indptr))

    def _places(self, rows: Integers, columns: Integers) -> Integers:
        return np.asarray(self._keys.searchsorted(rows * self._size + columns))

    def _boundary_weights(self, boundary: Integers) -> tuple[Integers, sparse.csr_array]:
        """The blocks that boundary fluxes enter, and their weights there."""
        places, rows = np.unique(
            self._places(boundary[:, :, None], boundary[:, None, :]), return_inverse=True
        )
        ends = np.arange(boundary.size).reshape(-1, 1, 2).repeat(2, axis=1)
        shares = np.tile(BOUNDARY_SHARES.ravel(), len(boundary))
        return places, sparse.csr_array((shares, (rows.ravel(), ends.ravel())))

    def _weights(self, metrics: Metrics) -> sparse.csc_array:
        known = self._weighted
        if known is None or known[0] is not metrics:
            count = len(self._edges)
            spans = np.tile(np.asarray(metrics.spans), (2, 1))
            outward = (np.asarray(metrics.weights) * np.array([1, -1])[:, None, None]).reshape(-1, 2)
            of_neighbour = np.einsum("ij,ij->i", spans[self._end], outward[self._arm])
            of_end = -np.bincount(self._end, of_neighbour)
            values = np.concatenate([np.ones(2 * count), of_end, of_neighbour])
            entries = np.concatenate([values, -values])[self._order], self._targets, self._starts
            self._weighted = known = metrics, sparse.csc_array(entries, shape=(self._pattern.nnz, 4 * count))
        return known[1]
