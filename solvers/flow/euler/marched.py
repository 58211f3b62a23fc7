"""Euler flow after a fixed number of explicit steps from the free stream. It need not be steady."""

import numpy as np

from globalopt.plugin import Picture, SimulationError, Vector

from ...jax_setup import Array, jnp
from ...model.marched import MarchedModel
from ..design import AirfoilDesign
from . import fluxes, stepping
from .dual import Connections
from .equations import EulerEquations
from .jacobian import FluxJacobian
from .model import EulerFlow, EulerParameters
from .settings import EulerSettings


class MarchedFlow(MarchedModel, EulerFlow):
    def __init__(self, airfoil: AirfoilDesign, mach: float, jacobian: FluxJacobian, time_steps: int) -> None:
        super().__init__(airfoil, mach, jacobian, tolerance=np.inf)
        self.time_steps = time_steps

    def guess(self, parameters: EulerParameters) -> Array:
        case = parameters.case
        return jnp.tile(fluxes.free_stream(case.mach, case.angle), len(case.metrics.points))

    def advance(self, state: Array, number: Array, parameters: EulerParameters) -> Array:
        flow, case = self._flow(state), parameters.case
        blending = jnp.where(number < stepping.IMPULSIVE_STEPS, stepping.IMPULSIVE_BLENDING, 0.0)
        time_steps = stepping.COURANT / self.equations.wave_rates(flow, case)
        return stepping.explicit_step(self.equations, flow, case, blending, time_steps).ravel()

    def solve(
        self, parameters: EulerParameters, start: Vector | None = None, explicit: bool = True
    ) -> Vector:
        state = super().solve(parameters)
        if not stepping.is_physical(self._flow(state)):
            raise SimulationError(f"the explicit scheme diverged within {self.time_steps:,} steps.")
        return state

    def steady_residual(self, state: Vector, parameters: EulerParameters) -> float:
        """As a share of the free stream's: what `tolerance` limits in a steady solve."""
        return stepping.EulerStepper(self.flux_jacobian, parameters.case).norm(self._flow(state))

    def pictures(self, state: Vector, parameters: EulerParameters, condition: str = "") -> list[Picture]:
        return super().pictures(state, parameters, f"{condition} after {self.time_steps:,} steps")


def marched_models(airfoil: AirfoilDesign, settings: EulerSettings) -> list[EulerFlow]:
    """One for each flight condition."""
    jacobian = FluxJacobian(EulerEquations(Connections.of(airfoil.mesh), settings.scheme), fluxes.UNKNOWNS)
    return [
        MarchedFlow(airfoil, mach, jacobian, settings.time_steps) for mach, _ in settings.flight_conditions
    ]
