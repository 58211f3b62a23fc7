"""Studies with several objectives, from the problem to what is printed."""

import csv
import io
import json
from itertools import compress

import numpy as np
import pytest
from typer.testing import CliRunner

import globalopt
from globalopt import InputError, Optimizer, Problem, Study
from globalopt.cli.app import app
from globalopt.strategy.pareto import Front
from globalopt.studyfile.document import read_sections
from support.fronts import BOX, bowls, missing_area, non_dominated, two_bowls


def told(rows, **keywords):
    """The result of these values of a, gain and y, in this order."""
    values = iter(rows)
    problem = bowls(
        lambda _: dict(zip(("a", "gain", "y"), next(values), strict=True)), noisy=False, **keywords
    )
    return Study(problem, method="sobol", budget=len(rows), seed=0).run()


def test_the_front_its_compromise_and_its_hypervolume_by_hand():
    rows = [(4, 2, 0), (1, 1, 0), (0, 9, 1), (2, 4, 0), (np.nan, 9, 0), (5, 5, 0), (3, 3, 0)]
    result = told(rows, constraints={"y": {"max": 0.5}})
    assert [each.objectives for each in result.front] == [(1, 1), (2, 4), (5, 5)]
    assert result.best is result.front[1]
    assert result.hypervolume().reference == pytest.approx({"a": 5.4, "gain": 0.6})
    volume = result.hypervolume({"a": 6, "gain": 0})
    assert (volume.value, volume.history) == (18, [(1, 4), (2, 7), (4, 17), (6, 18)])
    assert result.sensitivities is None
    assert list(result.table()["front"]) == [False, True, False, True, False, True, False]
    with pytest.raises(InputError, match="each of: a, gain"):
        result.hypervolume({"a": 1})


def test_without_a_feasible_design_the_front_is_empty():
    result = told([(1, 1, 3), (2, 0, 1), (0, 5, 2)], constraints={"y": {"max": 0}})
    assert (result.front, result.hypervolume(), result.best.number, result.success) == ([], None, 2, False)
    assert json.loads(json.dumps(result.summary()))["front"] == []


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_a_front_is_what_the_definition_gives(objectives):
    values, front = np.random.default_rng(objectives).integers(6, size=(80, objectives)), Front(objectives)
    for row, each in enumerate(values):
        front.add(row, each)
    assert front.members == list(compress(range(80), non_dominated(values)))


@pytest.mark.parametrize(
    ("goals", "message"),
    [
        ({"minimize": ["a", "b"], "maximize": "a"}, '"a" twice'),
        ({"minimize": list("abcdef")}, "the most is 5"),
        ({"minimize": "a", "least_squares": "b"}, "no other objective"),
        ({"minimize": ["a", 2]}, "list of names"),
        ({"minimize": {"a", "b"}}, "list of names"),
    ],
)
def test_bad_objectives_are_refused(goals, message):
    with pytest.raises(InputError, match=message):
        Problem(two_bowls, BOX, **goals)


@pytest.mark.parametrize(
    "settings",
    [
        *({"method": name} for name in ("sqp", "trust", "cmaes", "de", "ga+sqp", "lhs+sqp", "one-shot")),
        {"target": 0.1},
        {"method": "ga", "options": {"surrogate": "kriging"}},
    ],
)
def test_what_would_use_one_objective_alone_is_refused(settings):
    with pytest.raises(InputError, match=r"single objective|several objectives"):
        Study(bowls(), **settings)


def test_every_objective_must_be_one_number():
    with pytest.raises(InputError, match='"gain", which holds 2 numbers'):
        Study(bowls(lambda _: {"a": 1, "gain": [1, 2]}), method="lhs").run()


def test_patience_counts_gains_in_any_objective():
    values = iter([*((1, gain) for gain in range(10)), *[(1, 0)] * 20])
    problem = bowls(lambda _: dict(zip(("a", "gain"), next(values), strict=True)), noisy=False)
    assert len(Study(problem, method="sobol", budget=30, patience=4).run().evaluations) == 14


