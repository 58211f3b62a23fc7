"""`newton` on a state model, whose Hessians cost no simulation."""

import numpy as np
import pytest

from globalopt import Problem, Study, Variable
from globalopt.solvers import StateModel, StateSimulation
from globalopt.solvers.jax_setup import jax, jnp
from globalopt.solvers.numerics.sparse import factorizations
from support.state_models import Rod

ROD = StateSimulation(Rod(24))
PROBLEMS = {
    "inverse": Problem(ROD, minimize="mismatch"),
    "constrained": Problem(ROD, maximize="heat", constraints={"power": {"max": 100}}),
    "known": Problem(
        ROD, maximize="heat", known_constraints={"ball": {"expression": "a^2 + b^2 + c^2", "max": 14}}
    ),
    "unbounded": Problem(ROD, {"a": {"min": -np.inf, "max": np.inf, "start": 1}}, minimize="mismatch"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_takes_the_steps_of_differenced_hessians_without_their_simulations(name):
    exact = Study(PROBLEMS[name], method="newton").run()
    differenced = Study(PROBLEMS[name], method="newton", options={"hessian": "differences"}).run()
    assert exact.optima[0].converged
    assert exact.best.variables == pytest.approx(differenced.best.variables, abs=1e-3)
    assert len(exact.evaluations) < 0.7 * len(differenced.evaluations)
    first_step = exact.evaluations[1].variables
    assert any(each.variables == pytest.approx(first_step, abs=1e-2) for each in differenced.evaluations)


class Logarithm(StateModel):
    """A quadratic in the logarithm of the design."""

    size = 1
    variables = (Variable("a", 1e-3, 1e3, start=1, log=True),)

    def residual(self, state, design):
        return state - jnp.log(design)

    def outputs(self, state, design):
        return {"cost": (state[0] - 1) ** 2}


def test_a_quadratic_on_a_log_scale_takes_one_step_and_no_second_solve():
    before = factorizations()
    result = Study(Problem(StateSimulation(Logarithm()), minimize="cost"), method="newton", budget=2).run()
    assert result.best.variables["a"] == pytest.approx(np.e, rel=1e-9)
    assert factorizations() - before == 4  # two solves, a gradient and a Hessian


@jax.custom_vjp
def square(x):
    return x * x


square.defvjp(
    lambda x: (jax.pure_callback(np.square, jax.ShapeDtypeStruct((), float), x), x),
    lambda x, seed: (2 * x * seed,),
)


class OnceDifferentiable(Logarithm):
    def outputs(self, state, design):
        return {"cost": square(state[0] - 1)}


def test_differences_stand_in_where_there_is_no_second_derivative(caplog):
    result = Study(Problem(StateSimulation(OnceDifferentiable()), minimize="cost"), method="newton").run()
    assert result.best.variables["a"] == pytest.approx(np.e, rel=1e-5)
    assert caplog.text.count("exact Hessian failed") == 1


def test_it_refines_for_a_global_search():
    result = Study(PROBLEMS["inverse"], method="ga+newton", budget=60, seed=0).run()
    assert result.best.variables == pytest.approx({"a": 6, "b": -4, "c": 9}, abs=1e-3)


def test_a_resume_repeats_no_simulation(tmp_path):
    def designs(budget, store):
        result = Study(PROBLEMS["constrained"], method="newton", budget=budget, store=store).run()
        return [each.variables for each in result.evaluations]

    designs(3, tmp_path / "study")
    assert designs(100, tmp_path / "study") == designs(100, None)
