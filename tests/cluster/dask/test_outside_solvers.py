"""Solvers that are parallel themselves, and schedulers that are already running."""

import json
import sys
from itertools import pairwise

import distributed
import psutil
import pytest

from globalopt import Command, InputError, Problem, Study, StudyError, load
from globalopt.cluster.dask import DaskBackend
from globalopt.simulation.worker.runner import cores
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.processes import assert_all_end, background, command, globalopt, json_of, mpiexec, wait_for
from support.solver import assert_complete, solver_calls, write_solver_study

PARALLEL = f"""
import multiprocessing, os, subprocess

def square(x):
    return x * x

def simulate(design):
    rank = "from mpi4py import MPI; total = MPI.COMM_WORLD.allreduce(1); MPI.COMM_WORLD.rank or print(total)"
    ranks = subprocess.check_output([*{mpiexec(2)}, {sys.executable!r}, "-c", rank])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        f = pool.apply(square, [design["x"] - 1])
    return {{"f": f, "ranks": int(ranks), "threads": int(os.environ["OMP_NUM_THREADS"])}}
"""
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "memory_limit": 0}


@pytest.mark.parametrize(("backend", "ranks"), [("dask", None), ("mpi", 3)])
def test_a_solver_may_use_mpiexec_and_multiprocessing_on_the_cores_that_it_claims(tmp_path, backend, ranks):
    (tmp_path / "model.py").write_text(PARALLEL)
    study = write_solver_study(tmp_path, budget=2, simulation="cores = 3")
    study.write_text(
        study.read_text().replace('command = ["./solver.sh", "{{x}}"]', 'python = "model.py:simulate"')
    )
    best = json_of(globalopt("run", study, "--json", "--backend", backend, "--workers", 2, ranks=ranks))[
        "best"
    ]
    assert (best["responses"]["ranks"], best["responses"]["threads"]) == (2, 3)
    assert_complete(load(tmp_path / "study.results"), 2)


def test_a_claim_on_cores_leaves_fewer_slots_on_this_machine():
    backend = DaskBackend()
    try:
        backend.start(Problem(Command(["true"]), {"x": (0, 1)}, minimize="f", cores=cores()).simulation, None)
        assert backend.capacity == 1
    finally:
        backend.close()


def test_a_claim_on_cores_keeps_evaluations_apart_on_the_users_workers(tmp_path):
    # The first waits for the second, so that both workers take part however slowly they start.
    extra = 'until [ "$(wc -l < "$here/calls.log")" -ge 2 ]; do sleep 0.01; done; sleep 0.1'
    study = build_study(read_sections(write_solver_study(tmp_path, simulation="cores = 2", extra=extra)))
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=3, protocol="tcp://", **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        result = Study(study.problem, method="ga", budget=6, seed=0, workers=client).run()
    assert_complete(result, 6)
    spans = sorted((each.timing.worker.partition("/")[0], *each.timing[1:]) for each in result.evaluations)
    assert len({span[0] for span in spans}) == 2
    assert all(one[0] != other[0] or one[2] <= other[1] for one, other in pairwise(spans))


def test_workers_on_other_nodes_end_their_simulations_when_the_coordinator_is_killed(tmp_path):
    keys = f'workers = 1\nnodes = 1\nhost = "127.0.0.1"\nlauncher = {json.dumps(mpiexec(1)[:-2])}'
    with background(
        command("run", write_solver_study(tmp_path, f"[cluster]\n{keys}", hold=0))
    ) as coordinator:
        wait_for(lambda: solver_calls(tmp_path))
        started = [each.pid for each in psutil.Process(coordinator.pid).children(recursive=True)]
        coordinator.kill()
        assert solver_calls(tmp_path)[0][1] in started
        assert_all_end(started)


def through(tmp_path, keys):
    return build_study(read_sections(write_solver_study(tmp_path, f"[cluster]\n{keys}", budget=2)))


def test_a_running_scheduler_is_reached_over_tls_with_the_right_credentials_only(tmp_path, monkeypatch):
    keys = 'address = "{}"\nca_file = "ca.pem"\ncertificate = "own.pem"\nkey = "key.pem"'
    security = distributed.Security.temporary()

    def give(credentials):
        (tmp_path / "ca.pem").write_text(security.tls_ca_file)
        (tmp_path / "own.pem").write_text(credentials.tls_client_cert)
        (tmp_path / "key.pem").write_text(credentials.tls_client_key)

    with distributed.LocalCluster(n_workers=1, protocol="tls://", security=security, **LOOPBACK) as cluster:
        give(distributed.Security.temporary())
        with monkeypatch.context() as patch, pytest.raises(StudyError, match="cannot be reached"):
            patch.setattr("globalopt.cluster.dask.address._CONNECT_SECONDS", 1)
            through(tmp_path, keys.format(cluster.scheduler_address)).run()
        give(security)
        assert_complete(through(tmp_path, keys.format(cluster.scheduler_address)).run(), 2)
        assert len(cluster.scheduler.workers) == 1


def test_an_open_port_on_another_host_needs_consent(tmp_path, monkeypatch):
    with distributed.LocalCluster(n_workers=1, protocol="tcp://", **LOOPBACK) as cluster:
        address = f'address = "{cluster.scheduler_address}"'
        through(tmp_path, address)
        monkeypatch.setattr("globalopt.cluster.dask.address._is_loopback", lambda host: False)
        with pytest.raises(InputError, match="is not encrypted"):
            through(tmp_path, address)
        with pytest.raises(InputError, match="needs ca_file, certificate and key"):
            through(tmp_path, address.replace("tcp://", ""))
        assert_complete(through(tmp_path, f"{address}\ntls = false").run(), 2)
