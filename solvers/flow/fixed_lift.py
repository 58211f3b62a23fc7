"""Flow at a given lift: the angle of attack is one more unknown, and the lift one more equation."""

import logging
from collections.abc import Mapping
from copy import copy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csc_array

from globalopt.plugin import SimulationError, Vector

from ..geometry.measures import zero_lift_angle
from ..jax_setup import DERIVATIVE_OPTIONS, Array, jax, jnp
from ..model.state import StateModel, outputs_of, residual_of
from ..numerics.bordered import BlockFactors
from .flight import MAX_ANGLE

logger = logging.getLogger(__name__)

# Changes of the angle, in degrees.
_LONGEST_STEP, _SHORTEST_STEP = 4.0, 0.1
_LINEAR_STEP = 0.05  # after a shorter one the derivatives still serve
_LOW_SLOPE = 0.05  # of the lift, by degree
_STEPS = 30
_FAILED_SOLVES = 2  # each has tried every way that the flow solver has
_FIRST_TOLERANCE = 1e-3  # of the flow
_ADJOINT_TOLERANCE = 1e-3


class LiftParameters(NamedTuple):
    flow: Any  # the flow model's, at any angle
    lift: Array


class FixedLift(StateModel):
    """Wraps a flow model that has a `tolerance`, and whose design ends with its angle in degrees.

    That angle moves to the end of the state, and the lift takes its place in the design. So the adjoint, the
    Hessian and the one-shot methods are those of any state model.
    """

    def __init__(self, flow: Any) -> None:
        self.flow = flow

    def parameters(self, design: Array) -> LiftParameters:
        return LiftParameters(self.flow.parameters(design), design[-1])

    def at_fixed_angle(self, state: Array, parameters: LiftParameters) -> tuple[Array, Any]:
        """The flow model's state and parameters."""
        return state[:-1], _at_angle(parameters.flow, state[-1])

    def residual(self, state: Array, parameters: LiftParameters) -> Array:
        flow = self.at_fixed_angle(state, parameters)
        return jnp.append(self.flow.residual(*flow), self.flow.outputs(*flow)["cl"] - parameters.lift)

    def outputs(self, state: Array, parameters: LiftParameters) -> Mapping[str, Array]:
        return {**self.flow.outputs(*self.at_fixed_angle(state, parameters)), "alpha": state[-1]}

    def check(self, design: Vector) -> None:
        self.flow.check(design)

    def jacobian(self, state: Array, parameters: LiftParameters) -> csc_array:
        flow = self.at_fixed_angle(state, parameters)
        column, row, corner = map(np.asarray, _borders(self.flow, *flow))
        return csc_array(
            block_array([[self.flow.jacobian(*flow), column[:, None]], [row[None], corner[None, None]]])
        )

    def factorize(self, state: Array, parameters: LiftParameters) -> BlockFactors:
        flow = self.at_fixed_angle(state, parameters)
        column, row, corner = map(np.asarray, _borders(self.flow, *flow))
        return BlockFactors(
            [self.flow.factorize(*flow)], len(row), column[:, None], np.append(row, corner)[None]
        )

    def solve(self, parameters: LiftParameters, start: Vector | None = None, **options: Any) -> Vector:
        search = _AngleSearch(self, parameters, options)
        if start is None:
            return search.run(None, self._first_angle(parameters))
        return search.run(start[:-1], float(start[-1]))

    def _first_angle(self, parameters: LiftParameters) -> float:
        """By thin-airfoil theory, and short of any stall."""
        mach, lift = float(self.flow.mach), float(parameters.lift)
        angle = lift * max(abs(1 - mach**2), 0.1) ** 0.5 / (2 * np.pi if mach < 1 else 4)
        if mach < 1:
            angle += zero_lift_angle(
                self.flow.airfoil.geometry.outline.points(np.asarray(parameters.flow.shape))
            )
        limit = 10 if mach < 0.5 else 3
        return float(np.clip(np.degrees(angle), -limit, limit))


