import pickle
import runpy
from itertools import product

import numpy as np
import pytest

from globalopt import Curve, InputError, SimulationError, Variable
from globalopt.plugin import code_digest
from globalopt.solvers import CoupledModel, StateModel, StateSimulation
from globalopt.solvers.jax_setup import jax, jnp
from globalopt.solvers.model.state import solve_state
from support.state_models import Root

VARIABLES = [Variable("left", -9, 9, start=1), Variable("right", -9, 9, start=2)]
FEEDBACK = np.array([[2.0, 1.0], [-0.5, 3.0]])  # strong enough that solving in turn diverges


class Linear(StateModel):
    size = 2

    def residual(self, state, design):
        return state - FEEDBACK @ design

    def outputs(self, state, design):
        return {"value": state}


class Square(Root):
    size = 1


def linear_designs(design, exchanged):
    return design + exchanged["value_2"], exchanged["value_1"]


def linear_pair(**changes):
    exchange = {"value_1": np.zeros(2), "value_2": np.zeros(2)}
    given = {"first": Linear(), "second": Linear(), "exchange": exchange, "designs": linear_designs}
    return CoupledModel(**given | changes, variables=VARIABLES)


def root_designs(design, exchanged):
    return design[0] - design[1] * exchanged["root_2"], exchanged["root_1"]


def roots():
    """With r the second root, r^4 + right r = left."""
    return CoupledModel(Square(), Square(), {"root_1": 1.0, "root_2": 0.0}, root_designs, VARIABLES)


@pytest.mark.parametrize("sensitivities", ["adjoint", "direct", "differences"])
def test_a_linear_pair_has_its_exact_solution_and_gradients(sensitivities):
    exact = np.linalg.solve(np.eye(2) - FEEDBACK @ FEEDBACK, FEEDBACK)
    simulation = pickle.loads(pickle.dumps(StateSimulation(linear_pair(), sensitivities=sensitivities)))
    solution = simulation.evaluate({})
    assert solution.responses["value_1"] == pytest.approx(exact @ [1, 2])
    gradients = simulation.differentiate({}, ["value_1"], solution.state)["value_1"]
    assert np.column_stack([gradients["left"], gradients["right"]]) == pytest.approx(exact)


def test_the_jacobian_and_its_factors_are_those_of_the_whole_residual():
    model, design, rng = linear_pair(), np.ones(2), np.random.default_rng(0)
    state, right = rng.normal(size=8), rng.normal(size=(8, 3))
    exact = np.asarray(jax.jit(jax.jacfwd(model.residual))(state, design))
    assert model.jacobian(state, design).toarray() == pytest.approx(exact)
    assert exact @ model.factorize(state, design).solve(right) == pytest.approx(right)
    assert exact.T @ model.factorize(state, design).solve(right[:, 0], "T") == pytest.approx(right[:, 0])


@pytest.mark.long
def test_a_step_that_one_model_cannot_solve_is_shortened(monkeypatch):
    asked = []
    monkeypatch.setattr(Square, "check", lambda self, design: asked.append(design[0]))
    assert solve_state(roots(), np.array([2.0625, 4.0])) == pytest.approx([0.25, 0.5, 0.25, 0.5], abs=1e-11)
    assert min(asked) < 0  # which has no root


class Mixed(StateModel):
    """A force of 1e9 that does not feed back, and a gap of about 1e-6 that does."""

    size = 2

    def residual(self, state, design):
        return state - jnp.stack([1.0, jnp.cos(design[0])])

    def outputs(self, state, design):
        return {"force": 1e9 * state[0], "gap": 1e-6 * state[1]}


@pytest.mark.long
def test_a_large_exchanged_value_does_not_hide_the_error_of_a_small_one():
    def designs(design, exchanged):
        return 1e6 * exchanged["gap"], 1 + exchanged["force"] / 1e9

    pair = StateSimulation(CoupledModel(Mixed(), Square(), {"force": 0, "gap": 0}, designs, VARIABLES))
    assert 1e6 * pair.evaluate({}).responses["gap"] == pytest.approx(
        0.7390851332151607, rel=1e-9
    )  # cos x = x


def test_pictures_of_one_title_are_told_apart(monkeypatch):
    monkeypatch.setattr(Linear, "pictures", lambda self, state, design: [Curve("State", [0, 1], state)])
    titles = [each.title for each in StateSimulation(linear_pair()).evaluate({}).pictures]
    assert titles == ["State, model 1", "State, model 2"]


