"""Runs jobs on Dask workers: a local cluster of its own, or the user's client."""

import contextlib
import logging
import threading
import warnings
from concurrent.futures import Future
from functools import partial

import distributed

from globalopt.backend import Backend
from globalopt.errors import InputError, StudyError
from globalopt.simulation.base import Simulation
from globalopt.simulation.job import Job, Reply
from globalopt.simulation.runner import Runner, cores, release

logger = logging.getLogger(__name__)

MAX_LOCAL_WORKERS = 1024
_POLL_SECONDS = 0.5


class DaskBackend(Backend):
    """`workers` is a `distributed.Client`, which stays open, or the size of a local cluster."""

    def __init__(self, workers: "int | distributed.Client | None" = None) -> None:
        self._given = cores() if workers is None else workers
        if not isinstance(self._given, distributed.Client) and not 1 <= self._given <= MAX_LOCAL_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_LOCAL_WORKERS} on one machine, not {workers}.")
        self._stack = contextlib.ExitStack()
        self._tasks: dict[Future[Reply], distributed.Future[Reply]] = {}
        self._capacity = 0
        self._fault: Exception | None = None

    def start(self, simulation: Simulation, timeout: float | None) -> None:
        own = not isinstance(self._given, distributed.Client)
        self._runner = Runner(simulation, timeout)
        if isinstance(self._given, distributed.Client):
            self._client = self._given
        else:
            self._runner.threads = max(cores() // self._given, 1)
            self._client = self._local_client(int(self._given))
        self._capacity, self._fault = self._count_slots(), None
        self._stack.callback(self._release, own)
        # A task and not scattered data, so that it comes back after every worker has left.
        self._shared = self._client.submit(_identity, self._runner, key=f"simulation-{self._runner.study}")
        closed = threading.Event()
        self._stack.callback(closed.set)
        threading.Thread(target=self._watch, args=(closed,), name="globalopt-dask", daemon=True).start()

    @property
    def capacity(self) -> int:
        if self._fault is not None:
            raise self._fault
        return self._capacity

    def submit(self, job: Job) -> Future[Reply]:
        # The dashboard groups and colours tasks by what comes before the first dash.
        key = f"{job.phase}-{job.number}-{job.attempt}-{self._runner.study}"
        future: Future[Reply] = Future()
        task = self._tasks[future] = self._client.submit(_run, self._shared, _Opaque(job), key=key)
        task.add_done_callback(partial(self._deliver, future))
        return future

    def close(self) -> None:
        self._stack.close()

    def _local_client(self, workers: int) -> distributed.Client:
        # Simulations run in children anyway. With the workers themselves in this process, a script needs no
        # `if __name__ == "__main__"` guard, and nothing outlives a killed driver.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=False,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:8787",
                worker_dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.ERROR,
            )
        self._stack.enter_context(cluster)
        client = distributed.Client(cluster, set_as_default=False)
        self._stack.callback(client.close)
        # The link should show even where logging was never set up.
        level = logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING
        logger.log(level, "Dask dashboard: %s", client.dashboard_link)
        return client

    def _count_slots(self) -> int:
        try:
            return int(sum(self._client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError) as error:
            raise StudyError(f"The Dask scheduler cannot be reached: {error}") from error

    def _watch(self, closed: threading.Event) -> None:
        while not closed.wait(_POLL_SECONDS):
            try:
                self._capacity = self._count_slots()
            except StudyError as error:
                self._fault = error
                return

    def _deliver(self, future: Future[Reply], task: "distributed.Future[Reply]") -> None:
        if self._tasks.pop(future, None) is None:
            return
        try:
            future.set_result(task.result())
        except distributed.KilledWorker:
            future.set_result(Reply(error="The simulation's worker died.", lost=True))
        except Exception as error:
            future.set_exception(error)

    def _release(self, own: bool) -> None:
        tasks, self._tasks = self._tasks, {}
        with contextlib.suppress(Exception):  # the scheduler may be what has failed
            if own:
                release(self._runner.study)
            else:
                self._client.run(release, self._runner.study, on_error="ignore")
            self._client.cancel([*tasks.values(), self._shared])


class _Opaque:
    """Keeps Dask from searching a job's fields for futures."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _identity(runner: Runner) -> Runner:
    return runner


def _run(runner: Runner, wrapped: _Opaque) -> Reply:
    reply = runner(wrapped.job)
    worker = distributed.get_worker()
    slot = f"/{threading.get_native_id()}" if worker.state.nthreads > 1 else ""
    reply.worker = f"{worker.name}{slot}"
    return reply
