"""`auto` in many variables without gradients."""

import numpy as np
import pytest
from scipy import optimize

from globalopt import minimize
from globalopt.hybrid.auto import Auto
from globalopt.problem.space import Space
from globalopt.strategy import Task
from support.drive import drive

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def search(values, n, budget, **settings):
    task = Task(Space.box(n), budget, np.random.default_rng(0), **settings)
    auto = Auto(task)
    return drive(auto, task, values), auto


def bowl(n, condition=1.0, rotated=False):
    rng = np.random.default_rng(n)
    centre, weights = rng.uniform(0.25, 0.75, n), np.geomspace(1, condition, n)
    axes = np.linalg.qr(rng.standard_normal((n, n)))[0] if rotated else np.eye(n)
    return lambda x: weights @ (axes @ (x - centre)) ** 2


def gap(run):
    return run.best.objective / run.simulated[0].objective


def test_a_sphere_in_300_variables_costs_one_gradient():
    assert gap(search(bowl(300), 300, 315)[0]) < 1e-10


def test_a_badly_scaled_separable_bowl_costs_two():
    assert gap(search(bowl(40, 1e4), 40, 100)[0]) < 1e-8


@pytest.mark.parametrize("workers", [1, 8])
def test_is_ahead_of_differenced_lbfgsb_on_a_rotated_bowl(workers):
    values, seen = bowl(40, 100, rotated=True), []
    optimize.minimize(lambda x: seen.append(values(x)) or seen[-1], np.full(40, 0.5), method="L-BFGS-B")
    assert search(values, 40, 240, workers=workers)[0].best.objective < min(seen[:240])


def test_finds_three_variables_among_300_in_a_third_of_a_gradient():
    few = bowl(3, 30, rotated=True)
    assert gap(search(lambda x: few(x[[7, 150, 151]]), 300, 100)[0]) < 1e-8


def test_finds_variables_that_have_no_slope_at_the_start():
    run, _ = search(lambda x: optimize.rosen(4 * x[[3, 30, 17]] - 2), 40, 140)
    assert run.best.objective < 1e-6


def test_goes_on_to_the_variables_that_matter_little():
    few, rest = bowl(3, 30, rotated=True), bowl(40)
    run, _ = search(lambda x: few(x[:3]) + 1e-4 * rest(x * (np.arange(40) > 2)), 40, 200)
    assert run.best.x[3:] == pytest.approx(optimize.minimize(rest, np.zeros(40)).x[3:], abs=1e-2)


def test_searches_for_other_basins_along_the_variables_that_matter():
    def wells(x):
        return min(((x[[5, 9]] - 0.45) ** 2).sum(), 3 * ((x[[5, 9]] - [0.9, 0.1]) ** 2).sum() - 0.1)

    assert search(wells, 100, 110)[0].best.objective < -0.099


@pytest.mark.parametrize("flaw", ["five digits", "noise", "failures"])
def test_a_real_simulation_is_refined_too(flaw):
    exact, rng = bowl(30, 10, rotated=True), np.random.default_rng(1)
    values = {
        "five digits": lambda x: float(f"{10 + exact(x):.5g}"),
        "noise": lambda x: exact(x) + 1e-3 * rng.standard_normal(),
        "failures": lambda x: np.nan if rng.random() < 0.05 else exact(x),
    }
    run, _ = search(values[flaw], 30, 200)
    assert exact(run.best.x) < 0.02 * exact(np.full(30, 0.5))


def test_a_budget_below_one_gradient_still_gains():
    assert gap(search(bowl(100), 100, 70)[0]) < 0.7


def test_ends_on_bounds_and_is_tested_for_convergence():
    target = np.linspace(-0.5, 1.5, 30)
    run, auto = search(lambda x: ((x - target) ** 2).sum(), 30, 230)
    assert run.best.x == pytest.approx(target.clip(0, 1), abs=1e-6)
    assert auto.optima[0].converged


def test_a_resume_within_a_gradient_repeats_nothing(tmp_path):
    def run(store, stop_after=None):
        def stop(intermediate_result):
            return intermediate_result.nfev == stop_after

        return minimize(bowl(30, 100), [(0, 1)] * 30, budget=80, seed=0, store=store, callback=stop)

    assert run(tmp_path, stop_after=55).nfev == 55
    assert run(tmp_path).fun == run(None).fun < 1e-8
