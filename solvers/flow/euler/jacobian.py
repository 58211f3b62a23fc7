"""The exact Jacobian of an edge-based scheme, from the automatic derivatives of its fluxes.

A stencil is linear in the nodes' flows, and the residual in the fluxes. So the assembler's weights depend on the mesh
alone. That takes one derivative for each value in a stencil, where colouring the wide pattern would take many more.
"""

import numpy as np
from scipy import sparse

from globalopt.plugin import Matrix

from ...numerics.assembler import Assembler, Scatter
from ...numerics.frontal import Elimination
from .dual import Metrics
from .equations import BOUNDARY_SHARES, EulerEquations, FlowCase

_STENCIL = 4  # flows in an edge's stencil


class FluxJacobian:
    """The pattern and the elimination order of one mesh's Jacobians, with `unknowns` at each node."""

    def __init__(self, equations: EulerEquations, unknowns: int) -> None:
        self.equations, self._unknowns = equations, unknowns
        edges, boundary = np.asarray(equations.connections.edges), np.asarray(equations.boundary)
        ends, others, size = edges.T.ravel(), edges.T[::-1].ravel(), int(edges.max()) + 1

        # Every pair of an edge's end and a neighbour of that end: `end` and `arm` index `ends`.
        meets = sparse.csr_array((np.ones(len(ends)), (np.arange(len(ends)), ends)))
        self._end, self._arm = (meets @ meets.T).tocoo().coords
        side, edge = np.divmod(np.arange(len(ends)), len(edges))
        own = _STENCIL * edge + side
        sources = np.concatenate([own, own + 2, own[self._end] + 2])
        columns = np.concatenate([ends, ends, others[self._arm]])
        inner = Scatter(edges[sources // _STENCIL].T.ravel(), np.tile(columns, 2), np.tile(sources, 2))
        at_ends = np.arange(boundary.size).reshape(-1, 2)
        outer = Scatter(boundary.repeat(2), np.tile(boundary, 2).ravel(), np.tile(at_ends, 2).ravel())
        self.assembler = Assembler(size, [inner, outer])
        self._shares = np.tile(BOUNDARY_SHARES.ravel(), len(boundary))
        self._weighted: tuple[Metrics, Assembler] | None = None
        graph = sparse.csr_array((np.ones(len(ends)), (ends, others)), shape=(size, size))
        self.elimination = Elimination(graph, self.assembler.pattern, unknowns)

    def at(self, flow: Matrix, case: FlowCase, blending: float = 0.0) -> sparse.bsr_array:
        derivatives = self.equations.flux_derivatives(flow, case, blending)
        return self._weighted_for(case.metrics).blocks(derivatives, self._unknowns)

    def _weighted_for(self, metrics: Metrics) -> Assembler:
        known = self._weighted
        if known is None or known[0] is not metrics:
            spans = np.tile(np.asarray(metrics.spans), (2, 1))
            outward = (np.asarray(metrics.weights) * np.array([1, -1])[:, None, None]).reshape(-1, 2)
            of_neighbour = np.einsum("ij,ij->i", spans[self._end], outward[self._arm])
            of_end = -np.bincount(self._end, of_neighbour)
            values = np.concatenate([np.ones(len(spans)), of_end, of_neighbour])
            self._weighted = known = metrics, self.assembler.weighted([np.r_[values, -values], self._shares])
        return known[1]
