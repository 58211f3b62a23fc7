"""Operating points, uncertain inputs and derived responses, through the whole loop."""

import json
import math
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from globalopt import Command, InputError, Problem, SimulationError, Study, check, load

POINTS = {"cruise": {"mach": 0.8}, "climb": {"mach": 0.4}}
VARIABLES = {"x": {"min": -2, "max": 2, "start": -1}, "y": (-2, 2)}
DRAG = {"drag": "0.75 * cruise.cd + 0.25 * climb.cd"}


def wing(design):
    x, y, mach = design["x"], design["y"], design["mach"]
    return {"cd": (x - mach) ** 2 + y**2 + 1, "cl": 2 + mach * y, "mass": 3 + x}


def slopes(design):
    x, y, mach = design["x"], design["y"], design["mach"]
    by_mach = {"mach": -2 * (x - mach)}  # an adjoint solver gives it, and nobody needs it
    return {"cd": {"x": 2 * (x - mach), "y": 2 * y, **by_mach}, "cl": [0, mach], "mass": [1, 0, 0]}


class Logged:
    def __init__(self, fails=lambda design: None):
        self.calls, self._fails = [], fails

    def __call__(self, design):
        self.calls.append(tuple(design.values()))
        self._fails(design)
        return wing(design)


def two_points(simulation=wing, **keywords):
    return Problem(
        simulation, VARIABLES, **{"minimize": "drag", "conditions": POINTS, "derived": DRAG} | keywords
    )


@pytest.mark.parametrize("gradient", [None, slopes])
def test_a_weighted_sum_of_conditions_is_optimized_within_the_budget(gradient):
    model = Logged()
    problem = two_points(model, gradient=gradient, constraints={"climb.cl": {"min": 2.2}, "mass": {"max": 5}})
    result = Study(problem, method="sqp", budget=101, seed=0).run()
    assert result.best.variables == pytest.approx({"x": 0.7, "y": 0.5}, abs=1e-4)
    assert result.best.responses["cruise.cd"] == pytest.approx(1.26, abs=1e-4)
    assert result.spent == 2 * len(result.evaluations) == len(model.calls) <= 100
    assert bool(result.gradients) == bool(gradient)


def test_gradients_follow_the_chain_rule_through_conditions_moments_and_variables():
    derived = {
        "glide": "cl / cd",
        "worst": "max(mean(cruise.glide), mean(climb.glide)) * x^2 - 2 * std(climb.cd)",
    }
    points = {"cruise": {"load": 1.0}, "climb": {"load": 2.0}}

    def loaded(design):
        scale = design["load"]
        values, rows = wing(design), slopes(design)
        values["cd"] *= scale
        return values, {"cd": {key: scale * each for key, each in rows["cd"].items()}, "cl": rows["cl"]}

    uncertain = {"mach": {"uniform": [0.3, 0.9]}}
    start = {"x": {"min": -2, "max": 2, "start": -1}, "y": {"min": -2, "max": 2, "start": 0.3}}
    keywords = {"conditions": points, "uncertain": uncertain, "derived": derived, "gradient": True}
    report = check(Problem(loaded, start, minimize="worst", **keywords))
    assert report.passed
    assert len(report.comparisons) == 2


@pytest.mark.parametrize(
    ("spread", "function", "mean", "variance"),
    [
        ({"normal": [2, 0.3]}, lambda a: a**2, 4.09, 4 * 4 * 0.09 + 2 * 0.3**4),
        ({"uniform": [1, 3]}, lambda a: a**4, 24.2, (3**9 - 1) / 18 - 24.2**2),
        ({"normal": [0, 0.5], "points": 12}, math.exp, math.exp(0.125), math.exp(0.5) - math.exp(0.25)),
    ],
)
def test_moments_are_the_exact_ones(spread, function, mean, variance):
    def model(design):
        return {"f": function(design["a"]), "fixed": 0.1}

    responses = check(Problem(model, {"x": (0, 1)}, minimize="f", uncertain={"a": spread})).responses
    assert responses["f"] == responses["mean(f)"] == pytest.approx(mean, rel=1e-9)
    assert responses["std(f)"] == pytest.approx(math.sqrt(variance), rel=1e-9)
    assert (responses["mean(fixed)"], responses["std(fixed)"]) == (0.1, 0)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 8, 21])
