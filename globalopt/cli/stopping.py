"""Turns signals and the end of a batch job into a request to stop."""

import contextlib
import logging
import os
import signal
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError
from ..run.loop import Progress
from ..run.study import Study
from ..run.walltime import Deadline, seconds

logger = logging.getLogger(__name__)

# Names a file by which the coordinator and whatever started it tell each other that the run is stopping.
# Launchers differ in which signals they pass on, and some answer one by killing every rank.
STOP_FILE = "GLOBALOPT_STOP_FILE"
# LSF warns by SIGUSR2 of the run limit and by SIGXCPU of the CPU limit; Grid Engine uses those and SIGUSR1.
SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU)
_POLL_SECONDS = 0.2


def was_stopped(reason: str) -> bool:
    """Whether a run that ended for this reason has more to do."""
    return any(part.startswith(("stopped", "interrupted")) for part in reason.split("; "))


class Stopper:
    def __init__(self, walltime: str | None) -> None:
        self._reason: str | None = None
        self._study: Study | None = None
        self._file = Path(name) if (name := os.environ.get(STOP_FILE)) else None
        self._deadline = None
        if walltime is not None:
            try:
                self._deadline = Deadline(seconds(walltime))
            except InputError as error:
                raise InputError(f"--walltime {walltime}: {error}") from None
        elif (end := os.environ.get("SLURM_JOB_END_TIME", "")).isdecimal() and int(end) > time.time():
            self._deadline = Deadline(int(end) - time.time())

    @contextlib.contextmanager
    def watching(self, study: Study, is_coordinator: bool) -> Iterator[None]:
        """A rank that only serves outlives the signals, so that the coordinator can wind the run down.

        The handlers stay afterwards: a second signal must not cut the summary short.
        """
        self._study, study._chained = study if is_coordinator else None, self._file is not None
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                signal.signal(number, lambda got, _: self._stop(f"stopped by {signal.Signals(got).name}"))
            signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)  # a submitted job blocks them until here
        ended = threading.Event()
        watcher = threading.Thread(target=self._watch, args=(ended,), name="globalopt-stop", daemon=True)
        if is_coordinator:
            self._check()
            watcher.start()
        try:
            yield
        finally:
            ended.set()
            if is_coordinator:
                watcher.join()

    def note(self, progress: Progress) -> None:
        if self._deadline and (timing := progress.latest.timing):
            self._deadline.note(timing.finished - timing.started)

    def _stop(self, reason: str) -> None:
        self._reason = self._reason or reason
        if self._study:
            self._study.stop(self._reason)

    def _check(self) -> None:
        if self._reason:
            self._stop(self._reason)
        elif self._deadline and self._deadline.near:
            self._stop("stopped near the walltime")
        elif self._file and self._file.exists():
            self._stop("stopped by a signal to the batch job")

    def _watch(self, ended: threading.Event) -> None:
        while not (self._reason or ended.wait(_POLL_SECONDS)):
            self._check()
        if self._reason:
            logger.info("The run is %s: nothing new starts, and what is running is awaited.", self._reason)
            if self._file:
                with contextlib.suppress(OSError):
                    self._file.touch()
