"""The exact Jacobian of an edge-based scheme, from the automatic derivatives of its fluxes.

A stencil is linear in the nodes' flows, and the residual in the fluxes. So the assembler's weights depend on the mesh
alone. That takes one derivative for each value in a stencil, where colouring the wide pattern would take many more.
"""

import numpy as np
from scipy import sparse

from globalopt.plugin import Integers, Matrix, Vector

from ...jax_setup import jax
from ...numerics.assembler import Assembler, Scatter
from ...numerics.frontal import Elimination
from .dual import Metrics
from .equations import EulerEquations, FlowCase


class FluxJacobian:
    """The pattern and the elimination order of one mesh's Jacobians, with `unknowns` at each node."""

    _stencil = 4  # flows in an edge's stencil

    def __init__(self, equations: EulerEquations, unknowns: int) -> None:
        self.equations, self._unknowns = equations, unknowns
        self._connections = connections = jax.device_get(equations.connections)
        edges, boundary = connections.edges, np.asarray(equations.boundary)
        ends, others, size = edges.T.ravel(), edges.T[::-1].ravel(), int(edges.max()) + 1

        # Every pair of half-edges at one node, unless the first is on a grid line.
        meets = sparse.csr_array((np.ones(len(ends)), (np.arange(len(ends)), ends)))
        pairs = np.array((meets @ meets.T).tocoo().coords)
        self._end, self._arm = pairs[:, ~np.isin(pairs[0], connections.lines[0])]
        sources, columns = self._reads(ends, others)
        inner = Scatter(edges[sources // self._stencil].T.ravel(), np.tile(columns, 2), np.tile(sources, 2))
        at_ends = np.arange(boundary.size).reshape(-1, 2)
        outer = Scatter(boundary.repeat(2), np.tile(boundary, 2).ravel(), np.tile(at_ends, 2).ravel())
        self.assembler = Assembler(size, [inner, outer])
        self._weighted: tuple[Metrics, list[Assembler]] | None = None
        graph = sparse.csr_array((np.ones(len(ends)), (ends, others)), shape=(size, size))
        self.elimination = Elimination(graph, self.assembler.pattern, unknowns)

    def at(self, flow: Matrix, case: FlowCase, blending: float = 0.0) -> sparse.bsr_array:
        derivatives = self.equations.flux_derivatives(flow, case, blending)
        return self._weighted_for(case.metrics)[0].blocks(derivatives, self._unknowns)

    def _reads(self, ends: Integers, others: Integers) -> tuple[Integers, Integers]:
        """Places in the stencils, and the nodes that they are made from."""
        side, edge = np.divmod(np.arange(len(ends)), len(ends) // 2)
        own, lines = self._stencil * edge + side, self._connections.lines
        sources = [own, own[self._end] + 2, own[np.unique(self._end)] + 2, np.tile(own[lines[0]] + 2, 2)]
        columns = [ends, others[self._arm], ends[np.unique(self._end)], others[lines].ravel()]
        return np.concatenate(sources), np.concatenate(columns)

    def _factors(self, metrics: Metrics) -> Vector:
        """The weight of each of `_reads`."""
        spans = np.tile(np.asarray(metrics.spans), (2, 1))
        of_neighbour = np.einsum("ij,ij->i", spans[self._end], outward_weights(metrics)[self._arm])
        of_end = -np.bincount(self._end, of_neighbour)[np.unique(self._end)]
        central = np.where(self._connections.lines[0] < len(spans) // 2, 0.5, -0.5)
        return np.concatenate([np.ones(len(spans)), of_neighbour, of_end, central, -central])

    def _weighted_for(self, metrics: Metrics, signs: tuple[int, ...] = (-1,)) -> list[Assembler]:
        """An assembler for each sign that a term has at its edge's second end."""
        known = self._weighted
        if known is None or known[0] is not metrics:
            factors, shares = self._factors(metrics), self._connections.boundary_shares.ravel()
            weighted = [self.assembler.weighted([np.r_[factors, sign * factors], shares]) for sign in signs]
            self._weighted = known = metrics, weighted
        return known[1]


def outward_weights(metrics: Metrics) -> Matrix:
    """(half-edges, 2): what the value at the far end adds to the gradient at the near one."""
    return np.asarray(np.asarray(metrics.weights) * np.array([1, -1])[:, None, None]).reshape(-1, 2)
