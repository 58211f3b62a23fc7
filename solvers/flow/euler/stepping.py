"""The ways to a steady Euler flow: implicit steps, or the explicit scheme of Laporte and Le Tallec 7.3.3.

The explicit scheme is the baseline that the implicit solve is measured against, and that solve's smoother.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.sparse import bsr_array

from globalopt.plugin import Matrix, SimulationError, Vector

from ...jax_setup import Array, jax
from ...numerics.krylov import KrylovSolver
from ...numerics.marching import MAX_STEPS, STEPS_BETWEEN_CHECKS, PseudoTimeSolver, four_stages
from ...numerics.newton import run_in_turn
from ...numerics.pseudo_time import PseudoTimeNewton, TimeStepping
from . import fluxes
from .equations import EulerEquations, FlowCase
from .jacobian import FluxJacobian

# Empirical: benchmarks/euler_robustness.py tests a change.
WARM_START = TimeStepping(steps=25, courant=1e5, blending=0.0, limit=0.6, rise=4.0)
LONG_STEPS = TimeStepping(steps=45, courant=1e3, blending=0.2, limit=0.6, rise=4.0)
SHORT_STEPS = TimeStepping(steps=250, courant=10.0, blending=0.6, limit=0.3, rise=1.0)
_STARTING_STEPS = 12
_SMOOTHING_STEPS = 4

COURANT = 1.8
# Partly first-order steps carry an explicit solve through its impulsive start.
IMPULSIVE_STEPS, IMPULSIVE_BLENDING = 20, 0.5

_free_stream = jax.jit(fluxes.free_stream)
_conserved_derivatives = jax.jit(jax.vmap(jax.jacfwd(fluxes.conserved)))


class FlowStepper:
    """One design's equations: what a `TransientSystem` needs for inviscid and viscous flow alike."""

    weights: Matrix

    def __init__(self, jacobian: FluxJacobian, case: FlowCase) -> None:
        self._jacobian, self._equations, self._case = jacobian, jacobian.equations, case
        self._free_stream = np.tile(
            np.asarray(_free_stream(case.mach, case.angle)), (len(case.metrics.points), 1)
        )

    def residual(self, state: Matrix, blending: float) -> Matrix:
        return np.asarray(self._equations.residual(state, self._case, blending))

    def linearized(self, state: Matrix, blending: float, courant: float) -> tuple[bsr_array, Matrix]:
        matrix, time_term = self._jacobian.at(state, self._case, blending), self._time_term(state, courant)
        matrix.data[self._jacobian.assembler.diagonal] += time_term
        return matrix, time_term

    def _time_term(self, state: Matrix, courant: float) -> Matrix:
        return np.asarray(
            np.asarray(_conserved_derivatives(state)) * (self._rates(state) / courant)[:, None, None]
        )

    def _rates(self, flow: Matrix) -> Vector:
        """Each node's volume over its time step at a Courant number of one."""
        return np.asarray(self._equations.wave_rates(flow, self._case))

    def _first_converged(
        self, attempts: Iterable[PseudoTimeNewton], tolerance: float, hint: str = ""
    ) -> tuple[Matrix, int]:
        """The flow, and the steps of all the attempts."""
        tried = run_in_turn(attempts)
        last, steps = tried[-1], sum(each.iterations for each in tried)
        if last.converged:
            return last.state, steps
        least = min([1.0, *(each.least for each in tried if each.blending == 0)])
        x, y = np.asarray(self._case.metrics.points)[
            np.abs(self.weights * last.residual).max(axis=1).argmax()
        ]
        raise SimulationError(
            f"the flow at Mach {self._case.mach:g} did not converge in {steps} steps: its residual fell to "
            f"{least:.1e}, not {tolerance:.2g}, and is largest near ({x:.3f}, {y:.3f}). "
            f"It may have no steady state{hint}."
        )


