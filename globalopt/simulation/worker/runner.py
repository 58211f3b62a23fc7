"""What a backend sends to its workers: something to call with each job."""

import atexit
import logging
import os
import socket
import sys
import threading
import uuid
from collections import deque
from pathlib import Path

from ..base import Simulation
from ..job import Job, Reply, perform
from .child import Child
from .environment import child_environment
from .generators import watch_for_replay
from .pickling import pack

logger = logging.getLogger(__name__)

# A pool that outlives its studies may never hear that one has ended, so old children must not pile up.
_MAX_IDLE_STUDIES = 4

_lock = threading.Lock()
_idle: dict[str, list[Child]] = {}
_busy: dict[Child, str] = {}
_released: deque[str] = deque(maxlen=100)


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _this_worker() -> str:
    thread = threading.current_thread()
    slot = "" if thread is threading.main_thread() else f"/{thread.native_id}"
    return f"{socket.gethostname()}:{os.getpid()}{slot}"


class DirectRunner:
    """Runs jobs in the calling thread, where a debugger works and nothing needs to pickle.

    `alone` says that nothing else runs meanwhile, so that any random number drawn is the simulation's.
    """

    def __init__(self, simulation: Simulation, alone: bool = False) -> None:
        self._simulation, self._first = simulation, alone

    def __call__(self, job: Job) -> Reply:
        replay = watch_for_replay() if self._first and job.number > 1 else None  # as after a resume
        self._first = False
        reply = perform(self._simulation, job)
        reply.worker, reply.warning = _this_worker(), replay() if replay else None
        return reply


class Runner:
    """Runs jobs in supervised children of whichever process calls it, one for each concurrent call.

    It can be pickled. Called with a `Job`, it returns a `Reply`.

    Parameters
    ----------
    simulation : Simulation
        What the children evaluate.
    timeout : float or None
        The seconds after which a job's processes are killed.
    threads : int, optional
        Each child's share of the cores, unless the environment already sets one.
    alone : bool
        No other simulation runs meanwhile, so a solver's own `mpiexec` may bind its ranks to cores.

    Attributes
    ----------
    study : str
        The key to give to `release` when the run ends.
    """

    def __init__(
        self, simulation: Simulation, timeout: float | None, threads: int | None = None, alone: bool = False
    ) -> None:
        self._alone = alone
        self.study = uuid.uuid4().hex
        self.threads, self.cores = threads, simulation.cores
        self._payload, self._timeout = pack(simulation), timeout
        self._search_path = [str(Path(entry).absolute()) for entry in sys.path]
        self._folder = str(Path.cwd())

    def __call__(self, job: Job) -> Reply:
        with _lock:
            if self.study in _released:
                return Reply(error="The study has ended.", lost=True)
            child = self._take_child()
            _busy[child] = self.study
        try:
            reply = child.run(self._payload, self._search_path, job, job.timeout or self._timeout)
        finally:
            self._put_back(child)
        reply.worker = _this_worker()
        return reply

    def _take_child(self) -> Child:
        idle = _idle.get(self.study, [])
        while idle:
            if (child := idle.pop()).alive:
                return child
            child.close()
        return Child(self._folder, child_environment(self.threads, self.cores, self._alone))

    def _put_back(self, child: Child) -> None:
        with _lock:
            del _busy[child]
            stale = [child]
            if child.alive and self.study not in _released:
                _idle[self.study] = [*_idle.pop(self.study, []), child]
                stale = _idle.pop(next(iter(_idle))) if len(_idle) > _MAX_IDLE_STUDIES else []
        for each in stale:
            each.close()


def release(study: str) -> None:
    """Ends this process's children for a study. A job that one is running comes back as lost.

    Parameters
    ----------
    study : str
        The `study` attribute of its `Runner`.
    """
    with _lock:
        _released.append(study)
        idle = _idle.pop(study, [])
        for child in [*idle, *(child for child, owner in _busy.items() if owner == study)]:
            child.interrupt()
    for child in idle:
        child.close()


@atexit.register
def release_all() -> None:
    for study in {*_idle, *_busy.values()}:
        release(study)


def _forget_all() -> None:
    """A forked process must neither use its parent's children nor end them."""
    global _lock
    _lock = threading.Lock()
    _idle.clear()
    _busy.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_all)
