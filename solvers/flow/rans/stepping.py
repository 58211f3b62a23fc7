"""The way to a steady viscous flow: the Euler solver's implicit steps, with what thin cells and turbulence need."""

from collections.abc import Callable, Iterator

import numpy as np

from globalopt.plugin import Matrix, Vector

from ...numerics.krylov import KrylovSolver
from ...numerics.pseudo_time import PseudoTimeNewton, TimeStepping
from ..euler.equations import FlowCase
from ..euler.stepping import FlowStepper
from . import spalart
from .fluxes import EDDY_SCALE
from .jacobian import RansJacobian

# These, and the factors in `ViscousNewton`, are empirical: benchmarks/rans_robustness.py tests a change.
WARM_START = TimeStepping(steps=25, courant=1e8, blending=0.0, limit=0.3, rise=3.0)
FROM_COARSER = TimeStepping(steps=40, courant=200.0, blending=0.0, limit=0.3, rise=3.0)
LONG_STEPS = TimeStepping(steps=60, courant=30.0, blending=0.05, limit=0.3, rise=3.0)
SHORT_STEPS = TimeStepping(steps=100, courant=3.0, blending=0.6, limit=0.15, rise=1.5)
ROUGH_TOLERANCE = 3e-4  # of a flow that only starts the solve on a finer mesh
_USABLE_RESIDUAL = 0.02  # of such a flow, if it does not get that far
_SMALL_CHANGE = 0.3  # in limits
_LARGEST_CHANGE = 3.0  # in limits; a larger step is shortened as a whole
_WEAK_TURBULENCE = 30  # changes of the working variable are relative to itself plus this many viscosities


class RansStepper(FlowStepper):
    """One design's equations as a `TransientSystem`."""

    _jacobian: RansJacobian

    def __init__(self, jacobian: RansJacobian, case: FlowCase) -> None:
        super().__init__(jacobian, case)
        self._speed, self._viscosity = float(case.mach), float(case.viscosity)
        self.weights = super()._rates(self._free_stream)[:, None] ** -0.5 / self._speed
        # Time steps that sound sets across the thinnest cells would hold the boundary layer back.
        self._rate = 10 * self._speed * np.sqrt(np.asarray(case.metrics.volumes))
        self.damping = np.ones(
            len(self._rate)
        )  # the share of turbulence's growth that a step takes explicitly

    def solve(
        self,
        linear: KrylovSolver,
        tolerance: float,
        start: Matrix | None,
        coarser: Callable[[], Matrix | None],
    ) -> tuple[Matrix, int]:
        """The flow and its number of steps. Tries `start`, then a coarser mesh's flow, then the guess."""

        def attempts() -> Iterator[PseudoTimeNewton]:
            if start is not None:
                yield ViscousNewton(self, linear, start, tolerance, WARM_START)
            linear.forget()
            if (flow := coarser()) is not None:
                yield ViscousNewton(self, linear, flow, tolerance, FROM_COARSER)
            for plan in (LONG_STEPS, SHORT_STEPS):
                linear.forget()
                yield ViscousNewton(self, linear, self.guess(), tolerance, plan)

        return self._first_converged(attempts(), tolerance, ", as in stall or buffet")

    def solve_roughly(self, linear: KrylovSolver, start: Matrix | None) -> Matrix | None:
        plan = (LONG_STEPS if start is None else FROM_COARSER)._replace(steps=25)
        newton = ViscousNewton(self, linear, self.guess() if start is None else start, ROUGH_TOLERANCE, plan)
        newton.run()
        linear.forget()
        return newton.state if newton.norm < _USABLE_RESIDUAL else None

    def guess(self) -> Matrix:
        """The free stream with a flat plate's boundary layer, so that turbulence need not grow from nothing."""
        reynolds, distance = self._speed / self._viscosity, np.asarray(self._case.distance)
        depth = distance / max(0.37 * reynolds**-0.2, 5 * reynolds**-0.5)
        friction = np.sqrt(0.013 * reynolds ** (-1 / 7))  # the friction velocity over the free stream's
        y = distance * friction * reynolds
        reichardt = np.log1p(spalart.KAPPA * y) / spalart.KAPPA + 7.8 * (
            1 - np.exp(-y / 11) - y / 11 * np.exp(-y / 3)
        )
        eddies = self._viscosity * (spalart.FREE_STREAM + spalart.KAPPA * y * np.exp(-2 * depth))
        flow = np.column_stack([self._free_stream, eddies / EDDY_SCALE])[:, : self._equations.unknowns]
        flow[:, 1:3] *= np.tanh(friction * reichardt * (1 + depth))[:, None]
        return np.where(self._jacobian.fixed, 0.0, flow)

    def relative_change(self, state: Matrix, change: Matrix) -> Matrix:
        """Of each value. One factor for a whole node would make the pressure ragged across a boundary layer."""
        scales = np.abs(state)
        scales[:, 1:3] = self._speed
        scales[:, 4:] = 3 * (scales[:, 4:] + _WEAK_TURBULENCE * self._viscosity / EDDY_SCALE)
        return np.asarray(np.abs(change) / scales)

    def smoothed(self, state: Matrix, blending: float) -> Matrix:
        return state

    def nearby_largest(self, values: Vector) -> Vector:
        pattern = self._jacobian.assembler.pattern
        return np.maximum.reduceat(values[pattern.indices], pattern.indptr[:-1])

    def _rates(self, flow: Matrix) -> Vector:
        return np.asarray(self._rate)

    def _time_term(self, state: Matrix, courant: float) -> Matrix:
        term = super()._time_term(state, courant)
        if (equations := self._jacobian.equations).turbulent:
            # Where turbulence grows faster than it is carried off, Newton's step would lower it instead.
            growth = -np.asarray(equations.sink_derivatives(state, self._case)[0])[:, 4]
            term[:, 4, 4] += self.damping * np.maximum(growth, 0)
        term[self._jacobian.fixed] = 0
        return term


