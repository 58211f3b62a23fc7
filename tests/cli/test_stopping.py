"""Signals and the walltime end a run without losing work."""

import signal
import time

import psutil
import pytest

from globalopt import InputError, load
from globalopt.cli.commands.run import run_study
from globalopt.run.walltime import Deadline, seconds
from support.processes import assert_all_end, background, command, globalopt, json_of, wait_for
from support.solver import assert_complete, solver_calls, write_solver_study


@pytest.mark.parametrize(
    ("backend", "number"), [("serial", signal.SIGUSR1), ("dask", signal.SIGTERM), ("mpi", signal.SIGTERM)]
)
def test_a_signal_starts_nothing_new_and_records_what_is_running(tmp_path, backend, number):
    study = write_solver_study(tmp_path, hold=1)
    started = 2 if backend == "serial" else 3
    line = command("run", study, "--backend", backend, "--workers", 2, ranks=3 if backend == "mpi" else None)
    with background(line) as coordinator:
        wait_for(lambda: len(solver_calls(tmp_path)) == started)
        coordinator.send_signal(number)  # mpiexec passes it to every rank
        assert any("nothing new starts" in text for text in coordinator.stderr)
        (tmp_path / "hold").unlink()
        assert coordinator.wait(timeout=100) == 0
    result = load(tmp_path / "study.results")
    assert result.reason == f"stopped by {number.name}"
    assert_complete(result, started)
    assert_all_end([call[1] for call in solver_calls(tmp_path)])


def test_work_that_the_same_signal_kills_is_left_for_the_next_run(tmp_path):
    study = write_solver_study(tmp_path, hold=1, budget=2)
    with background(command("run", study, "--json")) as coordinator:
        wait_for(lambda: len(solver_calls(tmp_path)) == 2)
        solver = psutil.Process(solver_calls(tmp_path)[1][1])
        coordinator.terminate()
        solver.terminate()
        coordinator.wait(timeout=100)
    assert_complete(load(tmp_path / "study.results"), 1)
    (tmp_path / "hold").unlink()
    assert json_of(globalopt("run", study, "--json"))["failed"] == 0
    assert_complete(load(tmp_path / "study.results"), 2)


def test_the_end_of_a_slurm_job_is_found_without_a_flag(tmp_path, monkeypatch):
    study = write_solver_study(tmp_path, budget=10_000, extra="sleep 0.1")
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)}
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + 3600))
    # The hour passes as the solver is first called.
    monkeypatch.setattr("globalopt.run.walltime.monotonic", lambda: 3600.0 * bool(solver_calls(tmp_path)))
    run_study(study, [], None, False, False)
    for number, handler in handlers.items():
        signal.signal(number, handler)
    assert load(tmp_path / "study.results").reason == "stopped near the walltime"


def test_the_reserve_follows_the_longest_evaluation_up_to_half_of_the_job(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("globalopt.run.walltime.monotonic", lambda: now[0])
    deadline = Deadline(3600)

    def first_near():
        return next(now[0] for now[0] in range(3600) if deadline.near)

    assert first_near() == 3240
    deadline.note(600)
    assert first_near() == 2700
    deadline.note(3000)
    assert first_near() == 1800


def test_walltimes_are_read_in_every_plain_form_and_ambiguous_ones_are_refused():
    assert {seconds(text) for text in ("36:00:00", "1-12:00:00", "36h", "1.5 D", "2160min", "129600s")} == {
        129600
    }
    for text in (30, "30", "1:30", "0h", "1:61:00", "soon"):
        with pytest.raises(InputError, match="12:00:00"):
            seconds(text)
