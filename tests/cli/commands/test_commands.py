import csv
import io
import os
import pty
import sys

import pytest

from support.processes import background, command, globalopt, json_of, run
from support.studies import MODEL, STUDY, calls, write_study


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder / "out", globalopt(
        "run", write_study(folder, model=f"print('hi')\n{MODEL}"), "--out", folder / "out", "--json"
    )


def test_json_stands_alone_on_standard_output_and_progress_is_plain(finished):
    summary = json_of(finished[1])
    assert (summary["evaluations"], summary["failed"]) == (30, 0)
    assert summary["gradients"] == len(calls(finished[0].parent, "gradient"))
    assert summary["best"]["variables"] == pytest.approx({"a": 0.5, "b": 1.5}, abs=1e-5)
    assert summary["baseline"]["responses"] == {"cd": 2.0, "cl": 1.0}
    assert "30/30  best cd 0.5  failed 0  left 0:00:00" in finished[1].stderr
    assert "\x1b" not in finished[1].stderr


def test_status_repeats_what_the_run_said(finished):
    status, summary = json_of(globalopt("status", finished[0], "--json")), json_of(finished[1])
    assert all(status[key] == summary[key] for key in summary if key != "folder")
    assert "Best cd: 0.5, from 2 at the start (-75.0%)." in globalopt("status", finished[0]).stdout


def test_exports_hold_every_evaluation_to_the_bit(finished):
    rows = list(csv.DictReader(io.StringIO(globalopt("export", finished[0]).stdout)))
    records = json_of(globalopt("export", finished[0], "--format", "json"))
    simulated = [design for _, design in calls(finished[0].parent)]
    assert [(float(row["a"]), float(row["b"])) for row in rows] == simulated
    assert [tuple(record["variables"].values()) for record in records] == simulated


def test_names_and_errors_stay_text_in_a_spreadsheet(tmp_path):
    model = (
        "from globalopt import SimulationError\n"
        "def simulate(d):\n"
        "    if d['phase'] > 0.7: raise SimulationError('=HYPERLINK(1)')\n"
        "    return {'@f': -d['phase']}\n"
    )
    study = '[simulation]\npython="model.py:simulate"\n[variables]\nphase=[0,1]\n[objective]\nminimize="@f"'
    globalopt("run", write_study(tmp_path, study, model), "--budget", 10, "--set", "search.method=lhs")
    rows = list(csv.DictReader(io.StringIO(globalopt("export", tmp_path / "wing.results").stdout)))
    assert {row["error"] for row in rows} == {"", "'=HYPERLINK(1)"}
    assert all(float(row["'@f"]) == -float(row["phase"]) for row in rows if not row["error"])


def test_a_terminal_gets_a_live_display(tmp_path):
    ours, theirs = pty.openpty()
    line = command("run", write_study(tmp_path, model=MODEL.replace("print(", "str(")))
    with background(line, stderr=theirs, env={"TERM": "xterm", "COLUMNS": "120"}) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError):
            while True:
                shown += os.read(ours, 4096)
        assert process.wait(60) == 0
    os.close(ours)
    assert b"\x1b[" in shown
    assert b"30/30  best cd 0.5" in shown


def assert_one_message(result, status, words):
    assert (result.returncode, result.stdout) == (status, "")
    assert result.stderr.count(words) == 1, result.stderr
    assert "Traceback" not in result.stderr


def test_an_unknown_response_is_named_and_mending_it_is_enough(tmp_path):
    file = write_study(tmp_path, STUDY.replace("cl =", "cll ="))
    words = 'wing.toml: [constraints] names "cll", which the simulation does not return. Did you mean "cl"?'
    assert_one_message(globalopt("check", file), 2, words)
    assert_one_message(globalopt("run", file), 2, words)
    assert json_of(globalopt("run", write_study(tmp_path), "--json"))["failed"] == 0


def test_missing_files_and_folders_are_bad_input(tmp_path):
    assert_one_message(
        globalopt("run", tmp_path / "absent.toml"), 2, "absent.toml: this study file does not exist"
    )
    assert_one_message(globalopt("status", tmp_path), 2, "no study is stored here")
    assert not list(tmp_path.iterdir())
    assert_one_message(
        globalopt("run", write_study(tmp_path), "--out", tmp_path / "model.py"), 2, "in the way"
    )


def test_under_mpi_one_rank_reports_bad_input(tmp_path):
    arguments = ("run", write_study(tmp_path), "--backend", "mpi")
    assert_one_message(globalopt(*arguments, "--set", "search.sead=1", ranks=3), 2, 'Did you mean "seed"')
    assert_one_message(globalopt(*arguments), 2, "mpiexec -n")


def test_an_edited_model_is_refused_unless_only_comments_changed_or_it_is_accepted(tmp_path):
    arguments = ("run", write_study(tmp_path), "--json", "--budget")
    globalopt(*arguments, 3)
    write_study(tmp_path, model=f"# a note\n{MODEL}")
    commented = globalopt(*arguments, 4)
    assert (json_of(commented)["evaluations"], "changed" in commented.stderr) == (4, False)
    write_study(tmp_path, model=MODEL.replace("chatter", "talk"))
    assert_one_message(globalopt(*arguments, 5), 2, "simulation.code was edited")
    assert json_of(globalopt(*arguments, 5, "--accept-changes"))["evaluations"] == 5


def test_a_model_that_always_fails_shows_its_own_traceback(tmp_path):
    (tmp_path / "broken").touch()
    result = globalopt("run", write_study(tmp_path))
    assert result.returncode == 1
    assert 'model.py", line' in result.stderr
    assert "ZeroDivisionError: the mesh is empty" in result.stderr
    assert "job.py" not in result.stderr


def test_no_feasible_design_is_status_one(tmp_path):
    summary = json_of(
        globalopt("run", write_study(tmp_path), "--json", "--set", "constraints.cl.max=-7"), status=1
    )
    assert summary["reason"].startswith("infeasible")
    assert (summary["best"]["feasible"], summary["best"]["violation"]) == (False, pytest.approx(1, abs=1e-4))


def test_check_passes_right_gradients_and_fails_wrong_ones(tmp_path):
    assert globalopt("check", write_study(tmp_path)).returncode == 0
    wrong = globalopt("check", write_study(tmp_path, model=MODEL.replace('"b": 1}', '"b": 1.1}')))
    assert (wrong.returncode, "gradients of cl do not agree" in wrong.stdout) == (1, True)
    assert not (tmp_path / "wing.results").exists()


def test_importing_and_help_load_no_heavy_package():
    script = (
        "import sys, globalopt\n"
        "from globalopt import *\n"
        "from globalopt.cli import main\n"
        "sys.argv = ['globalopt', '--help']\n"
        "try: main()\n"
        "finally: print({'jax', 'smt', 'sklearn', 'distributed', 'mpi4py'} & set(sys.modules))\n"
    )
    output = run([sys.executable, "-c", script]).stdout
    assert "airfoil" in output
    assert output.endswith("set()\n")
