import numpy as np
import pytest

from globalopt.solvers import StateModel
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.staged import StagedModel
from globalopt.solvers.model.state import solve_state
from globalopt.solvers.numerics.sparse import factorizations

MATRIX = np.array([[3.0, 1.0], [-2.0, 4.0]])
DESIGN = np.array([1.0, 2.0])


class Cubic(StateModel):
    size = 2

    def residual(self, state, load):
        return MATRIX @ state + state**3 - load

    def outputs(self, state, load):
        return {}


class Chain(StagedModel):
    """Each stage's load comes from all those before it."""

    def __init__(self):
        super().__init__([Cubic(), Cubic(), Cubic()])

    def given(self, number, before, design):
        return design + sum((place + 1) * state * state[::-1] + state for place, state in enumerate(before))

    def outputs(self, state, design):
        return {"first": state[0], "last": state[-1]}


@pytest.fixture(scope="module")
def solved():
    model = Chain()
    return model, solve_state(model, DESIGN)


def test_stage_by_stage_gives_the_state_and_the_solves_of_the_whole_system(solved):
    model, state = solved
    assert np.abs(model.residual(state, DESIGN)).max() < 1e-12
    matrix, factors = model.jacobian(state, DESIGN).toarray(), model.factorize(state, DESIGN)
    right = np.random.default_rng(0).normal(size=(6, 2))
    assert matrix @ factors.solve(right) == pytest.approx(right)
    assert matrix.T @ factors.solve(right, "T") == pytest.approx(right)


@pytest.mark.parametrize(("response", "stages"), [("first", 1), ("last", 3)])
def test_an_adjoint_factorizes_only_the_stages_that_its_output_needs(solved, response, stages):
    linear, before = Linearization(*solved, DESIGN, [response]), factorizations()
    adjoint = linear.adjoint()
    assert factorizations() - before == stages
    assert adjoint == pytest.approx(linear.differences(np.full(2, 1e-5)), rel=1e-6)
