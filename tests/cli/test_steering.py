"""Steering a study from outside its process, and changing its problem."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from globalopt import Command, InputError, Problem, Study, load
from globalopt.cli.app import app
from globalopt.run.backend import SerialBackend
from globalopt.store.inbox import Inbox
from globalopt.store.sqlite import rows
from globalopt.store.sqlite.reserve import Reserve
from globalopt.tables.durations import duration
from support.processes import background, command, wait_for
from support.studies import STUDY, calls, write_study

VARIABLES = {"x": (-2, 2), "n": {"min": 1, "max": 5, "integer": True}, "kind": {"choices": ["a", "b"]}}


def bowl(design):
    return {"f": (design["x"] - 1) ** 2 + design.get("n", 0) + design.get("y", 0), "g": design["x"]}


def study(folder, budget, variables=VARIABLES, **keywords):
    problem = Problem(bowl, variables, minimize=keywords.pop("minimize", "f"), noisy=False)
    return Study(problem, **{"method": "ga", "budget": budget, "seed": 0, "store": folder} | keywords)


def cli(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_a_running_study_takes_a_design_a_budget_and_a_stop_by_its_study_file(tmp_path):
    file = write_study(tmp_path, STUDY.replace("ga+sqp", "ga").replace("budget = 30", "budget = 3"))
    (tmp_path / "hold").write_text("1")
    with background(command("run", file, "--json"), env={"PAUSE": "0.02"}) as run:
        wait_for(lambda: len(calls(tmp_path)) == 2)
        stored = (tmp_path / "wing.results" / "study.db").read_bytes().count(b"0.123456789")
        assert "from 3" in cli("budget", file, 100_000)
        assert "as soon as a worker is free" in cli("add", file, "a=0.123456789", "b = 1e-1")
        assert "running" in cli("show", file, 2)
        assert (tmp_path / "wing.results" / "study.db").read_bytes().count(b"0.123456789") == stored
        (tmp_path / "hold").unlink()
        wait_for(lambda: len(calls(tmp_path)) > 5 and (0.123456789, 0.1) in [x for _, x in calls(tmp_path)])
        cli("stop", file)
        summary = json.loads(run.communicate(timeout=120)[0])
    assert (summary["reason"], summary["budget"]) == ("stopped on request", 100_000)
    assert summary["evaluations"] == len(calls(tmp_path))
    assert json.loads(cli("status", file, "--json"))["budget"] == 100_000
    assert cli("stop", file) == "The study is not running.\n"


def test_an_added_design_waits_for_the_next_run_and_is_simulated_once(tmp_path):
    best = study(tmp_path, 5).run().best
    assert "the budget is spent" in cli("add", tmp_path, "x=1", "n=1")
    cli("add", tmp_path, "x=1.0", "n=1")
    study(tmp_path, 5).run()
    result = study(tmp_path, 7).run()
    assert [each.origin for each in result.evaluations].count("user") == 1
    assert result.best.variables == {"x": 1, "n": 1, "kind": best.variables["kind"]}
    assert cli("add", tmp_path, "x=1") == f"That design is evaluation {result.best.number}.\n"
    assert not list(Inbox(tmp_path).designs())


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("x=3", "x: from -2 to 2"),
        ("n=1.5", "in whole numbers"),
        ("kind=c", "Choose from: a, b"),
        ("X=1", 'Did you mean "x"?'),
        ("x=nan", "It takes a number"),
        ("x", "name=value"),
    ],
)
def test_a_design_that_the_study_cannot_take_is_refused(setting, words, tmp_path):
    study(tmp_path, 2).run()
    with pytest.raises(InputError) as caught:
        cli("add", tmp_path, setting)
    assert words in str(caught.value)


def test_damaged_messages_and_an_old_stop_do_not_end_a_run(tmp_path, caplog):
    study(tmp_path, 2).run()
    Inbox(tmp_path).send_stop()
    for name in ("budget.json", "design-1.json"):
        (tmp_path / "inbox" / name).write_text("[1,")
    assert len(study(tmp_path, 6).run().evaluations) == 6
    assert "design-1.json is damaged" in caplog.text


def test_a_budget_that_was_sent_holds_until_the_study_declares_another(tmp_path):
    study(tmp_path, 3).run()
    cli("budget", tmp_path, 5)
    assert len(study(tmp_path, 3).run().evaluations) == 5
    cli("budget", tmp_path, 6)
    assert study(tmp_path, 3).run().budget == 6
    assert len(study(tmp_path, 8).run().evaluations) == 8
    assert study(tmp_path, 3).run().budget == 3


def test_show_and_the_summary_name_the_folder_and_show_gives_the_log(tmp_path):
    script = "import sys; print('f =', sys.argv[1]); sys.exit('too thin' if float(sys.argv[1]) < 0.3 else 0)"
    echo = Command([sys.executable, "-c", script, "{{x}}"], responses={"f": {"pattern": "f ="}})
    result = Study(
        Problem(echo, {"x": (0, 1)}, minimize="f"), method="lhs", budget=4, seed=0, store=tmp_path
    ).run()
    folder = tmp_path / "evaluations" / f"{result.best.number:06d}"
    assert str(folder) in cli("status", tmp_path)
    assert f"f = {result.best.variables['x']}" in cli("show", tmp_path)
    failure = next(each for each in result.evaluations if each.failed)
    shown = json.loads(cli("show", tmp_path, failure.number, "--json"))
    assert (shown["state"], shown["logs"][f"{shown['folder']}/stderr.log"]) == ("failed", ["too thin"])
    with pytest.raises(InputError, match="They run from 1 to 4"):
        cli("show", tmp_path, 9)


def test_no_more_simulations_run_at_once_than_there_are_licences(tmp_path):
    def hold(design):
        (mine := tmp_path / f"{design['x']}.up").touch()
        time.sleep(0.05)
        count = len(list(tmp_path.glob("*.up")))
        mine.unlink()
        return {"f": count}

    with ThreadPoolExecutor(5) as workers:
        problem = Problem(hold, {"x": (0, 1)}, maximize="f")
        assert Study(problem, method="lhs", budget=20, workers=workers, licences=2).run().best.objective <= 2


@pytest.mark.parametrize(
    "change",
    [
        {"variables": VARIABLES | {"x": (-2, 1)}},
        {"variables": VARIABLES | {"y": {"min": 0, "max": 1, "start": 0}}},
        {"minimize": "g"},
    ],
)
def test_evaluations_are_carried_over_to_a_changed_problem_by_one_flag(change, tmp_path):
    old = study(tmp_path, 12).run()
    with pytest.raises(InputError, match="--carry-over"):
        study(tmp_path, 4, **change).run()
    result = study(tmp_path, 4, carry_over=True, **change).run()
    highest = result.formulation.variables[0].max
    inside = [each.responses for each in old.evaluations if each.variables["x"] <= highest]
    assert [each.responses for each in result.earlier] == inside
    assert len(load(tmp_path / "previous-1").evaluations) == 12
    assert len(study(tmp_path, 6, carry_over=True, **change).run().earlier) == len(inside)


def test_nothing_is_moved_if_the_evaluations_cannot_be_carried_over(tmp_path):
    study(tmp_path, 3).run()
    with pytest.raises(InputError, match='"y" is new'):
        study(tmp_path, 3, VARIABLES | {"y": (0, 1)}, carry_over=True).run()
    assert len(load(tmp_path).evaluations) == 3


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        ("2h", 7200),
        ("1h30m", 5400),
        (" 1 Hour 30 min", 5400),
        ("1.5 days", 129600),
        ("01:00:30", 3630),
        (5, 5),
    ],
)
def test_a_duration_reads_as_people_write_it(given, seconds):
    assert duration("timeout", given) == study(None, 1, timeout=given).timeout == seconds


@pytest.mark.parametrize("given", ["30", "1:30", "2 weeks", "5ms", "", 0, True, float("nan")])
def test_an_unclear_duration_is_refused(given):
    with pytest.raises(InputError, match='such as "90m"'):
        duration("timeout", given)


@pytest.mark.parametrize("rule", [{"patience": 2}, {"target": 100}])
def test_an_added_design_is_simulated_although_a_stopping_rule_has_ended_the_study(rule, tmp_path):
    ended = study(tmp_path, 50, **rule).run()
    cli("add", tmp_path, "x=-1.9", "n=5")
    result = study(tmp_path, 50, **rule).run()
    assert [each.origin for each in result.evaluations[len(ended.evaluations) :]] == ["user"]
    assert result.reason == ended.reason


def test_failures_are_run_again_although_the_target_is_reached(tmp_path):
    designs = []

    def model(design):
        designs.append(design)
        return {"f": design["x"] / (len(designs) - 1)}

    def run(**keywords):
        problem = Problem(model, {"x": (0, 1)}, minimize="f", noisy=False)
        return Study(problem, method="lhs", budget=9, target=1, store=tmp_path, **keywords).run()

    assert run().failed == 1
    result = run(retry_failed=True, accept_changes=True)
    assert (result.failed, len(result.evaluations), designs[2:]) == (0, 2, designs[:1])


def test_a_budget_that_is_sent_while_the_workers_start_is_taken(tmp_path):
    class Slow(SerialBackend):
        def start(self, simulation, timeout):
            cli("budget", tmp_path, 5)
            super().start(simulation, timeout)

    result = study(tmp_path, 3, workers=Slow()).run()
    assert (result.budget, len(result.evaluations)) == (5, 5)


def test_with_no_objective_no_design_is_shown_as_the_best(tmp_path):
    study(tmp_path, 3, minimize=None, method="lhs").run()
    assert "best" not in cli("show", tmp_path, 1) + cli("add", tmp_path, "x=1")
    with pytest.raises(InputError, match="no objective"):
        cli("show", tmp_path)


def test_evaluations_that_a_changed_model_has_refuted_are_not_carried_over_again(tmp_path):
    def run(offset, highest):
        problem = Problem(lambda design: {"f": design["x"] + offset}, {"x": (0, highest)}, minimize="f")
        return Study(problem, method="lhs", budget=4, store=tmp_path, carry_over=True).run()

    run(0, 1)
    changed = run(10, 2)
    assert [each.responses for each in run(10, 3).earlier] == [each.responses for each in changed.evaluations]


def test_what_a_full_disk_left_in_the_reserve_stays_with_the_old_problem(tmp_path):
    last = study(tmp_path, 3).run().evaluations[-1]
    (reserve := Reserve(tmp_path)).allocate()
    reserve.keep(rows.result(last))
    result = study(tmp_path, 5, minimize="g", carry_over=True).run()
    assert len(result.earlier) == 3
    assert min(each.timing.started for each in result.evaluations) > last.timing.started


@pytest.mark.parametrize(
    ("x", "y", "broken"),
    [
        (1.5, 1.5, 'known constraint "disc"'),
        (1, 0.5, 'linear constraint "sum"'),
        (-1, 0.5, 'linear constraint "gap"'),
    ],
)
def test_a_refused_design_is_told_which_constraint_it_breaks(x, y, broken, tmp_path):
    problem = Problem(
        bowl,
        {"x": (-2, 2), "y": (-2, 2)},
        minimize="f",
        linear_constraints={
            "gap": {"terms": {"x": 1, "y": -1}, "equals": 0.5},
            "sum": {"terms": {"x": 1, "y": 1}, "min": -1, "max": 1},
        },
        known_constraints={"disc": {"expression": "x^2 + y^2", "max": 2}},
    )
    Study(problem, method="ga", budget=2, seed=0, store=tmp_path).run()
    with pytest.raises(InputError, match=f"breaks the {broken}, so the study cannot take it.$"):
        cli("add", tmp_path, f"x={x}", f"y={y}")


def test_carrying_over_warns_once_of_another_simulation(tmp_path, caplog):
    for load_case in (1, 2):
        problem = Problem(bowl, {"x": (-2, 2)}, minimize="f", conditions={"only": {"y": load_case}})
        Study(problem, method="ga", budget=3, seed=0, store=tmp_path, carry_over=True).run()
    assert caplog.text.count("ran another simulation") == 1
