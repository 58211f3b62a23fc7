"""Outside programs, run for real."""

import json
import signal
import sys
import tempfile
from pathlib import Path

import pytest

from globalopt import Command, InputError, Problem, SimulationError, Study, check, load
from globalopt.simulation.job import Job, perform
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.processes import assert_all_end, background, lines, wait_for
from support.solver import script, solver_calls, write_solver_study

FLOW = """#!/bin/sh
echo flow >> "$(dirname "$0")/calls"
echo "$1" > state
awk '{ printf "iteration, f\\n1, %.17g\\n", ($1 - 1) ^ 2 }' state > history.csv
"""
ADJOINT = """#!/bin/sh
echo adjoint >> "$(dirname "$0")/calls"
awk '{ printf "{\\"f\\": [%.17g]}", 2 * ($1 - 1) }' state > gradients.json
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))


def shell(text, **settings):
    script(Path("solver.sh"), f"#!/bin/sh\n{text}\n")
    return Command(["./solver.sh", "{{x}}"], **settings)


def problem(command, **options):
    return Problem(command, {"x": {"min": -2, "max": 3, "start": 2}}, minimize="f", **options)


def attempt(command, phase="search", x=2.0):
    job = Job(7, {"x": x}, ("f",), phase, workspace=Path("work").absolute())
    return perform(problem(command).simulation, job)


def with_adjoint(**settings):
    flow, adjoint = script(Path("flow.sh"), FLOW), script(Path("adjoint.sh"), ADJOINT)
    return Command([flow, "{{x}}"], results="history.csv", gradient=[adjoint], **settings)


def test_an_evaluation_gets_its_own_folder_with_inputs_and_logs():
    Path("input.template.cfg").write_text(
        "X= {{ x:8.3f }} {{x}}\r\nRUN= {{evaluation}} {{1, 2}}\r\n", "utf-16"
    )
    Path("answers").write_text("go {{x:.0f}}\n")
    Path("case").mkdir()
    Path("case/table").write_text("copied")
    Path("mesh.su2").write_text("linked")
    command = shell(
        'cat; echo "$MODE" >&2; echo "f = 4"',
        templates=["input.template.cfg"],
        stdin="answers",
        files=["case"],
        links=["*.su2"],
        environment={"MODE": "on {{cores}}"},
        responses={"f": {"pattern": "f ="}},
    )

    assert attempt(command).responses == {"f": 4}

    folder = Path("work/000007")
    assert (folder / "input.cfg").read_bytes() == b"X=    2.000 2.0\nRUN= 7 {{1, 2}}\n"
    assert json.loads((folder / "variables.json").read_text()) == {"x": 2.0}
    assert (lines(folder / "stdout.log"), lines(folder / "stderr.log")) == (["go 2", "f = 4"], ["on 1"])
    assert (folder / "case/table").read_text() == "copied"
    assert (folder / "mesh.su2").readlink() == Path("mesh.su2").absolute()


def test_arguments_reach_the_program_as_text():
    value = "$(touch hit); 'a' `b` *"
    command = shell('printf %s "$1" > seen; echo \'{"f": 1}\' > results.json')
    Study(Problem(command, {"x": {"choices": [value]}}, minimize="f"), store="out").run()
    assert Path("out/evaluations/000001/seen").read_text() == value
    assert not list(Path().rglob("hit"))


def test_a_script_runs_beside_its_imports_and_another_file_is_copied():
    Path("helper.py").write_text("VALUE = 3")
    Path("model.py").write_text("import helper, sys\nopen(sys.argv[1], 'a').write(f'{helper.VALUE}')")
    Path("data.txt").write_text("f\n")
    Path("show.sh").write_text(f"{sys.executable} $1 $2; cp $2 out")
    command = Command(["sh", "show.sh", "model.py", "data.txt"], results="out")
    assert command.evaluate({"x": 1.0}).responses == {"f": 3}
    assert Path("data.txt").read_text() == "f\n"


def test_a_stale_result_is_never_read():
    Path("results.json").write_text('{"f": 0}')
    command = shell('[ "$1" = 1.0 ] && echo \'{"f": 1}\' > results.json; true', files=["results.json"])
    assert attempt(command, x=1.0).responses == {"f": 1}
    assert attempt(command).error.startswith("results.json was not written.\nFolder: ")


@pytest.mark.parametrize(
    ("text", "cause", "lost"),
    [
        ("echo 'negative volume' >&2; exit 3", "solver.sh exited with status 3.", False),
        ("kill -SEGV $$", "solver.sh died of SIGSEGV.", False),
        ("kill -TERM $$", "solver.sh was ended by SIGTERM.", True),
        ("sh -c 'kill -KILL $$'", "solver.sh was ended by SIGKILL.", True),
    ],
)
def test_a_crash_is_the_designs_fault_and_a_kill_is_not(text, cause, lost):
    reply = attempt(shell(f"echo '{{\"f\": 1}}' > results.json; {text}"))
    assert (reply.error.splitlines()[0], reply.lost, reply.responses) == (cause, lost, None)
    assert ("  negative volume" in reply.error) == ("negative" in text)


def test_a_solver_that_answers_the_end_of_its_job_with_an_error_is_not_blamed(monkeypatch):
    monkeypatch.setenv("PBS_JOBID", "1")
    ending = "touch ../ended; setsid sh -c 'touch ready; sleep 0.1; kill $0' $PPID & until [ -e ready ]; do :; done"
    command = shell(f'[ -e ../ended ] || {{ {ending}; exit 1; }}; echo "f\n1" > out', results="out")
    assert Study(problem(command), method="ga", budget=1, seed=0).run().best.responses == {"f": 1}


def test_a_program_that_is_absent_says_so():
    with pytest.raises(SimulationError, match="no-such-solver cannot be started: No such file"):
        Command(["no-such-solver"]).evaluate({"x": 1.0})


def test_what_a_program_leaves_in_the_background_is_ended():
    assert attempt(shell('sleep 600 & echo "{\\"f\\": $!}" > results.json')).error is None
    assert_all_end([json.loads(Path("work/000007/results.json").read_text())["f"]])


def test_a_hung_program_times_out_with_its_whole_tree():
    command = shell(
        '[ "$1" = 2.0 ] && { setsid sleep 600 & echo $! > pid; wait; }; echo "f\n1" > out', results="out"
    )
    result = Study(problem(command), method="ga", budget=2, timeout=2, store="out", seed=0).run()
    assert ["timed out" in (each.error or "") for each in result.evaluations] == [True, False]
    assert_all_end([int(Path("out/evaluations/000001/pid").read_text())])


def test_ctrl_c_in_a_script_without_workers_leaves_no_process(tmp_path):
    write_solver_study(tmp_path, hold=1)
    program = (
        "from globalopt import *\n"
        "problem = Problem(Command(['./solver.sh', '{{x}}']), {'x': (0, 1)}, minimize='f')\n"
        "print(Study(problem, method='ga').run().reason)"
    )
    with background([sys.executable, "-c", program], env={"TMPDIR": tempfile.gettempdir()}) as coordinator:
        wait_for(lambda: len(solver_calls(tmp_path)) == 2)
        coordinator.send_signal(signal.SIGINT)
        assert coordinator.communicate(timeout=60)[0] == "interrupted\n"
    assert_all_end([call[1] for call in solver_calls(tmp_path)])
    assert not list(Path("scratch").iterdir())


def test_the_adjoint_runs_in_the_solved_folder_and_drives_a_refiner():
    result = Study(problem(with_adjoint(keep="none")), method="bfgs", budget=20, store="out", seed=0).run()
    assert result.best.variables["x"] == pytest.approx(1, abs=1e-6)
    assert lines(Path("calls")).count("flow") == len(result.evaluations)
    assert lines(Path("calls")).count("adjoint") == result.gradients > 0
    assert not list(Path("out/evaluations").iterdir())
    assert check(problem(with_adjoint())).passed
    assert not list(Path("scratch").iterdir())


def test_after_a_resume_the_folder_is_reused_if_it_holds_this_design():
    command = with_adjoint()
    attempt(command)
    assert attempt(command, "gradient").gradients == {"f": {"x": 2}}
    assert attempt(command, "gradient", x=3.0).gradients == {"f": {"x": 4}}
    assert lines(Path("calls")) == ["flow", "adjoint", "flow", "adjoint"]
    script(Path("adjoint.sh"), "#!/bin/sh\n")
    assert attempt(command, "gradient", x=3.0).error.startswith("gradients.json was not written.")


def test_gradients_may_come_with_the_values_and_a_bad_one_leaves_them_standing():
    command = shell(
        '[ "$1" = 2.0 ] && g=5 || g=NaN; echo "f df/dx\n1 $g" > out', results="out", gradient=True
    )
    assert attempt(command).gradients == {"f": {"x": 5}}
    assert attempt(command, x=1.0).responses == {"f": 1}
    assert "is NaN" in attempt(command, "gradient", x=1.0).error


@pytest.mark.parametrize("keep", ["all", "best", "failed"])
def test_the_chosen_folders_are_kept(keep):
    command = shell('[ $GLOBALOPT_EVALUATION != 2 ] && echo "f\n$1" > out', results="out", keep=keep)
    best = Study(problem(command), method="ga", budget=5, seed=0, store="out").run().best.number
    kept = {int(path.name) for path in Path("out/evaluations").iterdir()}
    assert kept == {"all": {1, 2, 3, 4, 5}, "best": {2, best}, "failed": {2}}[keep]


def test_a_study_may_move_but_an_edited_solver_is_not_resumed(tmp_path):
    def run(folder, budget):
        return build_study(read_sections(folder / "study.toml", [f"search.budget={budget}"])).run()

    run(write_solver_study(tmp_path / "old").parent, 1)
    moved = (tmp_path / "old").rename(tmp_path / "new")
    run(moved, 2)
    assert len(load(moved / "study.results").evaluations) == 2
    write_solver_study(moved, extra="true")
    with pytest.raises(InputError, match=r'problem: the file "\./solver\.sh" was edited'):
        run(moved, 3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ('command = "./solver.sh a"', r'no shell reads it: \["./solver.sh", "a"\]'),
        ('command = ["./solver.sh a"]', "each argument as its own item"),
        ("command = []", "at least 1 item"),
        ('command = "./solver.sh a > log"', 'holds ">", but no shell reads it'),
        ('command = "./solver.sh a>log 2>&1"', 'holds ">", but no shell reads it'),
        ('command = ["./solver.sh a | tee log"]', r'holds "\|", but no shell reads it'),
        ("command = \"./solver.sh 'a > b'\"", r'no shell reads it: \["./solver.sh", "a > b"\]'),
        ('command = ["./solver.sh"]\ntimout = 5', 'Did you mean "timeout"'),
        ('command = ["sh", ">", "log"]', 'holds ">", but no shell reads it'),
        ('command = ["./absent"]', "there is no file"),
        ('command = ["./input"]', "not executable. Run: chmod"),
        ('command = ["./windows.sh"]', "saved for Windows"),
        ('command = ["sh", "{{y}}"]', "command: {{y}} is no variable"),
        ('command = ["sh", "{{x:d}}"]', "format that does not suit"),
        ('command = ["sh"]\ntemplates = ["input"]', 'input, line 2: {{xx}} is no variable. Did you mean "x"'),
        ('command = ["sh"]\ntemplates = ["absent"]', "this template does not exist"),
        ('command = ["sh"]\ntemplate = ["input"]', 'Did you mean "templates"'),
        ('command = ["sh"]\nfiles = ["."]', "holds the study itself"),
        ('command = ["sh"]\nresults = "../out"', "not inside the evaluation's folder"),
        ('command = ["sh"]\nlinks = ["input"]\nresults = "input"', "Put it under files"),
        ('command = ["sh"]\nresponses.f.pattern = "("', "faulty pattern"),
        ('command = ["sh"]\nderivatives.g = "G"', 'derivatives lacks "f"'),
        ('command = ["sh"]\nkeep = "some"', "'all', 'best', 'failed' or 'none'"),
        ('command = ["sh"]\naprepro = true', "goes with protocol"),
        ('command = ["sh"]\ncores = 0', "cores = 0"),
    ],
)
def test_a_faulty_setting_is_refused_before_anything_runs(tmp_path, settings, cause):
    study = write_solver_study(tmp_path)
    study.write_text(study.read_text().replace('command = ["./solver.sh", "{{x}}"]', settings))
    Path("input").write_text("first\n{{xx}}\n")
    script(Path("windows.sh"), "#!/bin/sh\r\n")
    with pytest.raises(InputError, match=rf"study\.toml: \[simulation\] .*{cause}"):
        build_study(read_sections(study))