def test_many_uncertain_inputs_keep_a_linear_spread_and_a_cubic_mean_exact(size):
    spreads = {f"a{i}": {"uniform": [0, 2]} if i % 2 else {"normal": [1, 3**-0.5]} for i in range(size)}
    weights = np.arange(1.0, size + 1)

    def model(design):
        inputs = np.array([design[name] for name in spreads])
        assert all(0 <= each <= 2 for each in inputs[1::2])
        return {"linear": weights @ inputs, "cubic": (weights @ (inputs - 1) + 1) ** 3}

    problem = Problem(model, {"x": (0, 1)}, minimize="std(linear)", uncertain=spreads)
    responses, variance = check(problem).responses, weights @ weights / 3
    assert responses["std(linear)"] == pytest.approx(math.sqrt(variance))
    assert responses["mean(cubic)"] == pytest.approx(1 + 3 * variance)
    assert len(problem.formulation.cases) <= 81


def test_a_robust_optimum_is_the_exact_one():
    # f = a x + (x - 1)^2 has the mean (x - 1)^2 and the standard deviation |x| / 2.
    problem = Problem(
        lambda design: {"f": design["a"] * design["x"] + (design["x"] - 1) ** 2},
        {"x": (0, 2)},
        minimize="robust",
        uncertain={"a": {"normal": [0, 0.5]}},
        derived={"robust": "mean(f) + 2 * std(f)"},
    )
    assert Study(problem, budget=150, seed=0).run().best.variables["x"] == pytest.approx(0.5, abs=1e-3)


def test_the_conditions_of_one_design_run_at_once(tmp_path):
    script = "import glob, sys, time; open(sys.argv[1], 'w'); [time.sleep(0.01) for _ in range(3000) if"
    script += " len(glob.glob(sys.argv[2])) < 2]; print('met =', len(glob.glob(sys.argv[2])))"
    arguments = [sys.executable, "-c", script, f"{tmp_path}/{{{{mach}}}}.up", f"{tmp_path}/*.up", "{{x}}"]
    command = Command(arguments, responses={"met": {"pattern": "met ="}})
    problem = Problem(command, {"x": (0, 1)}, minimize="met", conditions=POINTS)
    with ThreadPoolExecutor(2) as workers:
        result = Study(problem, method="lhs", budget=2, workers=workers, store=tmp_path / "store").run()
    assert result.best.responses == {"cruise.met": 2, "climb.met": 2, "met": 2}
    folder = tmp_path / "store" / "evaluations"
    assert json.loads((folder / "000001.climb" / "variables.json").read_text())["mach"] == 0.4


def test_an_interruption_loses_only_the_condition_that_was_running(tmp_path):
    def interrupt(design):
        if len(model.calls) == 6:
            raise KeyboardInterrupt

    model = Logged(interrupt)
    Study(two_points(model), method="lhs", budget=10, seed=0, store=tmp_path).run()
    assert len(load(tmp_path).evaluations) == 2
    result = Study(
        two_points(model), method="lhs", budget=10, seed=0, store=tmp_path, accept_changes=True
    ).run()
    assert [call for call, count in Counter(model.calls).items() if count > 1] == [model.calls[5]]
    assert result.spent == load(tmp_path).spent == 10
    assert [each.condition for each in load(tmp_path).best.parts] == ["cruise", "climb"]


@pytest.mark.parametrize("again", [{"retries": 1}, {"retry_failed": True}])
def test_only_the_condition_that_failed_is_tried_again(again, tmp_path):
    def fail(design):
        if len(model.calls) == 4:
            raise SimulationError("No licence.")

    model, keywords = Logged(fail), {"method": "lhs", "budget": 8, "seed": 0, "store": tmp_path}
    if "retry_failed" in again:
        (failure,) = [each for each in Study(two_points(model), **keywords).run().evaluations if each.failed]
        assert failure.error == 'At the condition "climb": No licence.'
        assert "cruise.cd" in failure.responses
    result = Study(two_points(model), accept_changes=True, **keywords, **again).run()
    assert (result.failed, result.spent, len(model.calls)) == (0, 8, 9)
    assert not any(part.failed for each in load(tmp_path).evaluations for part in each.parts)


def test_a_failure_spares_the_other_conditions_and_their_budget():
    def fail(design):
        if design["x"] > 1:
            raise SimulationError("No mesh.")

    model = Logged(fail)
    result = Study(two_points(model, noisy=False), method="ga", budget=60, seed=0).run()
    assert result.failed
    assert result.spent == 2 * len(result.evaluations) - result.failed >= 59
    assert len(model.calls) == result.spent + 2 * len(result.uncounted)