PAIR = """
from globalopt.solvers import CoupledModel, StateModel

class Part(StateModel):
    size = 1

    def residual(self, state, design):
        return state - self.load(design)

    def load(self, design):
        return design / 2

    def outputs(self, state, design):
        return {"value": state[0]}

def designs(design, exchanged):
    return design + exchanged["value"], exchanged["value"]

inner = CoupledModel(Part(), Part(), {"value_1": 0}, lambda design, exchanged: (design, design))
pair = CoupledModel(inner, Part(), {"value": 0}, designs)
"""


@pytest.mark.parametrize(
    ("old", "new", "noticed"),
    [
        ("design / 2", "design * 2", True),
        ("design + exchanged", "design - exchanged", True),
        ("(design, design)", "(design, -design)", True),
        ('{"value": 0}', '{"value": 0, "value_1": 0}', True),
        ("design / 2", "(design  /  2)  # a comment", False),
    ],
)
def test_the_identity_follows_the_parts_and_the_coupling(tmp_path, old, new, noticed):
    identities = []
    for name, source in {"before.py": PAIR, "after.py": PAIR.replace(old, new)}.items():
        (tmp_path / name).write_text(source)
        identities.append(StateSimulation(runpy.run_path(str(tmp_path / name))["pair"], VARIABLES).identity())
    assert (identities[0] != identities[1]) == noticed


def test_the_identity_of_a_model_that_is_not_coupled_is_as_stores_hold_it():
    code = [code_digest(method) for method in (Root.parameters, Root.residual, Root.outputs)]
    expected = {"variables": ["left", "right"], "model": "Root", "code": code}
    assert StateSimulation(Root(), VARIABLES).identity() == expected


@pytest.mark.long
def test_a_pair_with_no_solution_fails():
    with pytest.raises(SimulationError):
        solve_state(roots(), np.array([-1.0, 1.0]))


@pytest.mark.long
def test_a_nonlinear_pair_has_exact_second_derivatives():
    # left = r^4 + r at r = 1, so d2r / d(left)2 = -12 / 5^3.
    hessian = StateSimulation(roots()).hessian({"left": 2, "right": 1}, "root_2")
    assert hessian[0, 0] == pytest.approx(-12 / 125)


@pytest.mark.long
def test_a_coupled_model_can_be_coupled_again():
    def designs(design, exchanged):
        return jnp.stack([design[0] + exchanged["root"], design[1]]), exchanged["root_2"]

    three = CoupledModel(roots(), Square(), {"root": 0.5, "root_2": 0.5}, designs, VARIABLES)
    simulation = StateSimulation(three)
    # With s the third root, s^8 + s^2 - s = left.
    assert simulation.evaluate({"right": 1}).responses["root"] == pytest.approx(1)
    assert simulation.differentiate({"right": 1}, ["root"], None)["root"]["left"] == pytest.approx(1 / 9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"first": Linear}, "joins two StateModels"),
        ({"second": Root()}, "Root needs `size`"),
        ({"exchange": ["value_1"]}, "first guesses"),
        ({"exchange": {}}, "from 1 to 2000 numbers, not 0"),
        ({"exchange": {"value_1": np.zeros(2001)}}, "not 2001"),
        ({"exchange": {"value_1": [0, 0], "value_2": [0, 0], "valeu_1": 0}}, 'Did you mean "value_1"'),
        ({"exchange": {"value_1": [0, 0], "value_2": 0}}, r'"value_2" with shape \(\)'),
        ({"exchange": {"value_1": "zero"}}, "Give a finite number"),
        ({"exchange": {"value_1": [0, np.nan]}}, "Give a finite number"),
        ({"exchange": {"value_1": [0, 0]}}, '"value_2", which is not in exchange'),
        ({"designs": None}, "must be a function"),
        ({"designs": lambda design, exchanged: design}, "must return a pair"),
    ],
)
def test_a_wrong_coupling_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        solve_state(linear_pair(**changes), np.ones(2))


def test_a_passing_failure_of_one_model_is_survived_or_keeps_its_reason():
    class Flaky(Square):
        _untraced = ("calls", "failing")

        def check(self, design):
            self.calls += 1
            if self.calls in self.failing:
                raise SimulationError("licence lost")

    flaky = Flaky()
    coupled = CoupledModel(flaky, Square(), {"root_1": 1.0, "root_2": 0.0}, root_designs)
    outcomes = []
    for first, load in product(range(1, 12), (3.1, 7.0, 8.3)):
        flaky.calls, flaky.failing = 0, range(first, first + 4)
        try:
            root = solve_state(coupled, np.array([load, 2.0]))[1]
            outcomes.append(root**4 + 2 * root == pytest.approx(load))
        except SimulationError as error:
            outcomes.append(str(error))
    assert set(outcomes) == {True, "licence lost"}
