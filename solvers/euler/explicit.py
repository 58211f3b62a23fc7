"""The explicit four-stage scheme with local time steps (Laporte and Le Tallec 7.3.3).

It is the baseline that the implicit solve is measured against, and that solve's smoother.
"""

import numpy as np

from globalopt.arrays import Matrix
from globalopt.errors import SimulationError

from ..jax_setup import Array, jax
from . import fluxes
from .equations import Case, Equations
from .progress import Progress, Solved, is_physical

STAGES = (0.11, 0.2766, 0.5, 1.0)
COURANT = 1.8
MAX_STEPS = 500_000
_STEPS_BETWEEN_CHECKS = 20


def march(equations: Equations, flow: Matrix, case: Case, steps: int, smear: float = 0.0) -> Matrix:
    """The flow a few steps later. It may have broken down on the way: check it."""
    time_steps = COURANT / np.asarray(equations.wave_rates(flow, case))
    for _ in range(steps):
        start = flow
        for stage in STAGES:
            flow = _advance(start, equations.residual(flow, case, smear), stage * time_steps)
    return np.asarray(flow)


def solve_explicitly(
    equations: Equations, case: Case, tolerance: float, start: Matrix | None = None
) -> Solved:
    progress = Progress(equations, case)
    # First-order steps carry the flow through its impulsive start.
    flow = (
        march(equations, progress.free_stream, case, _STEPS_BETWEEN_CHECKS, 0.5) if start is None else start
    )
    for steps in range(0, MAX_STEPS, _STEPS_BETWEEN_CHECKS):
        if not is_physical(flow):
            raise SimulationError(f"the explicit scheme diverged within {steps} steps.")
        if (drop := progress.drop(equations.residual(flow, case, 0.0))) <= tolerance:
            return Solved(flow, steps, drop)
        flow = march(equations, flow, case, _STEPS_BETWEEN_CHECKS)
    raise SimulationError(
        f"the flow did not converge in {MAX_STEPS:,} explicit steps: its residual fell to {drop:.1e}."
    )


@jax.jit
def _advance(flow: Array, residual: Array, time_steps: Array) -> Array:
    return fluxes.primitive(fluxes.conserved(flow.T) - time_steps * residual.T).T
