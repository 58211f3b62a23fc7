import json
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

from support.backend_contract import ADDRESSABLE, EVERY, PARALLEL, QUEUEING
from support.data import ROOT
from support.processes import mpiexec, run

ALL = EVERY + PARALLEL + ADDRESSABLE
CHECKS = {
    "serial": EVERY,
    "threads": ALL,
    "processes": EVERY + PARALLEL,
    "local_dask": ALL + QUEUEING,
    "client": ALL,
}


@pytest.fixture
def serial():
    return None


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture
def local_dask():
    return 2


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**settings) as cluster, Client(cluster, set_as_default=False) as client:
        yield client
        assert client.submit(abs, -1).result() == 1, "the user's client must stay usable"


@pytest.fixture(scope="module")
def mpi_verdicts(tmp_path_factory):
    root = tmp_path_factory.mktemp("mpi")
    script = [sys.executable, "-m", "support.backend_contract", str(root)]
    finished = run([*mpiexec(3), *script], cwd=ROOT / "tests", timeout=550)
    assert finished.returncode == 0, finished.stderr
    return [json.loads((root / f"rank{rank}.json").read_text()) for rank in range(3)]


@pytest.mark.parametrize(
    ("backend", "check"),
    [pytest.param(name, check, id=f"{name}-{check.__name__}") for name in CHECKS for check in CHECKS[name]],
)
def test_backend(backend, check, request, tmp_path):
    check(request.getfixturevalue(backend), tmp_path)


@pytest.mark.parametrize("name", [check.__name__ for check in ALL + QUEUEING])
def test_mpi_on_every_rank(name, mpi_verdicts):
    for verdicts in mpi_verdicts:
        assert verdicts[name] is None, verdicts[name]


def test_a_local_cluster_says_nothing_as_its_last_connections_close():
    script = """
import logging, distributed, globalopt

def close(self, plain=distributed.LocalCluster.close):
    plain(self)
    logging.getLogger("distributed.batched").info("Batched Comm Closed")
    print("closed")

distributed.LocalCluster.close = close
globalopt.minimize(lambda x: x[0], [(0, 1)], method="lhs", budget=2, workers=1)
"""
    finished = run([sys.executable, "-c", script])
    assert (finished.returncode, finished.stdout.split()[0]) == (0, "closed")
    assert "Comm Closed" not in finished.stderr
