"""Real Open MPI, which binds ranks, fills their environment and answers signals unlike MPICH."""

import json
import os
import signal
import sys
import time
from contextlib import suppress

import psutil
import pytest

from globalopt import load
from support.data import require
from support.network import private_host
from support.processes import (
    GLOBALOPT,
    OPEN_MPI,
    OPEN_MPIEXEC,
    background,
    lines,
    mpiexec,
    run,
    wait_for,
)
from support.solver import assert_complete, solver_calls, write_solver_study

pytestmark = pytest.mark.long

OWN = OPEN_MPI | {"OMPI_MCA_orte_base_help_aggregate": "0", "OMPI_CC": "gcc", "PMIX_MCA_gds": "hash"}
# The solver's environment, then the cores of the solver and of a rank that it starts.
LOOK = f"""env > environment
grep Cpus_allowed_list /proc/self/status > cores
{OPEN_MPIEXEC} -n 1 grep Cpus_allowed_list /proc/self/status >> cores || exit"""
NODES = f'[cluster]\nworkers = 2\nnodes = 1\nhost = "127.0.0.1"\nlauncher = {json.dumps([OPEN_MPIEXEC])}'


@pytest.fixture(scope="module")
def host():
    """Open MPI listens on every interface."""
    require(OPEN_MPIEXEC, "Open MPI is not installed")
    with private_host() as host:
        yield host


def solve(host, folder, launcher, tables):
    """What the first evaluation saw."""
    study = write_solver_study(folder, tables, budget=2, extra=LOOK)
    finished = run([*host.enter, *launcher, GLOBALOPT, "run", study], env=OWN)
    assert finished.returncode == 0, finished.stderr
    assert_complete(load(folder / "study.results"), 2)
    place = folder / "study.results" / "evaluations" / "000001"
    pairs = (line.partition("=") for line in lines(place / "environment"))
    variables = {name: value for name, _, value in pairs if name.startswith(("OMPI_", "PMI"))}
    return variables, [line.split()[1] for line in lines(place / "cores")]


def all_cores():
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("binding does not show on one core")
    return run(["grep", "Cpus_allowed_list", "/proc/self/status"]).stdout.split()[1]


@pytest.mark.parametrize(
    ("launcher", "tables"),
    [([OPEN_MPIEXEC, "-n", "2"], '[cluster]\nbackend = "mpi"'), ([], "[cluster]\nworkers = 2"), ([], NODES)],
    ids=["mpi", "dask", "nodes"],
)
def test_solvers_get_every_core_and_the_users_settings_but_not_the_launchers(
    host, tmp_path, launcher, tables
):
    variables, cores = solve(host, tmp_path, launcher, tables)
    assert cores == [all_cores()] * 2
    assert variables.pop("OMPI_MCA_hwloc_base_binding_policy") == "none"
    for harmless in ("OMPI_MCA_orte_tmpdir_base", "PMIX_MCA_mca_base_component_show_load_errors"):
        variables.pop(harmless, None)  # Open MPI passes these on whether or not the user set them
    assert variables == {
        name: value for name, value in (os.environ | OWN).items() if name.startswith(("OMPI_", "PMI"))
    }


def test_a_binding_that_the_user_chose_holds_for_the_workers_only(host, tmp_path):
    launcher = [OPEN_MPIEXEC, "--bind-to", "core:overload-allowed", "-n", "2"]
    variables, cores = solve(host, tmp_path, launcher, '[cluster]\nbackend = "mpi"')
    assert cores[0] != all_cores()
    assert variables["OMPI_MCA_hwloc_base_binding_policy"] == "none"


@pytest.mark.parametrize(
    ("launcher", "env", "number"),
    [
        ([OPEN_MPIEXEC, "-n", "2"], OPEN_MPI, signal.SIGTERM),
        (mpiexec(2), {"LSB_JOBID": "1"}, signal.SIGUSR2),
    ],
    ids=["open-mpi", "mpich"],
)
def test_a_signal_to_a_submitted_job_leaves_the_running_evaluation_to_finish(
    host, tmp_path, launcher, env, number
):
    study = write_solver_study(tmp_path, '[cluster]\nbackend = "mpi"', hold=0)
    results = tmp_path / "study.results"
    (results / "batch").mkdir(parents=True)
    job = [sys.executable, "-m", "globalopt.cluster.supervisor", results, *launcher, GLOBALOPT, "run", study]
    with background([*host.enter, *job], env=env, start_new_session=True) as supervisor:
        wait_for(lambda: solver_calls(tmp_path))
        if number == signal.SIGTERM:
            os.killpg(supervisor.pid, number)
        else:  # as LSF does
            for process in [supervisor, *psutil.Process(supervisor.pid).children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(number)
        assert any("nothing new starts" in line for line in supervisor.stderr)
        time.sleep(3)  # Open MPI would have killed its ranks by now
        (tmp_path / "hold").unlink()
        log = supervisor.communicate(timeout=100)[1]
    assert_complete(load(results), 1)
    assert load(results).reason.startswith("stopped by"), log
