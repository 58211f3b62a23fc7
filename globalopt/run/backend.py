"""Where jobs run. Dask and MPI are plug-ins, found through entry points."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from importlib.metadata import entry_points
from numbers import Integral
from typing import Any, TypeVar

from ..errors import InputError, suggestion
from ..results.result import Result
from ..simulation.base import Simulation
from ..simulation.job import Job, Reply
from ..simulation.worker.runner import DirectRunner, Runner, cores, release

T = TypeVar("T")


class Backend(ABC):
    """Runs jobs somewhere. Building one starts nothing; it may be started again after `close`.

    Attributes
    ----------
    queues : bool
        Whether jobs beyond the capacity wait their turn, closer to the workers than the coordinator is.
    """

    queues = False

    @abstractmethod
    def start(self, simulation: Simulation, timeout: float | None) -> None:
        """Gets ready to run a simulation.

        Parameters
        ----------
        simulation : Simulation
            What every job of this run evaluates.
        timeout : float or None
            The most seconds that a job may take.
        """

    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many jobs can run at once just now. It is read often."""

    @property
    def full_capacity(self) -> int:
        """The capacity to plan for, where workers are still to come."""
        return self.capacity

    @abstractmethod
    def submit(self, job: Job) -> Future[Reply]:
        """Starts a job, or queues it.

        Parameters
        ----------
        job : Job
            What to pass to the `Runner` on a worker.

        Returns
        -------
        concurrent.futures.Future
            Its `Reply`, which holds any fault of the simulation. An exception in the future is the backend's, and
            ends the run.
        """

    @abstractmethod
    def close(self) -> None:
        """Abandons what is still running and leaves no process behind. It also follows a failed `start`."""

    def show(self, result: Result) -> None:  # noqa: B027
        """Is called every few seconds, for a backend that has a page. It must not wait or raise.

        Parameters
        ----------
        result : Result
            The run so far.
        """

    @property
    def is_driver(self) -> bool:
        """False in the processes that only serve, where every process runs the same program."""
        return True

    def drive(self, run: Callable[[], T]) -> T:
        """Calls `run` in the coordinator.

        Parameters
        ----------
        run : callable
            The whole run, from `start` to `close`.

        Returns
        -------
        object
            What `run` returns, in every process that takes part.
        """
        return run()


class ExecutorBackend(Backend):
    """Runs jobs on the user's executor.

    Parameters
    ----------
    executor : concurrent.futures.Executor
        It stays open. Threads call a Python function directly, unless there is a timeout.
    """

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._runner: Runner | DirectRunner | None = None
        self._futures: set[Future[Reply]] = set()
        # Executors have no public size.
        sizes = (getattr(executor, name, None) for name in ("_max_workers", "max_workers", "num_workers"))
        self._capacity = next((size for size in sizes if isinstance(size, int) and size > 0), cores())

    def start(self, simulation: Simulation, timeout: float | None) -> None:
        if isinstance(self._executor, ThreadPoolExecutor) and timeout is None and not simulation.supervised:
            self._runner = DirectRunner(simulation)
        else:
            self._runner = Runner(simulation, timeout, threads=max(cores() // self._capacity, 1))

    @property
    def capacity(self) -> int:
        return self._capacity

    def submit(self, job: Job) -> Future[Reply]:
        assert self._runner is not None
        future = self._executor.submit(self._runner, job)
        self._futures.add(future)
        future.add_done_callback(self._futures.discard)
        return future

    def close(self) -> None:
        for future in self._futures.copy():
            future.cancel()
        if isinstance(self._runner, Runner):
            release(self._runner.study)
            # No task can be aimed at one worker. Those that miss this keep their child until they exit.
            with contextlib.suppress(RuntimeError):
                for _ in range(2 * self._capacity):
                    self._executor.submit(release, self._runner.study)


class SerialBackend(Backend):
    """Runs one job at a time.

    Parameters
    ----------
    isolate : bool, default False
        Whether to use a child process even for a Python function without a timeout.
    """

    def __init__(self, isolate: bool = False) -> None:
        self._isolate = isolate
        self._runner: Runner | DirectRunner | None = None

    def start(self, simulation: Simulation, timeout: float | None) -> None:
        supervised = self._isolate or timeout is not None or simulation.supervised
        self._runner = (
            Runner(simulation, timeout, alone=True) if supervised else DirectRunner(simulation, alone=True)
        )

    @property
    def capacity(self) -> int:
        return 1

    def submit(self, job: Job) -> Future[Reply]:
        assert self._runner is not None
        future: Future[Reply] = Future()
        future.set_result(self._runner(job))
        return future

    def close(self) -> None:
        if isinstance(self._runner, Runner):
            release(self._runner.study)


def plugin(group: str, name: str, what: str, built_in: tuple[str, ...] = ()) -> Any:
    """What an installed package registers under `name` in the entry-point group `globalopt.<group>`."""
    found = entry_points(group=f"globalopt.{group}")
    if name not in found.names:
        raise InputError(f'{what} "{name}" is unknown. {suggestion(name, [*built_in, *sorted(found.names)])}')
    return found[name].load()


def backend_class(name: str) -> Callable[..., Backend]:
    found: Callable[..., Backend] = plugin("backends", name.lower(), "backend", ("serial",))
    return found


def backend_for(workers: Any) -> Backend:
    """For None, a number, a backend's name, a Dask client, an executor or a `Backend`."""
    if isinstance(workers, Backend):
        return workers
    if workers is None or (isinstance(workers, str) and workers == "serial"):
        return SerialBackend()
    if isinstance(workers, Executor):
        return ExecutorBackend(workers)
    if isinstance(workers, str):
        return backend_class(workers)()
    if hasattr(workers, "scheduler_info") or (
        isinstance(workers, Integral) and not isinstance(workers, bool)
    ):
        return backend_class("dask")(workers)
    raise InputError(f'workers must be None, a number, a Dask Client, an Executor or "mpi", not {workers!r}.')
