"""Newton-Krylov with pseudo-time continuation, for a state of shape (nodes, unknowns).

Newton's linear model cannot move a shock: it leaves a spike where the shock should go. So each node's change is
limited by itself, a few explicit steps turn the spike back into a shock, and the residual may rise meanwhile.
"""

import logging
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import bsr_array

from globalopt.plugin import Matrix, Vector

from .krylov import KrylovSolver
from .newton import DampedNewton

logger = logging.getLogger(__name__)

# These, and the factors in `_adapt` and `_next_courant`, are empirical: benchmarks/euler_robustness.py tests a change.
_USUAL_NODES = 8000
_NEARLY_LINEAR = 0.05  # a smaller change needs no smoothing
_LEAST_BLENDING = 0.02
_LEAST_COURANT = 0.1
_DIVERGED = 3.0  # a weighted residual
_PATIENCE = 6  # steps without a new least residual, after which it may no longer rise


class TransientSystem(Protocol):
    """`blending`, from 0 to 1, mixes a more dissipative scheme into the equations."""

    weights: Matrix  # of the residual, by node or by entry; with them a cold start's has a norm near one

    def residual(self, state: Matrix, blending: float) -> Matrix: ...

    def linearized(self, state: Matrix, blending: float, courant: float) -> tuple[bsr_array, Matrix]:
        """A backward Euler step's Jacobian, and the time term in it: (nodes, unknowns, unknowns)."""

    def relative_change(self, state: Matrix, change: Matrix) -> Vector:
        """Its size at each node, or of each unknown for a subclass that limits them one by one."""

    def smoothed(self, state: Matrix, blending: float) -> Matrix:
        """After a few explicit steps."""


class TimeStepping(NamedTuple):
    steps: int  # at most, up to `_USUAL_NODES`; a shock crosses more cells on a finer mesh
    courant: float  # of the first step
    blending: float  # of the first step; it is taken away as the changes get smaller
    limit: float  # on a node's relative change in one step
    rise: float  # the factor by which the residual may grow in one step


class PseudoTimeNewton(DampedNewton):
    """Lengthens the time step and removes the blending, until the weighted residual is within `tolerance`."""

    def __init__(
        self,
        system: TransientSystem,
        linear: KrylovSolver,
        state: Matrix,
        tolerance: float,
        plan: TimeStepping,
    ) -> None:
        super().__init__(state, round(max(len(state) / _USUAL_NODES, 1) ** 0.5 * plan.steps), 0.25)
        self._system, self._linear, self._tolerance, self._plan = system, linear, tolerance, plan
        self.courant, self.blending = plan.courant, plan.blending
        self.least, self._stalled = np.inf, 0
        self._move_to(state)
        self._judge()

    def _step(self) -> Matrix:
        system, self._before = self._system, self.norm
        matrix, self._time_term = system.linearized(self.state, self.blending, self.courant)
        return self._limited(
            self._linear.approximately(matrix, -self.residual, system.weights, self._forcing())
        )

    def _forcing(self) -> float:
        """The share of the residual that a linear solve may leave."""
        return min(max(30 * self.norm, 0.01), 0.1)

    def _limited(self, change: Matrix) -> Matrix:
        sizes, limit = self._system.relative_change(self.state, change), self._plan.limit
        self._size = float(sizes.max())
        return change * (limit / np.maximum(sizes, limit))[:, None]

    def _take(self, step: Matrix, length: float) -> bool:
        """Makes the change, unless it fails both the time step's own equation and the steady one."""
        system, plan, state = self._system, self._plan, self.state + length * step
        unsteady = system.residual(state, self.blending) + np.einsum(
            "nij,nj->ni", self._time_term, length * step
        )
        if self._size > _NEARLY_LINEAR:
            state = system.smoothed(state, self.blending)
        allowed = self.norm * (plan.rise if self._may_rise() else 1.0)
        taken = (
            self._norm(unsteady) < self.norm or self._norm(system.residual(state, self.blending)) < allowed
        )
        if taken:
            self._move_to(state)
        return taken

    def _may_rise(self) -> bool:
        return self._stalled < _PATIENCE or self._size > self._plan.limit

    def _adapt(self, length: float) -> None:
        logger.debug(
            "residual %.1e to %.1e; Courant %.0e, first-order blending %.2f, change %.2f, step length %g",
            *(self._before, self.norm, self.courant, self.blending, self._size, length),
        )
        self._stalled = 0 if self.norm < self.least else self._stalled + 1
        self.least = min(self.least, self.norm)
        self.courant = self._next_courant(length)
        size, limit = self._size, self._plan.limit
        if length == 1 and self.blending and size < 2 * limit and self.courant > 300:
            self.blending *= 0.4 if size > limit / 2 else 0.16
            self.blending = self.blending if self.blending > _LEAST_BLENDING else 0.0
            self.least = np.inf
            self._move_to(self.state)
        self._judge()

    def _next_courant(self, length: float) -> float:
        if length < 1:
            return min(self.courant, 1e4) * (length or 0.1)
        if self.norm < self._before or self._size < 2 * self._plan.limit:
            return min(self.courant * (15 if self.norm < 0.3 * self._before else 4), 1e14)
        return self.courant

    def _judge(self) -> None:
        self.converged = self.blending == 0 and self.norm <= self._tolerance
        if not self.converged and (self.courant < _LEAST_COURANT or self.norm > _DIVERGED):
            self.failure = "the time steps diverged"

    def _norm(self, residual: Matrix) -> float:
        return float(np.linalg.norm(self._system.weights * residual))

    def _move_to(self, state: Matrix) -> None:
        self.state, self.residual = state, self._system.residual(state, self.blending)
        self.norm = self._norm(self.residual)
