import numpy as np
import pytest

from globalopt import SimulationError
from globalopt.solvers.numerics import colouring
from globalopt.solvers.numerics.recursive_projection import recursive_projection
from globalopt.solvers.numerics.sparse import factorize
from support.state_models import Convection


def test_recursive_projection_converges_an_adjoint_iteration_that_diverges_without_it():
    model, design = Convection(), np.array([1.0, 30.0])
    state = model.solve(design)
    exact = model.jacobian(state, design).toarray()
    rough = factorize(colouring.sparse_jacobian(model, "approximate_residual", state, design))
    source = 2 * state / model.size

    def linear(adjoint):
        return adjoint - rough.solve(exact.T @ adjoint, "T")

    assert np.abs(np.linalg.eigvals(linear(np.eye(model.size)))).max() > 5
    with pytest.raises(SimulationError, match="did not converge"):
        recursive_projection(linear, rough.solve(source, "T"), modes=0)
    adjoint = recursive_projection(linear, rough.solve(source, "T"), iterations=100)
    assert adjoint == pytest.approx(np.linalg.solve(exact.T, source), rel=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_recursive_projection_copes_with_many_complex_modes(seed):
    rng = np.random.default_rng(seed)
    matrix = 0.04 * rng.normal(size=(200, 200)) + 0.02 * rng.normal(size=(200, 12)) @ rng.normal(
        size=(12, 200)
    )
    matrix[:6, :6] += 3 * rng.normal(size=(6, 6))
    constant = rng.normal(size=200)
    found = recursive_projection(matrix.dot, constant)
    assert found == pytest.approx(np.linalg.solve(np.eye(200) - matrix, constant), abs=1e-8)
