"""Runs jobs on the ranks of an MPI job. Rank 0 is the coordinator, and the others simulate."""

import contextlib
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from functools import cached_property
from typing import Any, TypeVar, cast

from globalopt.plugin import InputError, Simulation, StudyError
from globalopt.plugin.backends import Backend, Job, Reply, Runner, cores, release

from .launchers import undo_default_binding

T = TypeVar("T")

_POLL_SECONDS = 0.05
_TAG = 7

# The study that this rank serves, so that a job need not carry the simulation.
_runner: Runner | None = None


class MPIBackend(Backend):
    """Runs jobs on MPI ranks. Every rank runs the same program, and gets the result or the error.

    Parameters
    ----------
    workers : int, optional
        Ignored: the launcher decides how many ranks there are.
    """

    queues = True

    def __init__(self, workers: int | None = None) -> None:
        self._stack = contextlib.ExitStack()

    @cached_property
    def _world(self) -> Any:
        """MPI starts only here, so that a study file can be checked where there is none."""
        if "mpi4py.futures" in sys.orig_argv:
            raise InputError(
                'workers="mpi" needs every rank to run the script. Drop "-m mpi4py.futures", '
                "or keep it and pass an MPIPoolExecutor as workers."
            )
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError, OSError) as error:
            raise InputError(
                f"No MPI library can be loaded ({str(error).partition(chr(10))[0]}). "
                "Load the cluster's MPI module, or run: pip install mpich"
            ) from None
        if MPI.COMM_WORLD.size < 2:
            raise InputError(
                "The MPI backend needs a rank to coordinate and at least one to simulate, and there is only one. "
                'Start it with "mpiexec -n 4 ...", using the mpiexec of the MPI library that mpi4py loads.'
            )
        return MPI.COMM_WORLD

    @property
    def is_driver(self) -> bool:
        return bool(self._world.rank == 0)

    def drive(self, run: Callable[[], T]) -> T:
        self._comm = self._world.Dup()
        undo_default_binding()
        from mpi4py import MPI

        host = self._comm.Split_type(MPI.COMM_TYPE_SHARED)
        self._threads = max(cores() // max(host.allreduce(int(not self.is_driver)), 1), 1)
        host.Free()
        try:
            return self._coordinate(run) if self.is_driver else self._serve()
        finally:
            self._comm.Free()

    def start(self, simulation: Simulation, timeout: float | None) -> None:
        from mpi4py.futures import MPICommExecutor

        self._announce(Runner(simulation, timeout))
        self._executor = cast(Executor, self._stack.enter_context(MPICommExecutor(self._comm)))
        # The executor waits for running jobs as it closes, so the workers are first told to end them.
        self._stack.callback(self._announce, None)

    @property
    def capacity(self) -> int:
        return int(self._world.size) - 1

    def submit(self, job: Job) -> Future[Reply]:
        return self._executor.submit(_run, job)

    def close(self) -> None:
        self._stack.close()

    def _coordinate(self, run: Callable[[], T]) -> T:
        try:
            result = run()
        except BaseException as error:
            self._announce(_portable(error))
            raise
        self._announce(result)
        return result

    def _serve(self) -> Any:
        from mpi4py.futures import MPICommExecutor

        global _runner
        with _ignoring_interrupts():
            message = self._listen()
            if isinstance(message, Runner):
                _runner, message.threads = message, self._threads
                watcher = threading.Thread(target=self._release_when_told, args=(message.study,), daemon=True)
                watcher.start()
                with MPICommExecutor(self._comm):
                    pass
                watcher.join()
                message = self._listen()
        if isinstance(message, BaseException):
            raise message
        return message

    def _release_when_told(self, study: str) -> None:
        self._listen()
        release(study)

    def _announce(self, message: Any) -> None:
        data = pickle.dumps(message)
        for rank in range(1, self._comm.size):
            self._comm.send(data, rank, _TAG)

    def _listen(self) -> Any:
        # A blocking receive would spin on a core that a simulation needs.
        while not self._comm.iprobe(0, _TAG):
            time.sleep(_POLL_SECONDS)
        return pickle.loads(self._comm.recv(source=0, tag=_TAG))


def _run(job: Job) -> Reply:
    from mpi4py import MPI

    assert _runner is not None
    reply = _runner(job)
    reply.worker = f"rank {MPI.COMM_WORLD.rank}"
    return reply


def _portable(error: BaseException) -> BaseException:
    """An error that is sure to unpickle on the other ranks."""
    if type(error) in (InputError, StudyError, KeyboardInterrupt):
        return type(error)(*error.args)
    return StudyError(f"Rank 0 stopped: {error!r}")


@contextlib.contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    """mpiexec passes Ctrl-C to every rank; the coordinator alone acts on it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