class EulerStepper(FlowStepper):
    """Both solves return the flow and their number of steps."""

    def __init__(self, jacobian: FluxJacobian, case: FlowCase) -> None:
        super().__init__(jacobian, case)
        # Small and large cells both count, and every method and start is measured against the free stream.
        weights = self._rates(self._free_stream)[:, None] ** -0.5
        self.weights = weights / np.linalg.norm(weights * self.residual(self._free_stream, 0.0))

    def solve_implicitly(
        self, linear: KrylovSolver, tolerance: float, starts: Iterable[Matrix]
    ) -> tuple[Matrix, int]:
        """Tries `starts` in turn, and then the free stream: first with long steps, then with short ones."""

        def attempts() -> Iterator[PseudoTimeNewton]:
            for start in starts:
                yield PseudoTimeNewton(self, linear, start, tolerance, WARM_START)
            for plan in (LONG_STEPS, SHORT_STEPS):
                linear.forget()
                flow = self.smoothed(self._free_stream, plan.blending, _STARTING_STEPS)
                yield PseudoTimeNewton(self, linear, flow, tolerance, plan)

        return self._first_converged(attempts(), tolerance)

    def solve_explicitly(self, tolerance: float, start: Matrix | None) -> tuple[Matrix, int]:
        flow = self._march(self._free_stream, IMPULSIVE_BLENDING, IMPULSIVE_STEPS) if start is None else start
        for steps in range(0, MAX_STEPS, STEPS_BETWEEN_CHECKS):
            if not is_physical(flow):
                raise SimulationError(f"the explicit scheme diverged within {steps} steps.")
            if (norm := self.norm(flow)) <= tolerance:
                return flow, steps
            flow = self._march(flow, 0.0, STEPS_BETWEEN_CHECKS)
        raise SimulationError(
            f"the flow did not converge in {MAX_STEPS:,} explicit steps: its residual fell to {norm:.1e}."
        )

    def norm(self, flow: Matrix) -> float:
        """Of the residual, as a share of the free stream's."""
        return float(np.linalg.norm(self.weights * self.residual(flow, 0.0)))

    def pseudo_time_solver(self, flow: Matrix, tolerance: float) -> PseudoTimeSolver:
        """The explicit scheme, linearized at a steady flow."""
        return PseudoTimeSolver(
            self._jacobian.at(flow, self._case), self._time_term(flow, COURANT), tolerance
        )

    def relative_change(self, state: Matrix, change: Matrix) -> Vector:
        """Of density and pressure over their values, and of velocity over the free stream's speed of sound."""
        sizes = np.maximum(np.abs(change[:, [0, 3]] / state[:, [0, 3]]), np.abs(change[:, 1:3]))
        return np.asarray(sizes.max(axis=1))

    def smoothed(self, state: Matrix, blending: float, steps: int = _SMOOTHING_STEPS) -> Matrix:
        flow = self._march(state, blending, steps)
        return flow if is_physical(flow) else state

    def _march(self, flow: Matrix, blending: float, steps: int) -> Matrix:
        """Four-stage steps, with a local time step. The flow may break down on the way: check it."""
        time_steps = COURANT / self._rates(flow)
        for _ in range(steps):
            flow = explicit_step(self._equations, flow, self._case, blending, time_steps)
        return np.asarray(flow)


def explicit_step(
    equations: EulerEquations, start: Array, case: FlowCase, blending: Array, time_steps: Array
) -> Array:
    def stage(flow: Array, share: Array) -> Array:
        return _advance(start, equations.residual(flow, case, blending), share * time_steps)

    return four_stages(stage, start)


def is_physical(flow: Matrix) -> bool:
    return bool(np.isfinite(flow).all() and flow[:, [0, 3]].min() > 0)


@jax.jit
def _advance(flow: Array, residual: Array, time_steps: Array) -> Array:
    return fluxes.primitive(fluxes.conserved(flow.T) - time_steps * residual.T).T
