"""The exact Jacobian of the viscous equations, the turbulence model included. Its pattern is the Euler scheme's."""

import numpy as np
from scipy.sparse import bsr_array, coo_array

from globalopt.plugin import Integers, Matrix, Vector

from ..euler.dual import Metrics
from ..euler.equations import FlowCase
from ..euler.jacobian import FluxJacobian
from .equations import RansEquations


class RansJacobian(FluxJacobian):
    _stencil = 5
    equations: RansEquations

    def __init__(self, equations: RansEquations) -> None:
        super().__init__(equations, equations.unknowns)
        self._lengths = np.diff(self.assembler.pattern.indptr)  # of the rows, in blocks
        self.fixed = np.asarray(equations.fixed)
        self._fixed_rows = np.nonzero(np.repeat(self.fixed, self._lengths, axis=0))
        nodes, unknowns = np.nonzero(self.fixed)
        self._fixed_diagonal = self.assembler.diagonal[nodes], unknowns, unknowns

    def at(self, flow: Matrix, case: FlowCase, blending: float = 0.0) -> bsr_array:
        inner, outer, *shared = map(np.asarray, self.equations.flux_derivatives(flow, case, blending))
        opposed, alike = self._weighted_for(case.metrics, (-1, 1))
        matrix = opposed.blocks([inner, outer], self._unknowns)
        if shared:
            by_flow, by_enstrophy = map(np.asarray, self.equations.sink_derivatives(flow, case))
            transport, enstrophy = np.hsplit(alike.values(shared, 2 * self._unknowns), 2)
            matrix.data[:, 4] += transport + by_enstrophy.repeat(self._lengths)[:, None] * enstrophy
            matrix.data[self.assembler.diagonal, 4] += by_flow
        matrix.data[self._fixed_rows] = 0
        matrix.data[self._fixed_diagonal] = 1
        return matrix

    def _reads(self, ends: Integers, others: Integers) -> tuple[Integers, Integers]:
        """The stencil's last row is made from the corners of the cells on both sides."""
        sources, columns = super()._reads(ends, others)
        connections = self._connections
        signed = np.hstack(connections.corner_shares[connections.sides] * np.array([1, -1])[:, None, None])
        nodes = np.hstack(connections.cells[connections.sides])
        edges = np.arange(len(nodes)).repeat(nodes.shape[1])
        across = coo_array((signed.ravel(), (edges, nodes.ravel())))
        across.sum_duplicates()
        across.eliminate_zeros()  # the edge's own ends, between cells of one kind
        self._across = across.data
        return np.r_[sources, self._stencil * across.row + 4], np.r_[columns, across.col]

    def _factors(self, metrics: Metrics) -> Vector:
        return np.concatenate([super()._factors(metrics), self._across])
