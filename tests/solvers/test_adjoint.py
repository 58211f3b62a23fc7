import numpy as np
import pytest
from scipy.sparse import csc_array

from globalopt.errors import SimulationError
from globalopt.solvers.adjoint import adjoint_gradients
from globalopt.solvers.assembly import AssembledModel, Stencil
from globalopt.solvers.jax_setup import jnp
from globalopt.solvers.newton import newton
from globalopt.solvers.sparse import factorize
from globalopt.solvers.state import StateModel

MATRIX = np.array([[2.0, 1.0], [-3.0, 4.0]])


class Exponential(StateModel):
    """exp(MATRIX state) = design, so the state is known in closed form."""

    def residual(self, state, parameters):
        return jnp.exp(MATRIX @ state) - parameters

    def outputs(self, state, parameters):
        return {"first": state[0], "mixed": state[1] + parameters[0] ** 2, "direct": parameters[1]}


def test_a_residual_and_outputs_are_enough_for_exact_gradients():
    design, model = np.array([2.0, 0.5]), Exponential()
    result = newton(model, np.zeros(2), design, tolerance=1e-14)
    assert result.state == pytest.approx(np.linalg.solve(MATRIX, np.log(design)))

    slopes = np.linalg.inv(MATRIX) / design
    gradients = adjoint_gradients(model, result.state, design, ["mixed", "direct", "first"])
    assert gradients == pytest.approx(np.array([slopes[1] + [4, 0], [0, 1], slopes[0]]), rel=1e-12)


def test_newton_admits_it_when_there_is_no_solution():
    assert not newton(Exponential(), np.zeros(2), np.array([-1.0, 1.0]), 1e-10, iterations=3).converged


def test_a_singular_jacobian_fails_with_its_reason():
    with pytest.raises(SimulationError, match="singular"):
        factorize(csc_array(np.ones((2, 2))))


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
