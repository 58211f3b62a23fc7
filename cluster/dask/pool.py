"""How many worker jobs a study should have, and keeping that many in the queue."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from globalopt.plugin import StudyError

from ..batch.states import IN_ERROR
from ..batch.systems import BatchError, System
from .remote import WorkerStatus

logger = logging.getLogger(__name__)

IDLE_SECONDS = 60.0
MAX_FAILED_STARTS = 3
# The pause between two polls of the queue doubles from the first to the longest.
_FIRST_PAUSE, _LONGEST_PAUSE = 2.0, 120.0
_RETRY_SECONDS = 60.0
_START_SECONDS = 60.0  # that a running job may take to connect before a warning
_SUBMITTED_AT_ONCE = 10


class Demand:
    """Dask's own scaling goes by queued tasks, but a study proposes a design only once a slot is free."""

    def __init__(self, least: int, most: int) -> None:
        self._least, self._most, self._wanted = least, most, most
        self._since: float | None = None  # when the slots were last all busy
        self._recent: deque[tuple[float, int]] = deque()

    def update(self, now: float, busy: int, slots: int) -> int:
        """The slots wanted. One more than are used stays, since its being taken is the sign to grow."""
        self._recent.append((now, busy))
        while now - self._recent[0][0] > IDLE_SECONDS:
            self._recent.popleft()
        if busy >= slots or self._since is None:
            self._since, self._wanted = now, max(self._wanted, 2 * slots)
        elif now - self._since > IDLE_SECONDS:
            self._wanted = max(used for _, used in self._recent) + 1
        self._wanted = min(max(self._wanted, self._least), self._most)
        return self._wanted


@dataclass
class _Job:
    id: str
    connected: bool = False
    leaving: bool = False


class Pool:
    """`script` gives the job for a worker's name, and `dismiss` retires the worker at an address."""

    def __init__(
        self, system: System, folder: Path, script: Callable[[str], str], dismiss: Callable[[str], object]
    ) -> None:
        self._system, self._folder, self._script, self._dismiss = system, folder, script, dismiss
        self._jobs: dict[str, _Job] = {}
        self._uncancelled: list[str] = []
        self._names = (f"worker-{number}" for number in count(1))
        self._failed_starts = 0
        self._pause, self._next_poll, self._next_submission = _FIRST_PAUSE, 0.0, 0.0
        self._last_connected = time.monotonic()

    def submit(self) -> None:
        name = next(self._names)
        script = self._script(name)
        (self._folder / "job.sh").write_text(script)  # for the user to look at
        self._jobs[name] = _Job(self._system.submit(script, self._folder))
        self._pause, self._next_poll = _FIRST_PAUSE, time.monotonic() + _FIRST_PAUSE

    def adjust(self, wanted: int, seen: Mapping[str, WorkerStatus]) -> None:
        """Brings the number of jobs, queued or working, towards `wanted`."""
        self._follow(seen)
        if time.monotonic() >= self._next_poll and self._queued():
            self._poll(bool(seen))
        staying = [name for name, job in self._jobs.items() if not job.leaving]
        if len(staying) < wanted:
            self._grow(wanted - len(staying))
            return
        idle = [name for name in staying if name in seen and not seen[name].busy]
        for name in [*reversed(self._queued()), *idle][: len(staying) - wanted]:
            if name in seen:
                self._jobs[name].leaving = True
                self._dismiss(seen[name].address)
            else:
                self._cancel([self._jobs.pop(name).id])

    def close(self) -> None:
        self._cancel([*self._uncancelled, *(job.id for job in self._jobs.values())])

    def _cancel(self, jobs: list[str]) -> None:
        """A failure must not cost the study its result. The jobs are tried again at its end."""
        try:
            self._system.cancel(jobs)
        except BatchError as error:
            self._uncancelled += jobs
            logger.warning("Workers' jobs may be left in the queue. %s", error)

    def _queued(self) -> list[str]:
        return [name for name, job in self._jobs.items() if not job.connected]

    def _follow(self, seen: Mapping[str, WorkerStatus]) -> None:
        if seen:
            self._last_connected = time.monotonic()
        for name, job in list(self._jobs.items()):
            if name in seen:
                self._failed_starts *= job.connected
                job.connected, job.leaving = True, job.leaving or seen[name].leaving
            elif job.connected:
                self._cancel([self._jobs.pop(name).id])  # in case it only hangs

    def _grow(self, missing: int) -> None:
        if time.monotonic() < self._next_submission:
            return
        try:
            for _ in range(min(missing, _SUBMITTED_AT_ONCE)):
                self.submit()
        except BatchError as error:  # such as a limit on each user's jobs
            self._next_submission = time.monotonic() + _RETRY_SECONDS
            logger.warning("No more workers can be asked for just now: %s", error)

    def _poll(self, has_workers: bool) -> None:
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        self._next_poll = time.monotonic() + self._pause
        try:
            queue = self._system.queue(self._jobs[name].id for name in self._queued())
        except BatchError as error:
            logger.warning("The queue cannot be read: %s", error)
            return
        states = {name: queue.get(self._jobs[name].id, "") for name in self._queued()}
        lost = {
            self._jobs.pop(name).id: state
            for name, state in states.items()
            if not state or state.startswith(IN_ERROR)
        }
        if lost:
            self._failed_start(lost, has_workers)
        elif not has_workers:
            waited = time.monotonic() - self._last_connected
            if waited < _START_SECONDS and "running" in states.values():
                return
            counts = ", ".join(f"{number} {state}" for state, number in Counter(states.values()).items())
            logger.warning("The queue has granted no worker in %.0f s. Its jobs: %s.", waited, counts)

    def _failed_start(self, jobs: dict[str, str], has_workers: bool) -> None:
        """`jobs` have their states, which are empty for those that have ended."""
        self._cancel(list(jobs))
        self._failed_starts += 1
        job, state = max(jobs.items(), key=lambda each: bool(each[1]))
        ended = f"ended before its worker reached the coordinator; its log is in {self._folder}"
        cause = f"Job {job} {f'was {state}, and is cancelled' if state else ended}."
        if self._failed_starts >= MAX_FAILED_STARTS:
            if not has_workers:
                raise StudyError(f"{cause} That is {self._failed_starts} times in a row.")
            self._next_submission = time.monotonic() + _RETRY_SECONDS * self._failed_starts
        logger.warning("%s", cause)