class _AngleSearch:
    """Newton's method on the angle. The flow is converged only as far as the error in lift warrants.

    The adjoint of the lift gives its slope, and corrects it for what is left of the flow's residual.
    """

    def __init__(self, model: FixedLift, parameters: LiftParameters, options: Mapping[str, Any]) -> None:
        self._model, self._parameters, self._options = model, parameters, options
        self._target, self._final = float(parameters.lift), model.flow.tolerance
        self._nearest: tuple[float, float] | None = None  # the lift and the angle

    def run(self, start: Vector | None, angle: float) -> Vector:
        tolerance, radius, failures, previous = _FIRST_TOLERANCE, _LONGEST_STEP, 0, np.inf
        state, adjoint, step = self._solved(start, angle, tolerance), None, 0.0
        for _ in range(_STEPS):
            flow = self._model.at_fixed_angle(state, self._parameters)
            miss = self._target - float(outputs_of(self._model.flow, *flow)["cl"])
            if tolerance <= self._final and abs(miss) <= 10 * self._final:
                return state
            if adjoint is None or abs(step) > _LINEAR_STEP:
                column, row, corner = map(np.asarray, _borders(self._model.flow, *flow))
                adjoint = self._model.flow.factorize(*flow).rough_adjoint(row, _ADJOINT_TOLERANCE)
                slope = float(corner - adjoint @ column)
            miss += adjoint @ np.asarray(residual_of(self._model.flow, *flow))
            if tolerance <= self._final and abs(miss) <= self._final:
                return state  # the angle is right: the rest of the error in lift is the flow's own tolerance
            angle = float(state[-1])
            logger.debug("at %.6f degrees the lift is off by %.1e, and its slope is %.4f", angle, miss, slope)
            if self._nearest is None or abs(miss) < abs(self._target - self._nearest[0]):
                self._nearest = self._target - miss, angle
            if abs(step) > _LINEAR_STEP and (slope <= 0 or abs(miss) > previous):
                radius = abs(step) / 2
            elif abs(miss) > 0.2 * previous:
                adjoint = None
            # Past the stall, the way back is towards less lift.
            wanted = miss / slope if slope > 0 else -np.copysign(miss / _LOW_SLOPE, self._target - miss)
            if radius < min(_SHORTEST_STEP, abs(wanted)):
                raise self._failure("The lift peaks or jumps there.")
            if abs(angle) == MAX_ANGLE and wanted * angle > 0:
                raise self._failure("That angle is the limit.")
            previous, tolerance = abs(miss), min(max(1e-2 * abs(miss), self._final), _FIRST_TOLERANCE)
            while True:
                step = float(np.clip(wanted, -radius, radius))
                try:
                    state = self._solved(
                        state[:-1], float(np.clip(angle + step, -MAX_ANGLE, MAX_ANGLE)), tolerance
                    )
                    break
                except SimulationError as error:
                    failures, radius = failures + 1, abs(step) / 3
                    if failures == _FAILED_SOLVES or radius < _SHORTEST_STEP:
                        raise self._failure(f"At {angle + step:.2f} degrees {error}") from None
        raise self._failure(f"The angle did not settle in {_STEPS} steps.")

    def _solved(self, start: Vector | None, angle: float, tolerance: float) -> Vector:
        flow = copy(self._model.flow)
        flow.tolerance = max(tolerance, self._final)
        try:
            state = flow.solve(_at_angle(self._parameters.flow, np.float64(angle)), start, **self._options)
        except SimulationError as error:
            if self._nearest is not None:
                raise
            raise SimulationError(
                f"cl = {self._target:g} was not reached. At {angle:.2f} degrees {error}"
            ) from None
        return np.append(state, angle)

    def _failure(self, cause: str) -> SimulationError:
        lift, angle = self._nearest or (np.nan, np.nan)
        return SimulationError(
            f"cl = {self._target:g} was not reached: the nearest was {lift:.3f}, at {angle:.2f} degrees. {cause}"
        )


def _at_angle(parameters: Any, alpha: Array) -> Any:
    return parameters._replace(case=parameters.case._replace(angle=jnp.radians(alpha)), alpha=alpha)


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _borders(flow: StateModel, state: Array, parameters: Any) -> tuple[Array, Array, Array]:
    """The residual's derivative by the angle, and the lift's by the flow and by the angle."""
    alpha = parameters.alpha
    column = jax.jvp(lambda alpha: flow.residual(state, _at_angle(parameters, alpha)), (alpha,), (1.0,))[1]
    lift = jax.grad(lambda state, alpha: flow.outputs(state, _at_angle(parameters, alpha))["cl"], (0, 1))
    return column, *lift(state, alpha)
