import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from globalopt import (
    Constraint,
    InputError,
    Problem,
    Simulation,
    Solution,
    Study,
    StudyError,
    Variable,
    check,
    load,
)
from globalopt.search.genetic import GeneticSearch
from support.processes import wait_for


def wing(design):
    return {
        "lift": 3 * design["camber"] + design["span"],
        "weight": design["camber"] ** 2 + 2 * design["span"] ** 2,
    }


def test_multipliers_are_the_objectives_sensitivity_to_each_limit():
    def solve(weight=3.0, tip=0.2, reach=1.0):
        problem = Problem(
            lambda design: (
                wing(design) | {"lift": wing(design)["lift"] + 5 * design["tip"] - design["sweep"]}
            ),
            {"camber": (-40, 50), "span": (0, 7), "tip": (0, tip), "sweep": (-3, 3)},
            maximize="lift",
            constraints={"weight": {"max": weight}},
            linear_constraints={"reach": {"terms": {"sweep": 2, "span": -1}, "min": reach}},
        )
        return Study(problem, method="sqp", seed=0).run().optima[0]

    optimum = solve()
    found = optimum.multipliers | optimum.bound_multipliers
    for name, limit in {"weight": 3.0, "tip": 0.2, "reach": 1.0}.items():
        above, below = (solve(**{name: limit + step}).evaluation.objective for step in (0.01, -0.01))
        assert found[name] == pytest.approx((above - below) / 0.02, rel=2e-3)
    assert found["camber"] == 0


def test_results_that_come_before_the_start_design_wait_for_its_percentages():
    others = []

    def simulate(design):
        if design["x"] == 0.8:
            wait_for(lambda: len(others) >= 5)
        others.append(design)
        return {"f": design["x"], "area": -2 * design["x"]}

    variables = [Variable("x", 0, 1, start=0.8)]
    problem = Problem(
        simulate, variables, minimize="f", constraints=[Constraint("area", min="105%", max="50%")]
    )
    with ThreadPoolExecutor(2) as threads:
        result = Study(problem, method="ga+sqp", budget=60, workers=threads, seed=0).run()
    assert result.baseline is not result.evaluations[0]
    assert result.best.variables["x"] == pytest.approx(0.4, abs=1e-5)


def test_percentages_of_a_start_that_fails_are_an_error():
    def simulate(design):
        return {"f": 1 / (design["x"] - 0.5)}

    problem = Problem(simulate, {"x": (0, 1)}, minimize="f", constraints={"f": {"min": "9%"}})
    with pytest.raises(StudyError, match="start design failed"):
        Study(problem).run()


def test_quick_failures_do_not_stop_a_study_whose_successes_are_slow():
    failures, good, slow = [], [], threading.Lock()

    def simulate(design):
        if slow.acquire(blocking=False) or design in good:
            good.append(design)
            wait_for(lambda: len(failures) >= 25)
            return {"f": 1.0}
        failures.append(design)
        raise RuntimeError

    with ThreadPoolExecutor(2) as threads:
        result = Study(
            Problem(simulate, {"x": (0, 1)}, minimize="f"), method="ga", budget=30, workers=threads, seed=0
        ).run()
    assert (result.success, result.failed) == (True, 29)


def test_results_are_stored_while_the_strategy_is_busy(tmp_path, monkeypatch):
    asking, ask, asked = threading.Event(), GeneticSearch.ask, []

    def slow_ask(self):
        if asked:
            asking.set()
            wait_for(lambda: load(tmp_path).evaluations, seconds=30)
        asked.append(1)
        return ask(self)

    monkeypatch.setattr(GeneticSearch, "ask", slow_ask)
    problem = Problem(lambda design: {"f": float(asking.wait(30))}, {"x": (0, 1)}, minimize="f")
    with ThreadPoolExecutor(2) as threads:
        assert (
            Study(problem, method="ga", budget=2, workers=threads, store=tmp_path, seed=0)
            .run()
            .best.objective
            == 1
        )


def test_stopping_awaits_what_is_running():
    started = []

    def simulate(design):
        started.append(design)
        time.sleep(0.05)
        return {"f": 0.0}

    with ThreadPoolExecutor(4) as threads:
        study = Study(Problem(simulate, {"x": (0, 1)}, minimize="f"), method="ga", workers=threads, seed=0)
        result = study.run(lambda progress: study.stop("enough"))
    assert (result.reason, len(result.evaluations)) == ("enough", len(started))
    assert len(started) < 10


