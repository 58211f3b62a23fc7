"""Gradients and optimizers on the Euler solver, beyond the default scheme and shape."""

import pytest

import globalopt
from globalopt import Problem, Study
from globalopt.solvers import EulerAirfoil
from globalopt.solvers.flow.euler.fluxes import local_mach
from support.bundled import bundled
from support.derivatives import assert_is_derivative

pytestmark = pytest.mark.long

TRANSONIC = {"airfoil": "naca2412", "mach": 0.8, "mesh": 64, "shape_variables": 4}


def test_the_adjoint_of_roes_scheme_matches_differences_across_a_shock():
    simulation, forces = EulerAirfoil(**TRANSONIC, alpha=1, scheme="roe", tolerance=1e-12), ["cd", "cl", "cm"]
    state = simulation.evaluate({}).state
    assert local_mach(state[0]).max() > 1.25
    gradients = simulation.differentiate({}, forces, state)
    for name in gradients["cd"]:

        def values(step, name=name):
            return [*map(simulation.evaluate({name: step}).responses.get, forces)]

        assert_is_derivative([gradients[force][name] for force in forces], values, 2e-6, 1e-12, 1e-5)


def test_one_shot_finds_what_sqp_finds_across_a_shock():
    def optimum(method):
        problem = Problem(EulerAirfoil(**TRANSONIC), minimize="cd", constraints={"area": {"min": "95%"}})
        result = Study(problem, method=method, budget=60).run()
        assert result.optima[0].converged and result.best.objective < 0.5 * result.baseline.objective
        return result.best

    nested, found = optimum("sqp"), optimum("one-shot")
    assert found.objective == pytest.approx(nested.objective, rel=1e-4)
    assert found.variables == pytest.approx(nested.variables, abs=1e-3)


def test_gradients_of_smoothed_ordinates_pass_the_check():
    simulation = EulerAirfoil(**TRANSONIC, shape="nodes", smoothing=0.3)
    check = globalopt.check(Problem(simulation, minimize="cd", constraints={"area": {"min": "99%"}}))
    assert check.passed, check


def test_the_books_spline_study_lowers_the_drag_of_another_section():
    study = bundled("rae2822_spline", "simulation.airfoil=naca2412", "simulation.mesh=64", "search.budget=5")
    result = study.run()
    start, best = result.baseline.responses, result.best.responses
    assert len(result.best.variables) == 10 and result.best.variables["knot_4"] == 0
    assert best["cd"] < 0.95 * start["cd"]
    assert all(best[name] >= 0.95 * start[name] for name in ("area", "cl"))
