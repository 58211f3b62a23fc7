"""Campaigns on a real Slurm."""

import re
import sys

import distributed
import pytest

from globalopt import load
from support.processes import (
    MPIEXEC,
    assert_all_end,
    background,
    command,
    globalopt,
    json_of,
    wait_for,
)
from support.slurm import running_slurm
from support.solver import assert_complete, solver_calls, write_solver_study

pytestmark = pytest.mark.long

QUEUE = '[cluster]\nbackend = "slurm"\nhost = "127.0.0.1"\n'
NESTED_MPI = f"""
{MPIEXEC} -n 2 {sys.executable} -c 'from mpi4py import MPI; print(MPI.COMM_WORLD.allreduce(1))' > ranks || exit
[ "$(tr -d '\\n' < ranks)" = 22 ] || exit
"""


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with running_slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        yield slurm


@pytest.fixture
def slurm(cluster):
    yield cluster
    cluster.clear()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "it's $HOME; 100%j"


def status(folder, slurm):
    return json_of(globalopt("status", folder / "study.results", "--json", env=slurm.env))


def submit(study, slurm, *flags, env=None):
    finished = globalopt("submit", study, *flags, env=slurm.env | (env or {}))
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def assert_nothing_left(folder, slurm):
    slurm.wait_until_empty()
    assert_all_end([call[1] for call in solver_calls(folder)])


def test_workers_from_the_queue_use_tls_retire_between_evaluations_and_are_replaced(folder, slurm):
    study = write_solver_study(folder, QUEUE, budget=3, hold=0)
    workers = folder / "study.results" / "workers"
    with background(command("run", study), env=slurm.env) as coordinator:
        first = wait_for(lambda: solver_calls(folder))[0][2]
        address = re.search(r"tls://127\.0\.0\.1:\d+", (workers / "job.sh").read_text())[0]
        with pytest.raises(OSError):
            distributed.Client(address.replace("tls", "tcp"), timeout=1)
        assert [key.stat().st_mode & 0o077 for key in workers.glob(".tls-*/key.pem")] == [0]

        slurm("scancel", "--batch", "--signal=USR1", first)
        wait_for(lambda: len(slurm.jobs()) == 2, pause=0.2)  # the next is asked for while this one finishes
        (folder / "hold").write_text("1")
        second = wait_for(lambda: solver_calls(folder)[1:])[0][2]
        slurm("scancel", second)  # in the middle of an evaluation
        wait_for(lambda: solver_calls(folder)[2:])
        (folder / "hold").unlink()
        log = coordinator.communicate(timeout=200)[1]

    assert coordinator.returncode == 0, log
    assert_complete(load(folder / "study.results"), 3)
    assert [call[0] for call in solver_calls(folder)] == [1, 2, 2, 3]
    assert first != second
    assert "Trying again" not in log
    assert re.search(r"dashboard: http://127\.0\.0\.1:(\d+)/status\n.*ssh -L \1:127\.0\.0\.1:\1 ", log)
    assert not list(workers.glob(".tls-*"))
    assert_nothing_left(folder, slurm)


def test_a_queue_that_grants_no_workers_says_why_and_leaves_no_job(folder, slurm):
    study = write_solver_study(folder, QUEUE + 'queue = "closed"\nworkers = 4\nworkers_per_job = 2')
    with background(command("run", study, "--json"), env=slurm.env) as coordinator:
        assert any(
            re.search(r"granted no worker.* 2 pending \(PartitionDown\)", line) for line in coordinator.stderr
        )
        coordinator.terminate()
        assert "stopped by SIGTERM" in coordinator.communicate(timeout=100)[0]
    assert not slurm.jobs()


def test_a_request_that_the_queue_refuses_is_bad_input(folder, slurm):
    finished = globalopt("run", write_solver_study(folder, QUEUE + 'queue = "absent"'), env=slurm.env)
    assert finished.returncode == 2
    assert re.search(r"study\.toml: \[cluster\] sbatch refused: .*partition", finished.stderr)


