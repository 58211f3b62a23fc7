"""The adjoint of a fixed number of explicit steps, and the adjoint marched in pseudo-time."""

import pickle

import numpy as np
import pytest

from globalopt import InputError, Problem, Study
from globalopt.solvers import EulerAirfoil
from globalopt.solvers.numerics.sparse import factorizations

TRANSONIC = {"airfoil": "naca2412", "mach": 0.8, "mesh": 64, "shape_variables": 4}
FREE_ANGLE = TRANSONIC | {"alpha": 1.0, "alpha_range": (0, 2)}
SHORT = 150  # not a square, so the last segment is short


def gradient(simulation, response="cd"):
    return np.array([*simulation.differentiate({}, [response], None)[response].values()])


def distance(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.long
def test_the_marched_adjoint_is_the_derivative_of_the_truncated_run():
    simulation = EulerAirfoil(**FREE_ANGLE, time_steps=SHORT)

    def drag(variable, step):
        return simulation.evaluate({variable.name: variable.start + step}).responses["cd"]

    differences = [(drag(each, 1e-6) - drag(each, -1e-6)) / 2e-6 for each in simulation.variables]
    np.testing.assert_allclose(gradient(simulation), differences, rtol=1e-6)


@pytest.mark.long
def test_the_marched_adjoint_tends_to_the_steady_one():
    steady = gradient(EulerAirfoil(**FREE_ANGLE))
    short, long = (EulerAirfoil(**FREE_ANGLE, time_steps=steps) for steps in (SHORT, 1200))
    assert distance(gradient(long), steady) < 1e-3 < 0.02 < distance(gradient(short), steady)
    assert long.evaluate({}).responses["residual"] < 1e-5 < 1e-3 < short.evaluate({}).responses["residual"]


@pytest.mark.long
def test_a_truncated_run_says_so_and_does_not_depend_on_earlier_designs(tmp_path, caplog):
    simulation = EulerAirfoil(**FREE_ANGLE, time_steps=SHORT)
    fresh = pickle.loads(pickle.dumps(simulation))
    simulation.evaluate({"upper_1": 0.001})
    solution = simulation.evaluate({})
    assert solution.responses == fresh.evaluate({}).responses
    assert tuple(solution.responses) == simulation.responses and "residual" in simulation.responses
    assert solution.pictures[-1].title == "Mach number after 150 steps"
    simulation.write_outputs({}, None, tmp_path)
    assert f"150 time steps, which leave a residual of {solution.responses['residual']:.1e}" in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("keys", [FREE_ANGLE, TRANSONIC | {"cl": 0.5}], ids=["angle", "lift"])
def test_the_pseudo_time_adjoint_is_the_steady_one_and_factorizes_nothing(keys):
    marched = EulerAirfoil(**keys, adjoint="pseudo-time")
    state, before = marched.evaluate({}).state, factorizations()
    found = marched.differentiate({}, ["cd"], state)["cd"]
    assert factorizations() == before
    assert distance(np.array([*found.values()]), gradient(EulerAirfoil(**keys))) < 1e-7


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"time_steps": -1}, "time_steps = -1"),
        ({"time_steps": 10**6}, "time_steps = 1000000"),
        ({"cl": 0.5}, "a fixed lift needs a converged flow"),
        ({"conditions": [{}, {"cl": 0.5}]}, "a fixed lift needs a converged flow"),
        ({"adjoint": "pseudo-time"}, "that adjoint needs a converged flow"),
        ({"stepping": "implicit"}, "the steps are explicit"),
    ],
)
def test_settings_that_need_a_steady_flow_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        EulerAirfoil(**TRANSONIC | {"time_steps": SHORT} | settings)


def test_hessians_one_shot_and_the_residuals_gradient_are_refused():
    simulation = EulerAirfoil(**TRANSONIC, time_steps=SHORT)
    with pytest.raises(InputError, match="need a converged flow"):
        simulation.hessian({}, "cd")
    with pytest.raises(InputError, match='method "one-shot" needs'):
        Study(Problem(simulation, minimize="cd"), method="one-shot").run()
    with pytest.raises(InputError, match='"residual" has no gradient'):
        simulation.differentiate({}, ["residual"], None)
