"""The long-lived process in which a simulation runs, seen from inside and from its worker."""

import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import time
import traceback
from collections.abc import Mapping, Sequence
from multiprocessing.connection import Connection
from pathlib import Path

from ...errors import InputError, StudyError
from ..base import Simulation
from ..function import NamedFunction
from ..job import Job, Reply, perform
from .generators import Generators

_POLL_SECONDS = 1.0


def serve(channel: Connection) -> None:
    """Loads the simulation, says whether that worked, then answers jobs until the worker hangs up."""
    with contextlib.suppress(EOFError, ConnectionError):
        payload = channel.recv_bytes()
        generators = Generators()
        try:
            simulation = _unpack(payload)
        except (Exception, SystemExit):
            channel.send(traceback.format_exc())
            return
        generators.find()
        channel.send(None)
        while True:
            job = channel.recv()
            generators.before(job)
            reply = perform(simulation, job)
            reply.warning = generators.after(job)
            sys.stdout.flush()
            try:
                message = pickle.dumps(reply)
            except Exception:
                reply.state = None  # it only saves time, so it must not cost the result
                message = pickle.dumps(reply)
            channel.send_bytes(message)


def _unpack(payload: bytes) -> Simulation:
    """Imports a study file's model at once, so that its generators are found before they are used."""
    simulation: Simulation = pickle.loads(payload)
    for part in vars(simulation).values():
        if isinstance(part, NamedFunction):
            with contextlib.suppress(InputError):  # each evaluation reports it
                _ = part.loaded
    return simulation


class Child:
    """A timeout, a crash or a held GIL in here costs one evaluation, and not the worker."""

    def __init__(self, folder: str, environment: Mapping[str, str]) -> None:
        ours, theirs = socket.socketpair()
        self._lifeline, guarded = socket.socketpair()
        ends = (theirs.fileno(), guarded.fileno())
        with theirs, guarded:
            self._guard = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("guard.py")), *map(str, ends)],
                pass_fds=ends,
                stdin=subprocess.DEVNULL,
                stdout=2,  # standard output is kept for results
                cwd=folder if Path(folder).is_dir() else None,
                env=environment,
                start_new_session=True,  # Ctrl-C is the coordinator's to handle
            )
        self._channel = Connection(ours.detach())
        self._loaded = False

    @property
    def alive(self) -> bool:
        return self._guard.poll() is None

    def run(self, payload: bytes, search_path: Sequence[str], job: Job, timeout: float | None) -> Reply:
        """After a timeout or a crash the child is closed."""
        started = time.time()
        try:
            if not self._loaded:
                self._load(payload, search_path)
                started = time.time()
            self._channel.send(job)
            if self._wait(timeout):
                reply: Reply = self._channel.recv()
                return reply
            self.close()
            reply = Reply(error=f"The simulation timed out after {timeout:g} s.")
        except (EOFError, OSError):
            reply = Reply(error=f"The simulation's process {_ending(self.close())}.", lost=True)
        except BaseException:
            self.close()
            raise
        reply.started, reply.finished = started, time.time()
        return reply

    def interrupt(self) -> None:
        """Has the guard kill the simulation. Safe from any thread."""
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def close(self) -> int | None:
        """Ends the whole process tree, and gives the simulation's exit code if the guard told it."""
        self.interrupt()
        code = None
        with contextlib.suppress(OSError, ValueError), self._lifeline:
            self._lifeline.settimeout(10)
            code = int(self._lifeline.recv(16))
        if code is None and not self._channel.closed:
            with contextlib.suppress(OSError):
                os.killpg(self._guard.pid, signal.SIGKILL)
        self._guard.wait()
        self._channel.close()
        return code

    def _load(self, payload: bytes, search_path: Sequence[str]) -> None:
        self._channel.send(search_path)
        self._channel.send_bytes(payload)
        self._wait(None)
        if failure := self._channel.recv():
            raise StudyError(f"A worker on {socket.gethostname()} cannot load the simulation.\n{failure}")
        self._loaded = True

    def _wait(self, timeout: float | None) -> bool:
        deadline = time.monotonic() + (timeout or float("inf"))
        while not self._channel.poll(min(_POLL_SECONDS, max(deadline - time.monotonic(), 0))):
            if not self.alive:
                raise EOFError
            if time.monotonic() >= deadline:
                return False
        return True


def _ending(code: int | None) -> str:
    if code is None:
        return "was killed"
    return (
        f"exited with status {code}" if code >= 0 else f"died of signal {-code} ({signal.strsignal(-code)})"
    )