def test_a_resume_goes_on_from_the_stored_front(tmp_path):
    first = Study(bowls(), method="ga", budget=60, seed=0, store=tmp_path).run()
    assert globalopt.load(tmp_path).summary()["front"] == first.summary()["front"]
    again = Study(bowls(), method="ga", budget=200, store=tmp_path).run()
    assert missing_area(again) < min(0.03, missing_area(first))
    with pytest.raises((InputError, globalopt.StudyError), match="objectives"):
        Study(bowls(maximize=None), store=tmp_path).run()


def test_ask_and_tell():
    optimizer = Optimizer(BOX, minimize=["a", "b"], method="pso", budget=200, seed=0, workers=4)
    while trials := list(filter(None, (optimizer.ask() for _ in range(4)))):
        for trial in reversed(trials):
            optimizer.tell(trial, two_bowls(trial.variables))
    assert optimizer.result.hypervolume({"a": 1, "b": 1}).value > 0.8


def test_the_window_around_a_start_follows_the_whole_front():
    variables = {"x": {"min": -np.inf, "max": np.inf, "start": 0.01}, "y": (-1, 1)}
    assert missing_area(Study(bowls(variables=variables), method="ga", budget=300, seed=0).run()) < 0.03


def test_the_command_line_shows_the_front(tmp_path):
    file, store = tmp_path / "study.toml", str(tmp_path / "out")
    (tmp_path / "model.py").write_text('def f(d):\n    return {"a": d["x"] ** 2, "b": d["x"], "c": 1}\n')
    file.write_text(
        '[simulation]\npython = "model.py:f"\n[variables]\nx = [-1, 1]\n'
        '[objective]\nminimize = ["a"]\nmaximize = "b"\n[search]\nmethod = "lhs"\nbudget = 12\nseed = 0\n'
    )

    def printed(*arguments):
        done = CliRunner().invoke(app, arguments)
        assert done.exit_code == 0, done.output
        return done.stdout

    summary = json.loads(printed("run", str(file), "--out", store, "--json"))
    numbers = {each["number"] for each in summary["front"]}
    assert len(numbers) >= 6
    assert summary["best"] in summary["front"]
    assert summary["hypervolume"]["history"][-1][1] == pytest.approx(summary["hypervolume"]["value"])
    rows = csv.DictReader(io.StringIO(printed("export", store)))
    assert {int(row["number"]) for row in rows if row["front"] == "True"} == numbers
    assert {
        each["number"] for each in json.loads(printed("export", store, "--format", "json")) if each["front"]
    } == numbers
    assert f"The front has {len(numbers)} designs" in printed("status", store)
    changed = read_sections(file, ["objective.minimize=c"])["objective"].values
    assert changed == {"minimize": "c", "maximize": "b"}


def shaky(deviation):
    rng = np.random.default_rng(0)

    def simulate(design):
        exact = two_bowls(design)
        return exact | {name: exact[name] + deviation * rng.standard_normal() for name in ("a", "gain")}

    return simulate


def test_patience_ends_a_noisy_study():
    result = Study(bowls(shaky(0.01), noisy=True), method="sobol", budget=100, patience=4, seed=0).run()
    assert "no gain that matters" in result.reason


def test_a_noisy_front_of_more_designs_than_a_model_takes_is_not_biased_by_luck(monkeypatch):
    monkeypatch.setattr("globalopt.results.noisy_front._MAX_DESIGNS", 60)
    problem = bowls(shaky(0.1), {"x": (0, 1), "y": (-0.1, 0.1)}, noisy=True)
    front = Study(problem, method="sobol", budget=400, seed=0).run().front
    truth = [two_bowls(each.variables) for each in front]
    luck = [
        true["a"] + true["b"] - np.subtract(*each.objectives) for each, true in zip(front, truth, strict=True)
    ]
    assert abs(np.mean(luck)) < 0.06


def test_infeasible_designs_do_not_crowd_feasible_ones_out_of_a_noisy_front(monkeypatch):
    monkeypatch.setattr("globalopt.results.noisy_front._MAX_DESIGNS", 20)
    noisy, exact = (
        Study(
            bowls(each, constraints={"y": {"min": 0.9}}, noisy=flag), method="sobol", budget=256, seed=0
        ).run()
        for each, flag in ((shaky(1e-4), True), (two_bowls, False))
    )
    assert [each.variables for each in noisy.front] == [each.variables for each in exact.front]
