import numpy as np
import pytest

from globalopt.solvers import StateModel
from globalopt.solvers.jax_setup import jax, jnp
from globalopt.solvers.numerics import colouring
from globalopt.solvers.numerics.assembler import Assembler, Scatter


class Switching(StateModel):
    """A chain, a row that reads everything, and far couplings that only positive states switch on."""

    def residual(self, state, design):
        chain = state * jnp.roll(state, 1) + jnp.maximum(jnp.roll(state, 77), 0) ** 2 + design
        return chain.at[5].add(jnp.sum(jnp.sin(state)))

    def outputs(self, state, design):
        return {}


def test_a_sparse_jacobian_is_found_and_follows_a_pattern_that_changes():
    model, rng = Switching(), np.random.default_rng(0)
    for state in (-rng.random(400), rng.normal(size=400), rng.random(400), rng.normal(size=400)):
        exact = jax.jit(jax.jacfwd(Switching.residual, 1))(model, state, 1.0)
        np.testing.assert_allclose(model.jacobian(state, 1.0).toarray(), exact, atol=1e-14)
    pattern = colouring._patterns[Switching, "residual", 400]
    assert pattern.colours.max() < 8
    assert pattern.wide.tolist() == [5]


class Dense(Switching):
    def residual(self, state, design):
        return state * jnp.sum(state**2)


def test_a_large_jacobian_with_no_sparse_row_is_right():
    state = np.linspace(1, 2, 300)
    exact = np.eye(300) * (state @ state) + 2 * np.outer(state, state)
    np.testing.assert_allclose(Dense().jacobian(state, 1.0).toarray(), exact)


@pytest.mark.parametrize("block", [1, 2, 5])
def test_weighted_blocks_add_up_where_they_are_sent(block):
    random, size = np.random.default_rng(block), 9
    scatters = [Scatter(*random.integers([[size], [size], [12]], size=(3, count))) for count in (60, 20)]
    derivatives = random.normal(size=(2, 14, block, block))
    weights = [random.normal(size=len(each.rows)) for each in scatters]
    expected = np.zeros((size, block, size, block))
    for scatter, values, factors in zip(scatters, derivatives, weights, strict=True):
        for row, column, source, factor in zip(*scatter, factors, strict=True):
            expected[row, :, column] += factor * values[source]
    assembler = Assembler(size, scatters)
    matrix = assembler.weighted(weights).blocks(derivatives, block)
    np.testing.assert_allclose(matrix.toarray(), expected.reshape(matrix.shape), atol=1e-13)
    on_diagonal = [expected[node, :, node] for node in range(size) if expected[node, :, node].any()]
    np.testing.assert_allclose(matrix.data[assembler.diagonal], on_diagonal, atol=1e-13)
