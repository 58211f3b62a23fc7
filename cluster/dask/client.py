"""What every Dask backend does: it submits jobs through a client, which by default is a local cluster's."""

import contextlib
import getpass
import logging
import os
import socket
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import count
from typing import Any, cast

import dask.config
import distributed
from distributed.utils import silence_logging_cmgr

from globalopt.plugin import InputError, Simulation, StudyError
from globalopt.plugin.backends import Backend, Job, Reply, Result, Runner, cores, in_batch_job, release

from .dashboard import Page, with_page

logger = logging.getLogger(__name__)

MAX_LOCAL_WORKERS = 1024
_POLL_SECONDS = 0.5
# Dask's profiler would sample threads that only wait for a child. With 64 of them it took half a core.
UNPROFILED = {"distributed.worker.profile.enabled": False}


class ClientBackend(Backend):
    """`workers` is a `distributed.Client`, which stays open, or the size of a local cluster."""

    queues = True

    def __init__(self, workers: "int | distributed.Client | None" = None) -> None:
        self._given, self._sized = cores() if workers is None else workers, workers is not None
        if not isinstance(self._given, distributed.Client) and not 1 <= self._given <= MAX_LOCAL_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_LOCAL_WORKERS} on one machine, not {workers}.")
        self._stack = contextlib.ExitStack()
        self._tasks: dict[Future[Reply], distributed.Future[Reply]] = {}
        self._capacity, self._submissions = 0, count()
        self._local_workers: int | None = None  # where the scheduler is in this process
        self._fault: Exception | None = None

    def start(self, simulation: Simulation, timeout: float | None) -> None:
        self._runner, self._local_workers = Runner(simulation, timeout), None
        self._client = self._connect()
        # On someone else's cluster each thread stands for a core, and a slot takes as many as are claimed.
        self._slot_size = (simulation.cores or 1) if self._local_workers is None else 1
        self._capacity, self._fault = self._count_slots(), None
        # Replies are committed to the store as they are delivered, which must not block Dask's event loop.
        self._delivery = self._stack.enter_context(ThreadPoolExecutor(1, "globalopt-delivery"))
        self._stack.callback(self._release, bool(self._local_workers))
        # A plug-in also reaches workers that join later, and draws no task towards any one of them.
        self._client.register_plugin(_Simulation(self._runner, self._slot_size), name=self._runner.study)
        self._page = Page(self._client, self._runner.study, served=self._local_workers is not None)
        self._stack.callback(self._page.close)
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
        # It answers a key that it knows from memory, so a job that is run again needs a new one.
        key = f"{job.phase}-{job.number}-{next(self._submissions)}-{self._runner.study}"
        future: Future[Reply] = Future()
        slot = {self._runner.study: 1} if self._slot_size > 1 else None
        task = self._tasks[future] = self._client.submit(
            _Call(self._runner.study, job), key=key, resources=slot
        )
        assert self._client.loop is not None
        self._client.loop.add_callback(self._fetch, future, task)
        return future

    def show(self, result: Result) -> None:
        self._page.show(result, min(len(self._tasks), self._capacity), self._capacity)

    def close(self) -> None:
        self._stack.close()

    def _connect(self) -> distributed.Client:
        if isinstance(self._given, distributed.Client):
            return self._given
        workers = int(self._given) if self._sized else max(cores() // (self._runner.cores or 1), 1)
        self._runner.threads = max(cores() // workers, 1)
        return self._local_client(workers)

    def _local_client(self, workers: int, **network: Any) -> distributed.Client:
        self._local_workers = workers
        # The cluster lifts its own silence before its connections have finished closing, which they log.
        self._stack.enter_context(silence_logging_cmgr(logging.ERROR))
        # Simulations run in children anyway. With the workers themselves in this process, a script needs no
        # `if __name__ == "__main__"` guard, and nothing outlives a killed coordinator.
        with warnings.catch_warnings(), with_page(), dask.config.set(UNPROFILED):
            warnings.filterwarnings("ignore", "Port .* is already in use")
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=False,
                dashboard_address="127.0.0.1:8787",
                worker_dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.ERROR,
                **{"protocol": "tcp://", "host": "127.0.0.1"} | network,
            )
        # A heartbeat that the closing cuts off would be logged with a traceback.
        worker_log, silent = logging.getLogger("distributed.worker"), logging.Filter("nothing")
        self._stack.callback(worker_log.removeFilter, silent)
        self._stack.enter_context(cluster)
        self._stack.callback(worker_log.addFilter, silent)
        client = distributed.Client(cluster, set_as_default=False)
        self._stack.callback(client.close)
        # The link should show even where logging was never set up.
        level = logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING
        logger.log(level, "Dask dashboard: %s", client.dashboard_link)
        if network or in_batch_job() or "SSH_CONNECTION" in os.environ:  # the browser is elsewhere
            port = cluster.scheduler_info["services"]["dashboard"]
            tunnel = f"ssh -L {port}:127.0.0.1:{port} {getpass.getuser()}@{socket.gethostname()}"
            logger.log(level, "From your own machine: %s (add -J LOGIN_NODE to reach a compute node)", tunnel)
        return client

    def _count_slots(self) -> int:
        try:
            return sum(max(threads // self._slot_size, 1) for threads in self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise StudyError(f"The Dask scheduler cannot be reached: {error}") from error

    def _watch(self, closed: threading.Event) -> None:
        while not closed.wait(_POLL_SECONDS):
            try:
                self._capacity = self._count_slots()
            except StudyError as error:
                self._fault = error
                return

    async def _fetch(self, future: Future[Reply], task: "distributed.Future[Reply]") -> None:
        deliver: Callable[[], None]
        try:
            deliver = partial(future.set_result, await self._client.gather(task, asynchronous=True))
        except distributed.KilledWorker:
            deliver = partial(future.set_result, Reply(error="The simulation's worker died.", lost=True))
        except Exception as error:
            deliver = partial(future.set_exception, error)
        if self._tasks.pop(future, None) is not None:
            with contextlib.suppress(RuntimeError):  # closed just now
                self._delivery.submit(deliver)

    def _release(self, own: bool) -> None:
        tasks, self._tasks = self._tasks, {}
        if own:
            release(self._runner.study)
        elif self._fault is None:
            with contextlib.suppress(Exception):  # the scheduler may be what has failed
                self._client.cancel(list(tasks.values()))
                self._client.run(release, self._runner.study, on_error="ignore")
                self._client.unregister_worker_plugin(self._runner.study)


class _Simulation(distributed.WorkerPlugin):
    def __init__(self, runner: Runner, slot_size: int) -> None:
        self.runner, self._slot_size = runner, slot_size

    async def setup(self, worker: distributed.Worker) -> None:
        if self._slot_size > 1:
            await worker.set_resources(
                **{self.runner.study: max(worker.state.nthreads // self._slot_size, 1)}
            )


class _Call:
    """A job as one object, in which Dask does not search for futures."""

    def __init__(self, study: str, job: Job) -> None:
        self._study, self._job = study, job

    def __call__(self) -> Reply:
        worker = distributed.get_worker()
        reply: Reply = cast(_Simulation, worker.plugins[self._study]).runner(self._job)
        if lifetime := worker.extensions.get("globalopt"):  # of a worker in a batch job
            lifetime.review(reply)
        slot = f"/{threading.get_native_id()}" if worker.state.nthreads > 1 else ""
        reply.worker = f"{worker.name}{slot}"
        return reply
