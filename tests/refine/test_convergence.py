import numpy as np
import pytest
from scipy.optimize import minimize, rosen

import globalopt
from globalopt import scipy_methods
from globalopt.methods import REFINERS
from globalopt.refine import convergence
from support.refining import bowl, refine
from support.rough_problems import FLAWS, RoughProblem


@pytest.mark.parametrize("method", REFINERS)
def test_no_claim_of_convergence_is_refuted_by_a_feasible_point_nearby(method):
    turn = list(REFINERS).index(method)
    for number, flaw in enumerate(["none", *FLAWS[1 + turn % 2 :: 2]]):  # the refiners share out the flaws
        problem = RoughProblem([turn, number], flaw)
        # The steps after a stall are those of "trust", which has a turn of its own.
        trial = problem.run(method, budget=1000 if flaw == "none" else 150, hands_over=False)
        # The test estimates the decrease that is left, so it gets a factor of ten.
        allowed = 10 * convergence.PRECISION * max(abs(problem.offset), 1)
        assert not trial.converged or trial.nearby_gain <= allowed, flaw
        if flaw == "none" and trial.excess <= allowed / 100:  # a smooth minimum, once reached, is claimed
            assert trial.converged


def test_exact_gradients_do_not_hide_that_the_objective_has_four_digits():
    assert RoughProblem(335, "rounded").run("mma").reason == convergence.RESOLUTION.reason


@pytest.mark.parametrize("method", ["sqp", "bfgs", "fdipa"])
def test_a_stiff_variable_does_not_hide_the_slope_of_another(method):
    result = globalopt.minimize(
        lambda x: (x[0] - 3e6) ** 2 + (x[1] - 1) ** 2, [(0, 1e7), (-5, 5)], method=method
    )
    assert result.fun < 1e-3


def ridge(x):
    return 10 * abs(x[0] - x[1]) + (x[0] + x[1] - 2) ** 2 + x[2] ** 2


def ridge_gradient(x):
    side, along = 10 * np.sign(x[0] - x[1]), 2 * (x[0] + x[1] - 2)
    return np.array([along + side, along - side, 2 * x[2]])


def test_a_kink_is_no_success_for_scipy_and_does_not_end_the_descent():
    result = minimize(
        ridge,
        [-2, -1, 1],
        jac=ridge_gradient,
        bounds=[(-5, 5)] * 3,
        method=scipy_methods.sqp,
        options={"maxfev": 200},
    )
    assert not result.success
    assert result.fun < 0.1


@pytest.mark.parametrize("method", ["sqp", "trust"])
def test_five_digits_end_at_the_resolution(method):
    refiner, run = refine(method, lambda x: float(f"{1 + bowl(x):.5g}"), [0.9, 0.1, 0.8])
    assert refiner.done == convergence.RESOLUTION.reason
    assert not refiner.optima[0].converged
    assert bowl(run.best.x) < 2e-4  # two units of the last digit


def five_digits_within(size, limit, offset, method):
    def simulate(design):
        a, b = design.values()
        return {"f": float(f"{offset + (a - 2) ** 2 + (b - 1) ** 2:.5g}"), "c": float(f"{size(a, b):.5g}")}

    variables = {name: {"min": -3, "max": 3, "start": start} for name, start in (("a", -1.2), ("b", 0.7))}
    problem = globalopt.Problem(simulate, variables, minimize="f", constraints={"c": {"max": limit}})
    return globalopt.Study(problem, method=method, budget=300, seed=0).run()


@pytest.mark.parametrize("method", ["sqp", "fdipa"])
def test_a_stall_beside_a_kink_is_not_blamed_on_the_resolution(method):
    result = five_digits_within(lambda a, b: abs(a) + abs(b), 0.5, 0, method)
    at_minimum = result.best.objective < 3.25 + 5e-4
    assert at_minimum or result.optima[0].reason != convergence.RESOLUTION.reason


@pytest.mark.parametrize("offset", [1e3, 1e4])
def test_a_coarsely_rounded_objective_is_no_kink(offset):
    result = five_digits_within(lambda a, b: a * a + b * b, 1, offset, "trust")
    assert result.reason == convergence.RESOLUTION.reason
    assert result.best.objective == pytest.approx(offset + (5**0.5 - 1) ** 2, abs=1e-4 * offset)


@pytest.mark.parametrize("gradient", [None, lambda x: 2 * (x - 0.3)], ids=["differenced", "exact"])
@pytest.mark.parametrize("method", ["sqp", "fdipa", "trust"])
def test_an_outage_is_neither_convergence_nor_an_edge(method, gradient):
    calls = iter(range(10**6))
    start = [0.9, 0.1, 0.8]
    refiner, _ = refine(
        method, lambda x: np.nan if next(calls) > 1 else np.sum((x - 0.3) ** 2), start, gradient
    )
    (optimum,) = refiner.optima
    assert (optimum.converged, optimum.reason) == (False, convergence.FAILED.reason)
    assert optimum.kkt_residual is None or optimum.kkt_residual > 0.1


def test_a_resume_goes_on_from_an_unconverged_end(tmp_path):
    def run(works):
        def model(x):
            return rosen(x) if works(x) else np.nan

        settings = {"x0": [-1.2, 1], "method": "sqp", "budget": 600, "store": tmp_path}
        return globalopt.minimize(model, [(-3, 3)] * 2, **settings)

    first = run(lambda x: x[0] < 0)
    assert not first.optima[0].converged and first.nfev < 400
    again = run(lambda x: True)
    assert again.optima[0].converged
    assert again.fun < 1e-8


@pytest.mark.parametrize("method", ["sqp", "trust"])
def test_a_constraint_of_any_size_has_its_multiplier(method):
    def beam(v):
        return {"mass": 7800 * v["w"] * v["h"], "excess": 6e3 / (v["w"] * v["h"] ** 2) - 2e8}

    variables = {"w": (0.01, 0.1), "h": {"min": 0.01, "max": 0.2, "start": 0.15}}
    problem = globalopt.Problem(beam, variables, minimize="mass", constraints={"excess": {"max": 0}})
    optimum = globalopt.Study(problem, method=method, budget=120, seed=0).run().optima[0]
    # On the limit the mass is 7800 sqrt(3e-5 w).
    assert optimum.bound_multipliers["w"] == pytest.approx(3900 * np.sqrt(3e-5 / 0.01), rel=0.02)


def test_auto_keeps_the_test_for_the_end_and_for_the_best_optimum():
    def two_wells(v):
        return {"f": (v["a"] ** 2 - 1) ** 2 + 0.1 * v["a"] + np.cosh(v["b"] - 0.3)}

    problem = globalopt.Problem(two_wells, {"a": (-2, 2), "b": (-2, 2)}, minimize="f")
    result = globalopt.Study(problem, budget=100, seed=0).run()
    best, second = result.optima[:2]
    assert best.converged and not second.converged
    assert max(each.number for each in result.evaluations if each.origin == best.origin) > 70
