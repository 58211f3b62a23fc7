"""Newton-Krylov with pseudo-time continuation.

Newton's linear model cannot move a shock: it leaves a spike where the shock should go. So each node's change is
limited by itself, a few explicit steps turn the spike back into a shock, and the residual may rise meanwhile.
"""

import logging
from dataclasses import dataclass

import numpy as np

from globalopt.arrays import Matrix
from globalopt.errors import SimulationError

from ..jax_setup import jax
from . import fluxes
from .equations import Case
from .explicit import march
from .linear import LinearSolver
from .progress import Progress, Solved, is_physical

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Tactic:
    steps: int  # at most, up to `_USUAL_NODES`; a shock crosses more cells on a finer mesh
    courant: float  # of the first step
    smear: float  # of the first step; it is taken away as the steps get smaller
    limit: float  # on a node's change in one step: relative, or over the speed of sound
    rise: float  # the factor by which the residual may grow in one step


WARM = Tactic(steps=25, courant=1e5, smear=0.0, limit=0.6, rise=4.0)
BOLD = Tactic(steps=45, courant=1e3, smear=0.2, limit=0.6, rise=4.0)
CAREFUL = Tactic(steps=250, courant=10.0, smear=0.6, limit=0.3, rise=1.0)

_USUAL_NODES = 8000
_STARTING_STEPS = 12
_SMOOTHING_STEPS = 4
_NEARLY_LINEAR = 0.05  # a smaller change needs no smoothing
_LEAST_SMEAR = 0.02
_DIVERGED = 3.0  # times the free stream's residual
_PATIENCE = 6  # steps without a new least residual, after which it may no longer rise

_conserved_derivatives = jax.jit(jax.vmap(jax.jacfwd(fluxes.conserved)))


def solve_implicitly(
    linear: LinearSolver, case: Case, tolerance: float, start: Matrix | None = None
) -> Solved:
    """Tries `start`, if any, and then the free stream: first with long steps, then with short ones."""
    progress = Progress(linear.assembler.equations, case)
    attempts: list[tuple[Tactic, Matrix | None]] = [] if start is None else [(WARM, start)]
    steps, least = 0, 1.0
    fineness = max(len(progress.weights) / _USUAL_NODES, 1) ** 0.5
    for tactic, flow in [*attempts, (BOLD, None), (CAREFUL, None)]:
        attempt = _Continuation(linear, case, progress, tactic, flow)
        for _ in range(round(fineness * tactic.steps)):
            if attempt.smear == 0 and attempt.drop <= tolerance:
                return Solved(attempt.flow, steps, attempt.drop)
            if attempt.courant < 0.1 or attempt.drop > _DIVERGED:
                break
            attempt.step()
            steps += 1
        least = min(least, attempt.least) if attempt.smear == 0 else least
    x, y = np.asarray(case.metrics.points)[np.abs(progress.weights * attempt.residual).max(axis=1).argmax()]
    raise SimulationError(
        f"the flow at Mach {case.mach:g} did not converge in {steps} steps: its residual fell to {least:.1e}, "
        f"not {tolerance:g}, and is largest near ({x:.3f}, {y:.3f}). It may have no steady state."
    )


class _Continuation:
    """One attempt, from `flow` or from the free stream."""

    def __init__(
        self, linear: LinearSolver, case: Case, progress: Progress, tactic: Tactic, flow: Matrix | None
    ) -> None:
        self._linear, self._case, self._progress, self._tactic = linear, case, progress, tactic
        self._equations = linear.assembler.equations
        self.courant, self.smear = tactic.courant, tactic.smear
        self.least, self._stalled = np.inf, 0
        if flow is None:
            linear.forget()
            flow = self._smoothed(progress.free_stream, _STARTING_STEPS)
        self._move_to(flow)

    def step(self) -> None:
        before = self.drop
        inertia, change = self._newton_change()
        sizes = np.maximum(np.abs(change[:, [0, 3]] / self.flow[:, [0, 3]]), np.abs(change[:, 1:3])).max(
            axis=1
        )
        size = float(sizes.max())
        change *= (self._tactic.limit / np.maximum(sizes, self._tactic.limit))[:, None]
        length = next(
            (length for length in (1, 0.5, 0.25) if self._take(length * change, inertia, size)), 0.1
        )
        logger.debug(
            "residual %.1e to %.1e; Courant %.0e, smear %.2f, change %.2f, step length %g",
            *(before, self.drop, self.courant, self.smear, size, length),
        )
        self._stalled = 0 if self.drop < self.least else self._stalled + 1
        self.least = min(self.least, self.drop)
        if length < 1:
            self.courant = min(self.courant, 1e4) * length
            return
        if self.drop < before or size < 2 * self._tactic.limit:
            self.courant = min(self.courant * (15 if self.drop < 0.3 * before else 4), 1e14)
        if self.smear and size < 2 * self._tactic.limit and self.courant > 300:
            self.smear *= 0.4 if size > self._tactic.limit / 2 else 0.16
            self.smear = self.smear if self.smear > _LEAST_SMEAR else 0.0
            self.least = np.inf
            self._move_to(self.flow)

    def _newton_change(self) -> tuple[Matrix, Matrix]:
        """The (nodes, 4, 4) pseudo-time term, and the change of the flow in one backward Euler step."""
        rates = np.asarray(self._equations.wave_rates(self.flow, self._case)) / self.courant
        inertia = np.asarray(_conserved_derivatives(self.flow)) * rates[:, None, None]
        assembler = self._linear.assembler
        matrix = assembler.jacobian(self.flow, self._case, self.smear)
        matrix.data[assembler.diagonal] += inertia
        tolerance = min(max(30 * self.drop, 0.01), 0.1)
        return inertia, self._linear.approximately(matrix, -self.residual, self._progress.weights, tolerance)

    def _take(self, change: Matrix, inertia: Matrix, size: float) -> bool:
        """Makes the change, unless it fails both the time step's own equation and the steady one."""
        flow = self.flow + change
        unsteady = self._residual(flow) + np.einsum("nij,nj->ni", inertia, change)
        if size > _NEARLY_LINEAR:
            flow = self._smoothed(flow, _SMOOTHING_STEPS)
        rise = self._tactic.rise if self._stalled < _PATIENCE or size > self._tactic.limit else 1.0
        drop = self._progress.drop
        if taken := drop(unsteady) < self.drop or drop(self._residual(flow)) < rise * self.drop:
            self._move_to(flow)
        return taken

    def _smoothed(self, flow: Matrix, steps: int) -> Matrix:
        smoothed = march(self._equations, flow, self._case, steps, self.smear)
        return smoothed if is_physical(smoothed) else flow

    def _residual(self, flow: Matrix) -> Matrix:
        return np.asarray(self._equations.residual(flow, self._case, self.smear))

    def _move_to(self, flow: Matrix) -> None:
        self.flow, self.residual = flow, self._residual(flow)
        self.drop = self._progress.drop(self.residual)