def test_integer_categorical_and_log_variables_reach_the_model_as_such():
    def simulate(design):
        assert type(design["ribs"]) is int
        cost = {"steel": 2, "carbon": 0, "wood": 1}[design["material"]]
        return {"f": cost + (design["ribs"] - 4) ** 2 + np.log10(design["gauge"] / 1e-4) ** 2}

    variables = {
        "material": {"choices": ["steel", "carbon", "wood"]},
        "ribs": {"min": 1, "max": 9, "integer": True},
        "gauge": {"min": 1e-7, "max": 10, "log": True},
    }
    result = Study(Problem(simulate, variables, minimize="f"), method="ga+sqp", budget=200, seed=0).run()
    assert result.failed == 0
    assert result.best.variables == {"material": "carbon", "ribs": 4, "gauge": pytest.approx(1e-4, rel=1e-3)}


def test_least_squares_minimizes_an_array_response():
    times = np.linspace(0, 1, 5)
    problem = Problem(
        lambda design: {"misfit": design["gain"] * times + design["offset"] - (2 * times + 1)},
        {"gain": (0, 5), "offset": (0, 5)},
        least_squares="misfit",
        gradient=lambda design: {"misfit": {"gain": times, "offset": np.ones(5)}},
    )
    assert check(problem).passed
    assert Study(problem, method="bfgs", seed=0).run().best.variables == pytest.approx(
        {"gain": 2, "offset": 1}, abs=1e-5
    )


def test_a_bad_gradient_or_diagnostic_does_not_cost_the_values():
    problem = Problem(
        lambda design: ({"f": (design["x"] - 0.3) ** 2, "residual": np.nan, "note": "ok"}, {"f": {"y": 1.0}}),
        {"x": (0, 1)},
        minimize="f",
        gradient=True,
    )
    result = Study(problem, method="sqp", seed=0).run()
    assert (result.failed, list(result.best.responses)) == (0, ["f"])
    assert result.best.variables["x"] == pytest.approx(0.3, abs=1e-5)
    assert 'names "y"' in result.best.gradient_error


def test_an_array_that_changes_its_length_is_a_failed_evaluation():
    def simulate(design):
        return {"f": design["x"], "g": np.zeros(2 if design["x"] > 0.3 else 3)}

    problem = Problem(simulate, [Variable("x", 0, 1, start=1)], minimize="f", constraints={"g": {"max": 1}})
    result = Study(problem, method="ga", budget=20, seed=0).run()
    assert result.failed > 0
    assert all(each.failed == (each.variables["x"] <= 0.3) for each in result.evaluations)


def test_a_simulation_that_cannot_be_pickled_is_refused_with_advice():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        Study(Problem(lambda design: {"f": lock.locked()}, {"x": (0, 1)}, minimize="f"), timeout=9).run()


class Shaped(Simulation):
    variables, responses = (Variable("bump", -1, 1, start=0.0), Variable("twist", -1, 1, start=0.0)), ("cl",)

    def evaluate(self, design):
        return Solution({"cl": design["bump"]})


def test_a_solvers_own_variables_can_be_changed_but_not_added_to():
    problem = Problem(Shaped(), {"bump": (0.5, 2)}, maximize="cl")
    assert problem.variables == (Variable("bump", 0.5, 2, start=0.5), Shaped.variables[1])
    with pytest.raises(InputError, match='Did you mean "bump"'):
        Problem(Shaped(), {"bumps": (0, 1)}, maximize="cl")
    with pytest.raises(InputError, match='Did you mean "cl"'):
        Problem(Shaped(), maximize="cll")


@pytest.mark.parametrize("count", [2, 30])
@pytest.mark.parametrize("start", [0.0, 0.4, 1.0])
@pytest.mark.parametrize("factor", [1.0, 1.02])
def test_the_check_tells_a_right_gradient_from_one_with_a_wrong_entry(count, start, factor):
    def gradient(design):
        slopes = {name: np.exp(value) for name, value in design.items()}
        return {"f": slopes | {"x1": factor * slopes["x1"]}}

    variables = [Variable(f"x{index}", 0, 1, start=start) for index in range(count)]
    problem = Problem(
        lambda d: {"f": np.exp(list(d.values())).sum()}, variables, minimize="f", gradient=gradient
    )
    assert check(problem).passed == (factor == 1.0)


def test_the_check_accepts_a_gradient_that_vanishes():
    problem = Problem(
        lambda d: {"f": np.cosh(d["x"]) - 1}, {"x": (-1, 1)}, minimize="f", gradient=lambda d: {"f": [0]}
    )
    assert check(problem).passed
