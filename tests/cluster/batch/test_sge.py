"""Campaigns on a real Grid Engine."""

import json
import re

import pytest

from globalopt import load
from support.data import require
from support.processes import GLOBALOPT, OPEN_MPI, OPEN_MPIEXEC, assert_all_end, json_of, wait_for
from support.sge import running_grid_engine
from support.solver import assert_complete, solver_calls, write_solver_study

pytestmark = pytest.mark.long

QUEUE = '[cluster]\nbackend = "sge"\nhost = "127.0.0.1"\n'
UNWRITABLE_LOG = 'directives = ["-o /absent/folder/log"]'


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with running_grid_engine(tmp_path_factory.mktemp("sge")) as sge:
        yield sge


@pytest.fixture
def sge(cluster):
    yield cluster
    cluster.clear()


def job_of(folder, sge):
    return json_of(sge.run(GLOBALOPT, "status", folder / "study.results", "--json"))["job"]


def test_an_open_mpi_job_awaits_its_work_on_a_signal_and_resubmits_itself(tmp_path, sge):
    require(OPEN_MPIEXEC, "Open MPI is not installed")
    tables = f'[cluster]\nbackend = "mpi"\nworkers = 1\n[submit]\nlauncher = {json.dumps([OPEN_MPIEXEC])}\n'
    tables += 'directives = ["-notify"]'
    extra = f"{OPEN_MPIEXEC} -n 2 grep Cpus_allowed_list /proc/self/status > cores || exit"
    folder = tmp_path / "it's a; 100%"
    study = write_solver_study(folder, tables, budget=2, hold=0, simulation="cores = 2", extra=extra)
    job = re.search(r"job (\d+)", sge.run(GLOBALOPT, "submit", study, env=OPEN_MPI).stdout)[1]
    wait_for(lambda: solver_calls(folder))
    assert re.search(r"parallel environment: +mpi range: 4\n", sge("qstat", "-j", job))

    sge("qdel", job)  # SIGUSR2 for the job's process group, and SIGKILL a minute later
    wait_for(lambda: "hqw" in sge.jobs().values(), pause=0.2)
    (folder / "hold").unlink()
    sge.wait_until_empty()

    assert_complete(load(folder / "study.results"), 2)
    assert [(call[0], call[2] - int(job)) for call in solver_calls(folder)] == [(1, 0), (2, 1)]
    assert job_of(folder, sge).items() >= {"system": "sge", "state": "ended", "number": 2}.items()
    assert len(list((folder / "study.results" / "batch").glob("globalopt-study.o*"))) == 2


def test_a_job_in_error_gives_its_reason_is_replaced_and_the_next_is_found_and_cancelled(tmp_path, sge):
    study = write_solver_study(tmp_path, f"[submit]\n{UNWRITABLE_LOG}", hold=0)
    sge(GLOBALOPT, "submit", study)
    wait_for(lambda: "Eqw" in sge.jobs().values(), pause=0.2)
    assert re.match(r"in error \(.*/absent/folder/log", job_of(tmp_path, sge)["state"])

    write_solver_study(tmp_path)
    assert re.match(r"Job \d+ was in error .*cancelled.\nSubmitted", sge(GLOBALOPT, "submit", study))
    wait_for(lambda: solver_calls(tmp_path))
    defaults = sge.root / "default" / "common" / "sge_qstat"
    defaults.write_text("-u nobody\n")
    try:
        assert not sge.jobs()
        assert sge(GLOBALOPT, "submit", study, "--cancel").startswith("Cancelled: ")
    finally:
        defaults.unlink()
    sge.wait_until_empty()
    assert_all_end([call[1] for call in solver_calls(tmp_path)])


def test_a_pbs_script_is_not_given_to_grid_engine(tmp_path, sge):
    finished = sge.run(GLOBALOPT, "submit", write_solver_study(tmp_path, '[submit]\nsystem = "pbs"'))
    assert (finished.returncode, sge.jobs()) == (2, {})
    assert 'Grid Engine\'s. Write "sge"' in finished.stderr


def test_workers_come_from_the_queue_and_leave_it(tmp_path, sge):
    sge(GLOBALOPT, "run", write_solver_study(tmp_path, QUEUE, budget=3, simulation="cores = 2"))
    assert_complete(load(tmp_path / "study.results"), 3)
    sge.wait_until_empty()


def test_workers_in_error_end_the_study_with_the_reason(tmp_path, sge):
    finished = sge.run(GLOBALOPT, "run", write_solver_study(tmp_path, QUEUE + UNWRITABLE_LOG))
    assert finished.returncode == 1
    assert re.search(r"in error \(.*/absent/folder/log.* 3 times in a row", finished.stderr)
    sge.wait_until_empty()
