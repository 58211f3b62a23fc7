"""Takes jobs to the workers and brings their replies back, with the tries and the conditions that each needs."""

import logging
import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue

from ...errors import StudyError
from ...simulation.composition import Composition
from ...simulation.job import Reply
from ...store.writer import Store
from ..backend import Backend
from ..interrupts import Interrupts
from .parts import Parts
from .recorder import PendingJob, Recorder

logger = logging.getLogger(__name__)

# Simulations count as instant below this running mean. It gets there after 150 that take no time at all.
_INSTANT_SECONDS, _FIRST_GUESS_SECONDS, _MEMORY = 0.005, 0.1, 0.98
_GATHER_SECONDS = 0.02


class Transport:
    """The recorder commits a reply in the thread that delivers it, so the optimizer's overhead never delays that.

    All else happens in the coordinator's main thread, which also commits instant simulations, in groups.
    """

    def __init__(
        self,
        store: Store,
        backend: Backend,
        interrupts: Interrupts,
        composition: Composition,
        recorder: Recorder,
    ) -> None:
        self._store, self._backend, self._interrupts = store, backend, interrupts
        self._composition, self._recorder = composition, recorder
        self._parts = Parts(composition)
        self._replies: SimpleQueue[tuple[PendingJob, Reply] | BaseException] = SimpleQueue()
        self._usual_seconds, self._flushed = _FIRST_GUESS_SECONDS, 0.0
        self.busy = 0  # the number of jobs that are with workers

    @property
    def overhead_bound(self) -> bool:
        """Whether simulations are so short that messages and commits are what the workers wait for."""
        return self._backend.queues and self._usual_seconds < _INSTANT_SECONDS

    @property
    def stop_reason(self) -> str | None:
        return self._interrupts.stop_reason or self._store.fault

    def start(self, pending: PendingJob) -> None:
        """A design's conditions wait for `start_part`."""
        if self._composition.splits:
            self._parts.split(pending)
        else:
            self._submit(pending)

    def start_part(self) -> bool:
        """Sends off one condition of a design that has begun, if any is waiting."""
        if not self._parts.waiting:
            return False
        self._submit(self._parts.waiting.popleft())
        return True

    def ended(self, seconds: float) -> Iterator[tuple[PendingJob, Reply | None]]:
        """Waits up to `seconds` for the first reply. There is none for a job that a stop cut short."""
        for pending, reply in self._delivered(seconds):
            if not (pending.recorded or self.stop_reason):
                cause = str(reply.error).partition("\n")[0]
                logger.warning("Evaluation %d: %s Trying again.", pending.evaluation.number, cause)
                pending.job = replace(pending.job, attempt=pending.job.attempt + 1)
                self._submit(pending)
            elif pending.job.condition:
                self._parts.ended(pending, reply if pending.recorded else None)
            else:
                yield pending, reply if pending.recorded else None
        if self.stop_reason:
            self._parts.stop()
        for pending, joined in self._parts.joined(self._first_design):
            if joined is not None:
                with self._interrupts.deferred():
                    self._recorder.take(pending, joined, stopping=False)
            yield pending, joined

    def close(self) -> None:
        """Stops recording."""
        self._recorder.close()

    @property
    def _first_design(self) -> bool:
        """Whether none has succeeded yet. With no objective and no constraint there is no shape to show it."""
        ledger = self._store.contents.ledger
        return not (ledger.shape or ledger.scoring)

    def _delivered(self, seconds: float) -> Iterator[tuple[PendingJob, Reply]]:
        # While there is more to ask, instant replies gather, so that one commit takes many.
        if self.overhead_bound and not seconds and time.monotonic() - self._flushed < _GATHER_SECONDS:
            return
        for index in range(max(self._replies.qsize(), 1)):
            try:
                delivered = self._replies.get(block=seconds > 0 and index == 0, timeout=seconds)
            except Empty:
                return
            if isinstance(delivered, BaseException):
                raise delivered
            if index == 0:  # all that are taken here had arrived by now
                with self._interrupts.deferred():
                    self._store.flush()
                self._flushed = time.monotonic()
            reply = delivered[1]
            self._usual_seconds += (1 - _MEMORY) * (reply.finished - reply.started - self._usual_seconds)
            self.busy -= 1
            yield delivered

    def _submit(self, pending: PendingJob) -> None:
        try:
            future = self._backend.submit(self._composition.sent(pending.job))
        except (RuntimeError, OSError) as error:
            raise _broken(error) from error
        with self._interrupts.deferred():
            self.busy += 1
            future.add_done_callback(partial(self._deliver, pending))

    def _deliver(self, pending: PendingJob, future: Future[Reply]) -> None:
        try:
            known = pending.evaluation.responses
            reply = self._composition.received(pending.job, future.result(), known, self._first_design)
            instant = self.overhead_bound and reply.finished - reply.started < _INSTANT_SECONDS
            self._recorder.take(pending, reply, stopping=bool(self.stop_reason), at_once=not instant)
        except BaseException as error:
            self._replies.put(_broken(error) if isinstance(error, Exception) else error)
        else:
            self._replies.put((pending, reply))


def _broken(error: Exception) -> StudyError:
    if isinstance(error, StudyError):
        return error
    failure = StudyError(f"The workers can no longer be reached: {error!r}.")
    failure.__cause__ = error
    return failure