def test_a_dask_job_over_two_nodes_drains_on_a_signal_and_resubmits_itself(folder, slurm):
    tables = '[cluster]\nbackend = "dask"\nworkers = 2\nnodes = 2\nhost = "127.0.0.1"'
    extra = 'echo "$SLURMD_NODENAME $OMP_NUM_THREADS" > node'
    study = write_solver_study(folder, tables, budget=3, hold=0, simulation="cores = 2", extra=extra)
    job = re.search(r"job (\d+)", submit(study, slurm))[1]
    wait_for(lambda: len(solver_calls(folder)) == 2)
    assert slurm("squeue", "--noheader", "--format=%C %D").split() == ["4", "2"]
    assert status(folder, slurm)["job"]["state"] == "running"

    slurm("scancel", "--batch", "--signal=USR1", job)
    log = folder / "study.results" / "batch" / f"slurm-{job}.out"
    wait_for(lambda: "nothing new starts" in log.read_text() and len(slurm.jobs()) == 2, pause=0.2)
    (folder / "hold").unlink()
    assert_nothing_left(folder, slurm)

    assert_complete(load(folder / "study.results"), 3)
    assert [call[2] - int(job) for call in solver_calls(folder)] == [0, 0, 1]
    nodes = sorted((folder / "study.results").glob("evaluations/*/node"))
    assert {path.read_text() for path in nodes[:2]} == {"n1 2\n", "n2 2\n"}
    assert status(folder, slurm)["job"].items() >= {"state": "ended", "number": 2}.items()


def test_an_mpi_job_that_is_killed_runs_the_lost_work_again_and_its_solver_may_use_mpi(folder, slurm):
    tables = '[cluster]\nbackend = "mpi"\nworkers = 2'
    study = write_solver_study(folder, tables, budget=3, hold=1, extra=NESTED_MPI, simulation="cores = 2")
    job = re.search(r"job (\d+)", submit(study, slurm))[1]
    wait_for(lambda: len(solver_calls(folder)) == 3)

    slurm("scancel", job)  # SIGTERM for every process, as at the walltime

    def run_again():
        return sorted(call[0] for call in solver_calls(folder) if call[2] != int(job))

    wait_for(lambda: len(run_again()) == 2)
    (folder / "hold").unlink()
    assert_nothing_left(folder, slurm)

    assert_complete(load(folder / "study.results"), 3)
    assert run_again() == [2, 3]


def test_a_campaign_stops_before_the_walltime_and_resubmits_only_as_often_as_stated(folder, slurm):
    tables = '[submit]\nwalltime = "6s"\nresubmit = 1'
    submit(write_solver_study(folder, tables, budget=1000, extra="sleep 0.2"), slurm)
    slurm.wait_until_empty()

    summary = status(folder, slurm)
    assert "stopped near the walltime" in summary["reason"]
    assert summary["job"].items() >= {"state": "ended", "number": 2, "limit": 2}.items()
    assert (summary["evaluations"], summary["failed"]) == (len(solver_calls(folder)), 0)


def test_a_sweep_has_a_job_for_each_case_and_can_be_cancelled(folder, slurm):
    study = write_solver_study(folder, "[sweep]\nsearch.seed = [1, 2]", budget=3, hold=1)
    assert submit(study, slurm).count("Submitted") == 2
    wait_for(lambda: len(solver_calls(folder)) == 4)
    hiding = {"SQUEUE_PARTITION": "closed", "SCANCEL_PARTITION": "closed", "LOGNAME": "nobody"}
    assert submit(study, slurm, env=hiding).count("already at work") == 2
    table = globalopt("status", folder / "study.results", env=slurm.env).stdout.splitlines()
    assert [re.match(r" +(\d) +1 +0 .* \d+ running", line)[1] for line in table[1:]] == ["1", "2"]

    submit(study, slurm, "--cancel", env=hiding)
    assert_nothing_left(folder, slurm)

    cases = status(folder, slurm)["cases"]
    assert [(case["job"]["state"], case["job"]["number"], case["failed"]) for case in cases] == [
        ("cancelled", 1, 0)
    ] * 2