def test_a_stop_starts_no_further_condition(tmp_path):
    model = Logged(lambda design: len(model.calls) == 3 and study.stop())
    study = Study(two_points(model), method="lhs", budget=10, seed=0, store=tmp_path)
    assert (len(study.run().evaluations), len(model.calls)) == (1, 3)


def test_derived_responses_need_no_conditions_and_take_arrays():
    def model(design):
        x = design["x"]
        return {"r": [x - 1, 2 * x], "a": x**2}, {"r": {"x": [1, 2]}, "a": {"x": 2 * x}}

    derived = {"f": "r[0]^2 + g", "g": "a + x", "root": "sqrt(x - 5)"}
    problem = Problem(
        model, {"x": (-2, 2)}, minimize="f", derived=derived, gradient=True, constraints={"r": {"max": 9}}
    )
    best = Study(problem, method="sqp", budget=20).run().best
    assert best.variables["x"] == pytest.approx(0.25, abs=1e-6)
    assert set(best.responses) == {"r[0]", "r[1]", "a", "f", "g"}


def test_an_objective_without_a_value_fails_that_design_alone():
    problem = Problem(
        lambda design: {"a": design["x"]}, {"x": (-1, 2)}, minimize="f", derived={"f": "log(a)^2"}
    )
    result = Study(problem, method="lhs", budget=9, seed=0).run()
    assert result.failed == 3
    assert all('[derived] "f": log(-' in each.error for each in result.evaluations if each.failed)


def test_a_derived_response_that_differs_is_recorded_at_each_condition():
    responses = check(two_points(derived=DRAG | {"glide": "cl / cd"})).responses
    assert responses["climb.glide"] == pytest.approx(responses["climb.cl"] / responses["climb.cd"])
    assert "glide" not in responses


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"derived": {"drag": "a", "a": "2 * cruise.drag"}}, "cycle: drag -> a -> drag"),
        (
            {"derived": {"drag": "crusie.cd"}},
            '[derived] "drag" names "crusie.cd", but "crusie" is no condition. Did',
        ),
        ({"derived": {"drag": "std(cd)"}}, "[uncertain] has no input"),
        ({"derived": {"drag": "__import__('os')"}}, '[derived] "drag": The expression'),
        ({"derived": DRAG | {"x": "1"}}, '"x" is already a variable'),
        ({"derived": DRAG | {f"d{i}": f"d{i + 1}" for i in range(900)}}, "a chain of more than 50"),
        ({"conditions": {"mach": 0.8}}, "[conditions.cruise]"),
        ({"conditions": {"../up": {}}}, "cannot have the name"),
        ({"conditions": {"cruise": {"x": 1}, "climb": {}}}, '[conditions.cruise] "x" is a variable'),
        ({"conditions": {"cruise": {"mach": math.nan}}}, "neither a finite number nor text"),
        ({"uncertain": {"mach": {"normal": [1, 1]}}}, "also set by [conditions.cruise]"),
        ({"uncertain": {"a": {"normal": [1, 0]}}}, "a standard deviation above zero"),
        ({"uncertain": {"a": {"uniform": [1]}}}, "not two finite numbers"),
        ({"uncertain": {"a": {"nromal": [1, 1]}}}, 'Did you mean "normal"?'),
        ({"uncertain": {f"a{i}": {"normal": [1, 1], "points": 9} for i in range(400)}}, "The most is 2000"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(keywords, words):
    with pytest.raises(InputError) as caught:
        two_points(**keywords)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        (
            {"derived": {"drag": "cruise.cdd"}},
            '[derived] "drag" names "cdd", which the simulation does not return',
        ),
        ({"derived": DRAG | {"unused": "masss"}}, 'Did you mean "mass"?'),
        ({"minimize": "cd"}, '[objective] names "cd", which differs between the conditions'),
    ],
)
def test_a_name_that_only_a_run_can_show_wrong_ends_the_study_at_the_first_design(keywords, words):
    model = Logged()
    with pytest.raises(InputError) as caught:
        Study(two_points(model, **keywords), budget=20).run()
    assert words in str(caught.value)
    assert len(model.calls) <= 2


def test_a_changed_condition_is_another_problem(tmp_path):
    Study(two_points(), method="lhs", budget=4, store=tmp_path).run()
    with pytest.raises(InputError, match=r"conditions\.climb\.inputs\.mach was 0\.4, and is now 0\.5"):
        Study(two_points(conditions=POINTS | {"climb": {"mach": 0.5}}), budget=8, store=tmp_path).run()


