"""Workers and schedulers that are real processes, and really die."""

import ctypes
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from distributed import Client

from globalopt import Problem, Study, StudyError, load
from support.processes import BIN, assert_all_end, background, lines, run, wait_for
from support.studies import designs

QUIET = {"stdout": None, "stderr": None}


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Cluster:
    def __init__(self, stack, env):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.stack, self.address, self.env = stack, f"tcp://127.0.0.1:{port}", env
        self.scheduler = self.start("scheduler", "--port", str(port))
        wait_for(lambda: listening(port))
        # The timeout is also how long a client tries to win a dead scheduler back.
        self.client = stack.enter_context(Client(self.address, timeout=6, set_as_default=False))

    def start(self, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return self.stack.enter_context(background([BIN / "dask", *arguments, *local], env=self.env, **QUIET))

    def worker(self):
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny")


@pytest.fixture
def cluster():
    with ExitStack() as stack:
        yield Cluster(stack, {})


@pytest.fixture
def impatient_cluster():
    """Only for the test that needs it, since a busy machine may also keep a worker silent."""
    with ExitStack() as stack:
        yield Cluster(stack, {"DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "6s"})


def gated_study(client, folder):
    """Four designs finish; later ones wait for the file "go"."""

    def simulate(design):
        with (folder / "calls").open("a") as file:
            file.write(f"{os.getpid()} {design['x']}\n")
        while len((folder / "calls").read_text().splitlines()) > 4 and not (folder / "go").exists():
            time.sleep(0.02)
        return {"f": design["x"]}

    problem = Problem(simulate, {"x": (0, 1)}, minimize="f")
    return Study(problem, method="lhs", budget=10, seed=0, workers=client, store=folder / "out")


def logged(folder):
    return [line.split() for line in lines(folder / "calls")]


def test_work_is_run_again_when_all_workers_die_and_others_come(cluster, tmp_path):
    with ThreadPoolExecutor(1) as coordinator:
        running = coordinator.submit(gated_study(cluster.client, tmp_path).run)  # with no worker yet
        worker = cluster.worker()
        wait_for(lambda: len(logged(tmp_path)) == 5)
        worker.kill()
        assert_all_end([int(logged(tmp_path)[-1][0])])
        (tmp_path / "go").touch()
        cluster.worker()
        result = running.result(200)
    assert (len(set(designs(result.evaluations))), result.failed) == (10, 0)
    simulated = [x for _, x in logged(tmp_path)]
    assert (len(simulated), simulated[4]) == (11, simulated[5])


@pytest.mark.long
def test_a_dead_scheduler_ends_the_run_and_loses_nothing(cluster, tmp_path):
    study = gated_study(cluster.client, tmp_path)
    with ThreadPoolExecutor(1) as coordinator:
        running = coordinator.submit(study.run)
        cluster.worker()
        wait_for(lambda: len(logged(tmp_path)) == 5)
        cluster.scheduler.kill()
        with pytest.raises(StudyError, match="reached"):
            running.result(200)
    assert_all_end([int(logged(tmp_path)[-1][0])])
    assert len(load(tmp_path / "out").evaluations) == 4
    (tmp_path / "go").touch()
    study.workers = None
    result = study.run()
    assert (result.failed, len(logged(tmp_path)) - len(result.uncounted)) == (0, 11)


@pytest.mark.long
def test_holding_the_gil_past_the_time_to_live_costs_no_worker(impatient_cluster):
    cluster = impatient_cluster

    def simulate(design):
        ctypes.PyDLL(None).sleep(9)
        return {"f": 1.0}

    cluster.worker()
    cluster.client.wait_for_workers(1)
    before = cluster.client.nthreads()
    result = Study(
        Problem(simulate, {"x": (0, 1)}, minimize="f"), method="lhs", budget=1, workers=cluster.client
    ).run()
    assert result.best.objective == 1.0
    assert cluster.client.nthreads() == before


def test_a_script_without_a_main_guard_gets_a_local_cluster_and_its_link(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import globalopt\n"
        "def bowl(x): return (x[0] - 0.5) ** 2\n"
        "print(round(globalopt.minimize(bowl, [(0, 2)], method='bfgs', workers=2).x[0], 4))\n"
    )
    finished = run([sys.executable, script])
    assert finished.stdout == "0.5\n"
    assert "http://127.0.0.1:" in finished.stderr
    assert "Traceback" not in finished.stderr
