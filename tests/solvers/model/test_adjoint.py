import numpy as np
import pytest

from globalopt.solvers.jax_setup import jnp
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.assembly import AssembledModel, Stencil
from globalopt.solvers.model.state import StateModel

MATRIX = np.array([[2.0, 1.0], [-3.0, 4.0]])


class Exponential(StateModel):
    """exp(MATRIX state) = design, so the state is known in closed form."""

    def residual(self, state, parameters):
        return jnp.exp(MATRIX @ state) - parameters

    def outputs(self, state, parameters):
        return {"first": state[0], "mixed": state[1] + parameters[0] ** 2, "direct": parameters[1]}


def test_a_residual_and_outputs_are_enough_for_exact_gradients():
    design, model = np.array([2.0, 0.5]), Exponential()
    state = model.solve(design, np.zeros(2))
    assert state == pytest.approx(np.linalg.solve(MATRIX, np.log(design)))

    slopes = np.linalg.inv(MATRIX) / design
    gradients = Linearization(model, state, design, ["mixed", "direct", "first"]).adjoint()
    assert gradients == pytest.approx(np.array([slopes[1] + [4, 0], [0, 1], slopes[0]]), rel=1e-12)


class Chain(AssembledModel):
    def __init__(self):
        links = np.array([np.arange(5), np.arange(1, 6)])
        super().__init__(6, [Stencil(links, links), Stencil(np.array([[5]]), np.array([[0]]))])

    def terms(self, values, parameters):
        (left, right), end = values
        return [jnp.stack([left * right**2, jnp.sin(left)]), end**3]

    def outputs(self, state, parameters):
        return {}


def test_the_assembled_jacobian_is_that_of_the_whole_residual():
    model, state = Chain(), np.linspace(1, 2, 6)
    dense = StateModel.jacobian(model, state, None).toarray()
    assert model.jacobian(state, None).toarray() == pytest.approx(dense)