def test_a_warm_start_from_a_study_with_conditions_gets_its_gradients(tmp_path):
    Study(two_points(), method="lhs", budget=12, seed=0, store=tmp_path).run()
    result = Study(two_points(gradient=slopes), method="auto", budget=40, seed=0, earlier=tmp_path).run()
    assert result.best.variables == pytest.approx({"x": 0.7, "y": 0}, abs=1e-4)
    assert not any(each.gradient_error for each in (*result.earlier, *result.evaluations))


def test_a_warm_start_works_derived_responses_out_again(tmp_path):
    Study(two_points(), method="lhs", budget=8, seed=0, store=tmp_path / "old").run()
    (tmp_path / "runs.csv").write_text("x,y,cruise.cd,climb.cd\n0.5,0,1.09,1.01\n")
    problem = two_points(derived={"drag": "cruise.cd - 2 * climb.cd"})
    result = Study(problem, method="lhs", budget=2, earlier=[tmp_path / "old", tmp_path / "runs.csv"]).run()
    assert len(result.earlier) >= 5
    for each in result.earlier:
        assert each.objective == pytest.approx(each.responses["cruise.cd"] - 2 * each.responses["climb.cd"])


def scattered(design):
    x, a = design["x"], design["a"]
    return {"f": design.get("mach", 1) * (x + a * x), "r": [a, 2 * a]}


def robust(objective, **keywords):
    keywords = {
        "uncertain": {"a": {"normal": [0, 0.5], "points": 2}},
        "derived": {"robust": objective},
    } | keywords
    return Problem(scattered, {"x": (1, 2)}, **{"minimize": "robust", "noisy": False} | keywords)


def test_a_moment_of_one_condition_or_of_an_array_may_be_the_objective_or_a_constraint():
    limits = {"std(r)": {"max": 0.75}}
    problem = robust("x", minimize="std(cruise.f)", conditions=POINTS, constraints=limits)
    best = Study(problem, method="lhs", budget=4).run().best
    assert best.objective == pytest.approx(0.8 * 0.5 * best.variables["x"])
    assert (best.responses["std(r)[0]"], best.violation) == pytest.approx((0.5, 0.25))


def test_a_changed_formula_of_moments_is_worked_out_again_in_each_carry_over(tmp_path):
    keywords = {"method": "lhs", "budget": 6, "store": tmp_path, "carry_over": True}
    Study(robust("x", minimize="mean(f)", derived={}), **keywords).run()
    for spreads in (2, 4):
        result = Study(robust(f"mean(f) + {spreads} * std(f)"), **keywords).run()
        assert len(result.earlier) >= 3
        for each in result.earlier:
            assert each.objective == pytest.approx((1 + spreads / 2) * each.variables["x"])


def test_a_warm_start_keeps_no_value_of_an_old_formula(tmp_path):
    Study(two_points(), method="lhs", budget=8, seed=0, store=tmp_path).run()
    result = Study(two_points(derived={"drag": "log(-x)"}), method="lhs", budget=2, earlier=tmp_path).run()
    kinds = {(each.failed, each.variables["x"] >= 0) for each in result.earlier}
    assert kinds == {(False, False), (True, True)}


def test_a_warm_start_from_other_inputs_of_a_condition_is_pointed_out(tmp_path, caplog):
    Study(two_points(), method="lhs", budget=2, store=tmp_path).run()
    Study(
        two_points(conditions=POINTS | {"climb": {"mach": 0.5}}), method="lhs", budget=2, earlier=tmp_path
    ).run()
    assert "ran another simulation" in caplog.text


def test_a_diagnostic_that_is_nan_at_one_condition_is_not_taken_for_a_misspelt_name():
    def model(design):
        return wing(design) | {"stall": math.nan if design["mach"] > 0.5 else 1.0}

    best = Study(two_points(model, derived=DRAG | {"margin": "2 * stall"}), method="lhs", budget=2).run().best
    assert best.responses["climb.margin"] == 2


@pytest.mark.parametrize("keywords", [{"minimize": "twice", "retries": 1}, {}])
def test_a_response_that_one_later_simulation_lacks_is_no_mistake_in_the_problem(keywords):
    calls = []

    def model(design):
        calls.append(design)
        return {"status": 1} if len(calls) == 2 else {"f": design["x"]}

    problem = Problem(model, {"x": (0, 1)}, minimize=keywords.get("minimize"), derived={"twice": "2 * f"})
    assert not Study(problem, method="lhs", budget=3, retries=keywords.get("retries", 0)).run().failed
