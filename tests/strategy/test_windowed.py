"""Bounds that stand for none, with a start."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

from globalopt import InputError, Problem, SimulationError, Study, Variable, load, minimize
from globalopt.store.sqlite.database import FILE_NAME
from support.processes import globalopt, json_of
from support.studies import write_study


@pytest.mark.parametrize(
    ("method", "width"), [("auto", 1e3), ("auto", np.inf), ("trust", 1e30), ("sqp", 1e20)]
)
def test_a_curved_valley_is_solved_as_within_tight_bounds(method, width):
    budget = 150 if method == "sqp" else 60
    result = minimize(rosen, [(-width, width)] * 2, x0=[-1.2, 1], method=method, budget=budget, seed=0)
    assert result.fun < 1e-4


@pytest.mark.parametrize("method", ["trust", "sqp"])
def test_multipliers_are_in_the_users_units(method):
    result = minimize(
        lambda x: x[0] + x[1] + (x[2] - 3) ** 2 + (x[3] + 1) ** 2,
        [(None, None), (-1e9, 1e3), (None, 1e6), (0, None)],
        x0=[0.5, 0.2, 0, 1],
        constraints=[
            NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, -np.inf, 2),
            LinearConstraint([[0, 0, 2, 0]], ub=4),
        ],
        method=method,
        seed=0,
    )
    assert result.x == pytest.approx([-1, -1, 2, 0], abs=1e-3)
    assert result.optima[0].converged
    assert result.multipliers == pytest.approx({"c0[0]": -0.5, "c1[0]": -1}, rel=1e-2)
    assert result.optima[0].bound_multipliers["x[3]"] == pytest.approx(2, rel=1e-2)


@pytest.mark.parametrize("method", ["trust", "bfgs"])
def test_an_optimum_far_from_the_start_is_reached(method):
    result = minimize(lambda x: ((x - [3e5, -200]) ** 2).sum(), None, x0=[1, 1], method=method, seed=0)
    assert result.x == pytest.approx([3e5, -200], rel=1e-4)


def test_linear_constraints_may_lie_far_from_the_start():
    plane = LinearConstraint([[1, 1]], 1e6, 1e6)
    result = minimize(lambda x: (x[0] / 1e6 - 0.2) ** 2, None, x0=[0, 0], constraints=plane, method="sqp")
    assert result.x == pytest.approx([2e5, 8e5], rel=1e-5)


def test_an_unbounded_problem_is_not_called_converged():
    result = minimize(lambda x: -x[0], [(0, None)], x0=[1], method="sqp", budget=500)
    assert "unbounded" in result.message
    assert not result.optima[0].converged


def test_auto_goes_on_to_the_bounds_and_a_plan_covers_them_at_once():
    def two_wells(x):
        return min((x[0] - 2) ** 2 / 1e4, ((x[0] - 400) / 100) ** 2 - 1)

    assert minimize(two_wells, [(-500, 500)], x0=[1], budget=60, seed=0).fun < -0.99
    seen = []
    minimize(lambda x: seen.append(x[0]) or 0.0, [(0, 1e9)], x0=[1], method="lhs", budget=11, seed=0)
    assert np.histogram(seen, 4, (0, 1e9))[0].all()


def test_the_window_widens_while_all_fails():
    def simulate(design):
        if design["x"] < 10:
            raise SimulationError("diverged")
        return {"f": (design["x"] - 30) ** 2}

    problem = Problem(simulate, [Variable("x", 0, np.inf, start=1)], minimize="f")
    assert Study(problem, budget=30, seed=0).run().best.variables["x"] == pytest.approx(30, abs=1e-2)


def test_a_resume_finds_the_window_again(tmp_path):
    def run(budget, store):
        return minimize(
            lambda x: np.hypot(x[0] - 1e5, 1e4), None, x0=[1], method="sqp", budget=budget, store=store
        )

    whole = run(200, None)
    run(whole.nfev - 5, tmp_path)
    resumed = run(200, tmp_path)
    assert (resumed.nfev, resumed.x) == (whole.nfev, pytest.approx([1e5], rel=1e-4))


def test_a_study_file_takes_infinite_bounds_and_its_records_stay_json(tmp_path):
    write_study(tmp_path)
    file = tmp_path / "wing.toml"
    file.write_text(file.read_text().replace("min = -3.0, max = 3.0", "min = -inf, max = inf"))
    finished = globalopt("run", file, "--json", "--budget", "20")
    summary = json_of(finished)
    json.loads(finished.stdout, parse_constant=pytest.fail)
    assert summary["best"]["variables"] == pytest.approx({"a": 0.5, "b": 1.5}, abs=1e-4)
    (database,) = tmp_path.rglob(FILE_NAME)
    with closing(sqlite3.connect(database)) as connection:
        for (value,) in connection.execute("SELECT value FROM facts"):
            json.loads(value, parse_constant=pytest.fail)
    assert load(database.parent).formulation.variables[1].min == -np.inf


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "needs a start"),
        ({"start": np.inf}, "outside its bounds"),
        ({"start": 2, "log": True}, "log-scaled or discrete"),
        ({"start": 2, "integer": True}, "log-scaled or discrete"),
    ],
)
def test_an_infinite_bound_needs_a_continuous_variable_with_a_start(keywords, words):
    with pytest.raises(InputError, match=words):
        Variable("x", 1, np.inf, **keywords)