class ViscousNewton(PseudoTimeNewton):
    """Limits each value by itself, and damps the growth of turbulence wherever that still changes."""

    _system: RansStepper

    def __init__(
        self, system: RansStepper, linear: KrylovSolver, state: Matrix, tolerance: float, plan: TimeStepping
    ) -> None:
        super().__init__(system, linear, state, tolerance, plan)
        system.damping, self._size = np.full(len(state), min(1e3 / plan.courant, 1.0)), 1.0

    def _forcing(self) -> float:
        """A Jacobian costs many iterations, so near the solution they go as far as Newton's step can."""
        return min(max(self._size, 1e-4, 0.3 * self._tolerance / self.norm), 0.01)

    def _limited(self, change: Matrix) -> Matrix:
        self._sizes = self._system.relative_change(self.state, change) / self._plan.limit
        largest = float(self._sizes[:, :4].max())
        self._size, self._share = largest * self._plan.limit, _LARGEST_CHANGE / max(largest, _LARGEST_CHANGE)
        return change

    def _take(self, step: Matrix, length: float) -> bool:
        share = length * self._share
        return super()._take(share * step / np.maximum(share * self._sizes, 1), 1.0)

    def _may_rise(self) -> bool:
        """Small steps must soon lower the residual, or they cycle around the steep parts of the source term."""
        return self._size > _SMALL_CHANGE * self._plan.limit or self._stalled < 2

    def _next_courant(self, length: float) -> float:
        share, size = length * self._share, self._size / self._plan.limit
        if share == 1:
            return min(self.courant * (3 if size > 0.5 else 10), 1e14)
        if share > 0.4 or (share and size < _SMALL_CHANGE):
            return self.courant
        return min(self.courant, 1e4) / (3 if share else 10)

    def _adapt(self, length: float) -> None:
        system = self._system
        changing = system.nearby_largest(self._sizes[:, -1]) if length else 1.0
        system.damping = np.minimum(np.maximum(0.2 * system.damping, changing), 1)
        super()._adapt(length)
