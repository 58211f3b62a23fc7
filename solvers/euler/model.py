"""The Euler equations around a moving airfoil as a state model, which gives them the shared adjoint."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from ..airfoil_design import Geometry
from ..jax_setup import Array, jax, jnp
from ..sparse import Factorization
from ..state import StateModel
from .dual import Metrics
from .equations import Case
from .linear import LinearSolver


class Parameters(NamedTuple):
    case: Case
    measures: dict[str, Array]


class EulerModel(StateModel):
    """The state is the flattened flow. The design is the shape vector, then the angle of attack in degrees."""

    def __init__(self, geometry: Geometry, mach: float, linear: LinearSolver) -> None:
        self.geometry = jax.device_put(geometry)
        self.mach = float(mach)
        self.equations = linear.assembler.equations
        self.linear = linear

    def parameters(self, design: Array) -> Parameters:
        metrics = Metrics.of(self.geometry.points(design[:-1]), self.equations.connections)
        return Parameters(
            Case(metrics, self.mach, jnp.radians(design[-1])), self.geometry.measures(design[:-1])
        )

    def residual(self, state: Array, parameters: Parameters) -> Array:
        return self.equations.residual(state.reshape(-1, 4), parameters.case, 0.0).ravel()

    def outputs(self, state: Array, parameters: Parameters) -> Mapping[str, Array]:
        return {**self.equations.forces(state.reshape(-1, 4), parameters.case), **parameters.measures}

    def jacobian(self, state: Array, parameters: Parameters) -> csc_array:
        return csc_array(self.linear.assembler.jacobian(np.reshape(state, (-1, 4)), parameters.case))

    def factorize(self, state: Array, parameters: Parameters) -> Factorization:
        return self.linear.exactly(
            self.linear.assembler.jacobian(np.reshape(state, (-1, 4)), parameters.case)
        )
