"""Stores that the released commit writes here and now open, resume and migrate whole."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

from globalopt import InputError, Problem, Study, load
from globalopt.store.sqlite import migrations
from support.processes import globalopt, json_of, run
from support.studies import write_study

RELEASES = {1: "f25efc1"}  # by the store format that it writes

MODEL = """
VARIABLES = {"a": {"min": -2, "max": 2, "start": 0.1}, "b": (-2, 2)}
WIDE = {"a": {"min": -1e6, "max": 1e6, "start": 0.1}, "b": {"min": -1e3, "max": 1e9, "start": 2}}
def simulate(design):
    if design["a"] < -1:
        raise RuntimeError("diverged")
    return {"f": (design["a"] - 1) ** 2 + design["b"] ** 2, "g": design["a"]}
def gradient(design):
    return {"f": [2 * design["a"] - 2, 2 * design["b"]], "g": [1, 0]}
def problem(Problem, function=simulate):
    return Problem(function, VARIABLES, minimize="f", constraints={"g": {"max": 0.5}}, gradient=gradient)
"""

# Its last run is stopped by a full disk, which leaves a pending job whose result is in the reserve file.
WRITER = f"""{MODEL}
import globalopt, json, shutil, sqlite3, sys
from globalopt.cli import main
from globalopt.store.writer import Store
assert "released" in globalopt.__file__
result = globalopt.Study(problem(globalopt.Problem), method="sobol+sqp", budget=30, seed=0, store="whole").run()
json.dump([[e.number, e.variables, e.responses, e.error, e.gradients] for e in result.evaluations], open("kept", "w"))
wide = globalopt.Problem(simulate, WIDE, minimize="f")
globalopt.Study(wide, method="auto", budget=8, seed=0, store="wide").run()
shutil.copytree("whole", "full")
commit = Store._commit
def full(store, rows):
    if any(name == "finish" for name, _ in rows):
        raise sqlite3.OperationalError("the disk is full")
    commit(store, rows)
Store._commit = full
try:
    globalopt.Study(problem(globalopt.Problem), method="ga", budget=40, seed=0, store="full").run()
except globalopt.StudyError:
    Store._commit = commit
sys.argv[1:] = ["run", "wing.toml", "--budget", "5"]
main()
"""
model = {}
exec(MODEL, model)


@pytest.fixture(scope="module", params=RELEASES.values())
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    archive = ["git", "archive", "--prefix=released/", "-o", folder / "code.tar", request.param, "globalopt"]
    if run(archive, cwd=Path(__file__).parents[2]).returncode:
        pytest.skip("this checkout lacks the released commit")
    shutil.unpack_archive(folder / "code.tar", folder, filter="data")
    write_study(folder)
    # The installed package's entry points name today's modules.
    script = "import importlib.metadata as m; m.entry_points = lambda **_: m.EntryPoints()\n" + WRITER
    finished = run([sys.executable, "-c", script], cwd=folder, env={"PYTHONPATH": str(folder / "released")})
    assert finished.returncode == 0, finished.stderr
    return folder


@pytest.fixture
def stores(written, tmp_path):
    return shutil.copytree(
        written, tmp_path / "stores", ignore=shutil.ignore_patterns("released", "code.tar")
    )


def resume(folder, budget, *function):
    return Study(model["problem"](Problem, *function), method="ga", budget=budget, seed=0, store=folder).run()


def records(result):
    return [[e.number, e.variables, e.responses, e.error, e.gradients] for e in result.evaluations]


def layout(file):
    with closing(sqlite3.connect(file)) as connection:
        tables = [
            name for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        ]
        columns = {
            name: {row[1:] for row in connection.execute(f"PRAGMA table_info({name})")} for name in tables
        }
        return connection.execute("PRAGMA user_version").fetchone()[0], columns


def test_a_reader_gets_all_and_changes_nothing(stores):
    before = {file: file.read_bytes() for file in (stores / "whole").iterdir()}
    result = load(stores / "whole")
    assert records(result) == json.loads((stores / "kept").read_text())
    assert result.failed and result.gradients
    assert result.optima[0].multipliers["g"] == pytest.approx(-1, abs=1e-3)
    assert {file: file.read_bytes() for file in (stores / "whole").iterdir()} == before


def test_a_resume_migrates_and_keeps_a_copy(stores, caplog):
    folder = stores / "whole"
    before = (folder / "study.db").read_bytes()
    result = resume(folder, 35)
    assert records(result)[:30] == json.loads((stores / "kept").read_text())
    assert records(load(folder)) == records(result)
    assert (len(result.evaluations), caplog.text) == (35, "")
    assert (folder / "study.format-1.db").read_bytes() == before
    resume(stores / "new", 1)
    assert layout(folder / "study.db") == layout(stores / "new" / "study.db")


def test_a_migration_that_fails_leaves_the_old_format_whole(stores, monkeypatch):
    before = layout(stores / "whole" / "study.db")
    with monkeypatch.context() as patch:
        patch.setitem(migrations._STEPS, 1, [*migrations._STEPS[1], "no statement"])
        with pytest.raises(InputError, match="cannot write"):
            resume(stores / "whole", 35)
    assert layout(stores / "whole" / "study.db") == before
    assert len(resume(stores / "whole", 35).evaluations) == 35


def test_its_reserve_file_is_taken_over(stores):
    assert len(load(stores / "full").evaluations) == 30
    assert len(resume(stores / "full", 30).evaluations) == 31


def test_another_model_is_refused(stores):
    with pytest.raises(InputError, match="different model"):
        resume(stores / "whole", 35, lambda design: {"f": design["a"], "g": 0.0})


def test_a_study_file_resumes_without_an_alarm(stores):
    finished = globalopt("run", stores / "wing.toml", "--budget", 8, "--json")
    assert json_of(finished)["evaluations"] == 8
    assert "changed" not in finished.stderr


def test_points_of_a_unit_box_that_reached_far_bounds_are_found_again(stores):
    before = load(stores / "wide").evaluations
    problem = Problem(model["simulate"], model["WIDE"], minimize="f")
    result = Study(problem, method="trust", budget=40, seed=0, store=stores / "wide").run()
    assert [each.variables for each in result.evaluations[:8]] == [each.variables for each in before]
    assert sum(each.phase == "start" for each in result.evaluations) == 1
    assert result.best.variables == pytest.approx({"a": 1, "b": 0}, abs=1e-4)
    for each in result.evaluations:
        decoded = [
            axis.decode(unit) for axis, unit in zip(problem.formulation.variables, each.point, strict=True)
        ]
        assert decoded == pytest.approx(list(each.variables.values()), abs=1e-9)
