import csv
import io
import math

import numpy as np
import pytest

from globalopt import InputError, Optimizer, Problem, Study, StudyError, load
from globalopt.cli.summary import describe
from globalopt.report.live.snapshot import Snapshots
from support.methods import PLANS
from support.processes import globalopt, json_of

BOX = {"a": (0, 1), "b": (0, 1)}
MODEL = """
def simulate(d):
    if d["a"] > 0.95:
        raise RuntimeError("diverged")
    return {"lift": d["a"] + 2 * d["b"], "cp": [d["a"], 1.0]}
"""
STUDY = """
[simulation]
python = "model.py:simulate"
[variables]
a = [0, 1]
b = [0, 1]
[search]
method = "sobol"
budget = 40
seed = 0
"""


def plane(d):
    return {"lift": d["a"] + 2 * d["b"], "stall": math.nan if d["a"] > 0.8 else d["a"]}


@pytest.mark.long
def test_a_study_file_runs_and_has_a_summary_an_export_and_a_report(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    out = tmp_path / "out"
    summary = json_of(globalopt("run", tmp_path / "study.toml", "--out", out, "--json"))
    assert (summary["evaluations"], summary["best"], summary["failed"] > 0) == (40, None, True)
    assert list(summary["sobol_indices"]) == ["lift", "cp[0]"]
    assert '"cp[1]"' in summary["sobol_note"]
    assert summary["sobol_indices"]["lift"]["total"]["b"]["value"] == pytest.approx(0.8)
    rows = list(csv.DictReader(io.StringIO(globalopt("export", out).stdout)))
    lifts = [float(row["lift"]) for row in rows if row["lift"]]
    found = [summary["responses"]["lift"][key] for key in ("count", "min", "max", "mean", "std")]
    assert found == pytest.approx([len(lifts), min(lifts), max(lifts), np.mean(lifts), np.std(lifts)])
    assert "0.799 to 0.801" in describe(load(out))
    globalopt("report", out)
    page = (out / "report.html").read_text()
    assert all(text in page for text in ("Explore 2 variables", "0.799 to 0.801", "diverged"))
    assert "could not be drawn" not in page


@pytest.mark.parametrize("method", PLANS)
def test_every_plan_explores(method):
    seen = []
    result = Study(Problem(plane, BOX), method=method, budget=9, seed=0).run(seen.append)
    assert (result.success, result.best, result.failed, len(result.evaluations)) == (True, None, 0, 9)
    assert {each.best for each in seen} == {None}
    assert result.table()["objective"].isna().all()
    assert "lift" in result._repr_html_()


def test_constraints_mark_the_designs():
    problem = Problem(plane, BOX, constraints={"lift": {"min": 1}}, noisy=True)
    result = Study(problem, method="lhs", budget=20, seed=0).run()
    assert [each.feasible for each in result.evaluations] == [
        each.responses["lift"] >= 1 for each in result.evaluations
    ]
    assert "of the designs meet the constraints" in describe(result)


def test_derived_responses_at_conditions_have_indices():
    points = {"slow": {"k": 1}, "fast": {"k": 3}}
    problem = Problem(
        lambda d: {"f": d["k"] * d["a"] + d["b"]}, BOX, conditions=points, derived={"gap": "fast.f - slow.f"}
    )
    found = Study(problem, method="sobol", budget=40, seed=0).run().sobol_indices()
    assert [found[name].first["a"].value for name in ("slow.f", "fast.f", "gap")] == pytest.approx(
        [0.5, 0.9, 1]
    )


def test_a_resume_extends_the_plan_and_notices_another_model(tmp_path):
    def run(simulate, budget, folder="first", **settings):
        return Study(
            Problem(simulate, BOX), method="sobol", budget=budget, store=tmp_path / folder, **settings
        ).run()

    run(plane, 16, seed=0)
    assert run(plane, 32).sobol_indices("lift")["lift"].evaluations == 32
    assert len(run(plane, 5, "second", earlier=tmp_path / "first").earlier) == 32
    with pytest.raises(InputError, match="different model"):
        run(lambda d: plane(d) | {"lift": 7.0}, 40)


def test_the_live_page_follows_the_ranges():
    optimizer, snapshots = Optimizer(BOX, method="lhs", budget=6, seed=0), Snapshots()
    while trial := optimizer.ask():
        optimizer.tell(trial, {"f": trial.number})
        snapshot = snapshots.take(optimizer.result, 0)
    assert snapshot["tables"][0]["rows"][0][:7] == ["f", "6", "1", "1", "6", "6", "3.5"]
    assert [tile["label"] for tile in snapshot["tiles"]] == ["Evaluations", "Failed"]


def test_a_simulation_that_gives_no_number_has_failed():
    with pytest.raises(StudyError, match="no finite number"):
        Study(Problem(lambda d: {"f": math.nan}, BOX), method="lhs", budget=12).run()


@pytest.mark.parametrize("settings", [{}, {"method": "lhs+sqp"}, {"method": "lhs", "target": 1}])
def test_what_needs_an_objective_is_refused(settings):
    with pytest.raises(InputError, match="objective"):
        Study(Problem(plane, BOX), **settings)
