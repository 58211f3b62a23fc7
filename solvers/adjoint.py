"""Exact gradients of any state model's outputs, by the discrete adjoint.

With R(u, d) = 0, the gradient of J(u, d) is dJ/dd - a' dR/dd, where (dR/du)' a = (dJ/du)'. Its cost is one
factorization for all outputs and one solve for each, however many design variables there are.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from globalopt.arrays import Matrix, Vector
from globalopt.errors import SimulationError

from .jax_setup import DERIVATIVE_OPTIONS, Array, jax
from .state import StateModel, outputs_of, parameters_of


def adjoint_gradients(model: StateModel, state: Vector, design: Vector, responses: Sequence[str]) -> Matrix:
    """d(responses) / d(design) at a converged state, of shape (responses, variables)."""
    parameters = parameters_of(model, design)
    names = outputs_of(model, state, parameters)
    # Picking an output by weights lets one compiled function serve them all.
    picks = [{name: float(name == response) for name in names} for response in responses]
    if unknown := set(responses) - set(names):
        raise KeyError(f"the model has no output {sorted(unknown)}")
    sources = np.zeros((len(state), len(picks)), order="F")
    for column, pick in enumerate(picks):
        sources[:, column] = _state_gradient(model, state, parameters, pick)

    adjoints = {}
    if coupled := np.flatnonzero(sources.any(axis=0)).tolist():  # a purely geometric output needs none
        solutions = model.factorize(state, parameters).solve(sources[:, coupled], "T")
        adjoints = dict(zip(coupled, solutions.T, strict=True))

    gradients = np.zeros((len(picks), len(design)))
    for row, pick in enumerate(picks):
        gradients[row] = _design_gradient(model, state, design, pick, adjoints.get(row))
    if not np.isfinite(gradients).all():
        raise SimulationError("the adjoint gradient is not finite.")
    return gradients


def _picked(model: StateModel, state: Array, parameters: Any, pick: dict[str, float]) -> Array:
    return sum(pick[name] * value for name, value in model.outputs(state, parameters).items())


_state_gradient = jax.jit(jax.grad(_picked, argnums=1))


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _design_gradient(
    model: StateModel, state: Array, design: Array, pick: dict[str, float], adjoint: Array | None
) -> Array:
    def lagrangian(design: Array) -> Array:
        parameters = model.parameters(design)
        output = _picked(model, state, parameters, pick)
        return output if adjoint is None else output - adjoint @ model.residual(state, parameters)

    return jax.grad(lagrangian)(design)
