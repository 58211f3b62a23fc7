"""Turns requests into jobs, and replies into outcomes."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ...errors import StudyError
from ...results.evaluation import CONTROL, EARLIER, Evaluation
from ...simulation.in_solver import IterationBlock, plan_block
from ...simulation.job import Job, Reply
from ...store.writer import Store
from ...strategy.base import Ending, Outcome, Request
from ..backend import Backend
from ..interrupts import Interrupts
from .index import DesignIndex
from .penalties import PenaltyFilter
from .recorder import PendingJob, Recorder
from .states import StateCache

logger = logging.getLogger(__name__)

# Simulations count as instant below this running mean. It gets there after 150 that take no time at all.
_INSTANT_SECONDS, _FIRST_GUESS_SECONDS, _MEMORY = 0.005, 0.1, 0.98
# A control run has this number, so that it overwrites no evaluation's folder.
_CONTROL_NUMBER = 0


class Dispatcher:
    """The recorder commits a reply in the thread that delivers it, so the optimizer's overhead never delays that.

    All else happens in the coordinator's main thread.
    """

    def __init__(
        self, store: Store, backend: Backend, interrupts: Interrupts, gradients: bool, retries: int = 0
    ) -> None:
        self.ledger = ledger = store.contents.ledger
        self.unstarted = deque(store.contents.pending)  # to be launched before anything new
        self.index = DesignIndex(ledger.encoding, [*ledger.earlier, *ledger.evaluations, *self.unstarted])
        self.paid = len(ledger.evaluations)  # finished or running
        self.workspace: Path | None = None
        self._store, self._backend, self._interrupts, self._gradients = store, backend, interrupts, gradients
        self._needed = ledger.formulation.responses
        self._recorder = Recorder(store, self.index, retries)
        self._pending: dict[int, PendingJob] = {}
        self._states, self.penalties = StateCache(), PenaltyFilter()
        self._replies: SimpleQueue[tuple[PendingJob, Reply] | BaseException] = SimpleQueue()
        self._answers: deque[tuple[Evaluation, Request | None, Ending | None] | Outcome] = deque()
        self._warned: set[str] = set()
        self._usual_seconds = _FIRST_GUESS_SECONDS

    @property
    def running(self) -> int:
        return len(self._pending)

    @property
    def overhead_bound(self) -> bool:
        """Whether simulations are so short that messages and commits are what the workers wait for."""
        return self._backend.queues and self._usual_seconds < _INSTANT_SECONDS

    @property
    def in_use(self) -> set[int]:
        """The evaluations that are running, or whose state is kept for a gradient."""
        return {*self._pending, *self._states}

    @property
    def stop_reason(self) -> str | None:
        return self._interrupts.stop_reason or self._store.fault

    def stop(self, reason: str) -> None:
        self._interrupts.stop_reason = self._interrupts.stop_reason or reason

    def replay(self, earlier: Iterable[Evaluation]) -> None:
        """Readies all that is known for a new strategy, which did not make the requests that are still open."""
        self._answers = deque((each, None, None) for each in (*earlier, *self.ledger.evaluations))
        for pending in self._pending.values():
            pending.waiting = [(None, None)] if pending.counted else []

    def adopt(self, earlier: Iterable[Evaluation], told: bool = False) -> list[Evaluation]:
        """Takes over those of designs that it does not know yet, and returns them. Those `told` are this model's."""
        new = []
        for evaluation in earlier:
            if not self.index.same_as(evaluation):
                evaluation.number = self.index.next_number()
                # The study simulates its own start, from which limits in percent come.
                evaluation.phase = evaluation.phase if told else EARLIER
                self.index.add(evaluation)
                new.append(evaluation)
        self.ledger.told.update(each.number for each in new if told)
        if new:
            with self._interrupts.deferred():
                self._store.adopted(new)
                for evaluation in new:
                    self.ledger.add(evaluation)
            self._answers.extend((evaluation, None, None) for evaluation in new)
        return new

    def withdraw(self, failures: Iterable[Evaluation], cause: str) -> None:
        """Puts failures on record as uncounted. Their designs are run again, and their gradients when asked for."""
        with self._interrupts.deferred():
            if not (withdrawn := self.ledger.withdraw(failures, cause)):
                return
            self._store.withdrawn(withdrawn)
            for evaluation, _ in withdrawn:
                if evaluation.timing is None:
                    self.index.add(evaluation)
                    self.unstarted.append(evaluation)
                    self.paid -= 1

    def launch(
        self, evaluation: Evaluation, request: Request | None = None, ending: Ending | None = None
    ) -> None:
        if (known := self.ledger.encoding.space.known) and (name := known.broken(evaluation.variables)):
            raise StudyError(
                f'{evaluation.variables} breaks known constraint "{name}", and was not simulated.'
            )
        self.paid += 1
        with self._interrupts.deferred():
            self._store.started(evaluation, at_once=not self.overhead_bound)
        self._submit(PendingJob(evaluation, self._job(evaluation, evaluation.phase), [(request, ending)]))

    def launch_control(self, evaluation: Evaluation) -> None:
        """Runs a solved design again, outside the budget. One at a time."""
        self._submit(PendingJob(evaluation, replace(self._job(evaluation, CONTROL), number=_CONTROL_NUMBER)))

    def request(self, request: Request) -> bool:
        """Sees to it that the request gets its outcome. True if that took a new job."""
        encoding, x = self.ledger.encoding, request.x
        if request.in_solver:
            self._launch_block(request)
            return True
        if not encoding.admits(x):
            self._answers.append(Outcome(x, request=request))
            return False
        with self.index.lock:
            known = self.index.at(x, variables := encoding.decode(x))
            evaluation = known or self.index.new(variables, x, request.phase, request.origin)
        if known and request.repeat:
            evaluation = self.index.repeat(known, request.phase, request.origin)
        elif known:
            return self._follow_up(known, request)
        self.launch(evaluation, request)
        return True

    def outcomes(self) -> Iterator[Outcome]:
        """Those that are ready to be told."""
        while self._answers:
            if isinstance(answer := self._answers[0], Outcome):
                outcome = answer
            elif found := self.ledger.outcome(answer[0], None if answer[2] else answer[1]):
                outcome = replace(found, request=answer[1], ending=answer[2]) if answer[2] else found
                if self.ledger.scoring and not (found.failed or answer[2]):
                    outcome = self.penalties.apply(self.ledger.scoring, answer[0], found)
            else:
                return
            self._answers.popleft()
            yield outcome

    def collect(self, seconds: float) -> Iterator[tuple[PendingJob, Reply]]:
        """The jobs that have ended, after waiting up to `seconds` for the first reply."""
        for index in range(max(self._replies.qsize(), 1)):
            try:
                delivered = self._replies.get(block=seconds > 0 and index == 0, timeout=seconds)
            except Empty:
                return
            if isinstance(delivered, BaseException):
                raise delivered
            pending, reply = delivered
            if pending.recorded:
                with self._interrupts.deferred():
                    self._settle(pending, reply)
                self._answer(pending, reply)
                yield pending, reply
            elif self.stop_reason:
                del self._pending[pending.job.number]  # it stays pending in the store, for the next run
                self.paid -= pending.counted
            else:
                cause = str(reply.error).partition("\n")[0]
                logger.warning("Evaluation %d: %s Trying again.", pending.evaluation.number, cause)
                pending.job = replace(pending.job, attempt=pending.job.attempt + 1)
                self._submit(pending)

    def close(self) -> None:
        """Stops recording, and brings the ledger level with the store."""
        self._recorder.close()
        for pending in self._pending.values():
            if pending.counted and pending.recorded and pending.evaluation.timing:
                self.ledger.add(pending.evaluation)
        self._pending.clear()

    def _job(
        self, evaluation: Evaluation, phase: str, state: Any = None, block: IterationBlock | None = None
    ) -> Job:
        case = (evaluation.condition, evaluation.fidelity, evaluation.repeat)
        return Job(
            evaluation.number,
            evaluation.variables,
            self._needed,
            phase,
            state,
            1,
            self.workspace,
            block,
            *case,
        )

    def _follow_up(
        self, evaluation: Evaluation, request: Request | None, ending: Ending | None = None
    ) -> bool:
        pending = self._pending.get(evaluation.number)
        wants_gradient = request is not None and request.gradient and self._gradients
        if pending and (wants_gradient or pending.counted):
            pending.waiting.append((request, ending))
        elif evaluation.timing is None:
            self.unstarted.remove(evaluation)
            self.launch(evaluation, request, ending)
            return True
        elif wants_gradient and not (evaluation.failed or evaluation.differentiated):
            job = self._job(evaluation, "gradient", self._states.pop(evaluation.number, None))
            self._submit(PendingJob(evaluation, job, [(request, ending)]))
            return True
        else:
            self._answers.append((evaluation, request, ending))
        return False

    def _launch_block(self, request: Request) -> None:
        """Its design is known only when it ends, so it is never pending in the store."""
        start, block = plan_block(request, self.index.at(request.x), self.ledger)
        self.paid += 1
        evaluation = Evaluation(
            self.index.next_number(), start.variables, start.point, "refine", request.origin
        )
        job = self._job(evaluation, "refine", self._states.get(start.number), block)
        self._submit(PendingJob(evaluation, job, [(request, None)]))

    def _submit(self, pending: PendingJob) -> None:
        self._pending[pending.job.number] = pending
        try:
            future = self._backend.submit(pending.job)
        except (RuntimeError, OSError) as error:
            raise _broken(error) from error
        with self._interrupts.deferred():
            future.add_done_callback(partial(self._deliver, pending))

    def _deliver(self, pending: PendingJob, future: Future[Reply]) -> None:
        try:
            self._recorder.take(pending, reply := future.result(), stopping=bool(self.stop_reason))
        except BaseException as error:
            self._replies.put(_broken(error) if isinstance(error, Exception) else error)
        else:
            self._replies.put((pending, reply))

    def _settle(self, pending: PendingJob, reply: Reply) -> None:
        evaluation = pending.evaluation
        del self._pending[pending.job.number]
        self._usual_seconds += (1 - _MEMORY) * (reply.finished - reply.started - self._usual_seconds)
        if reply.warning and reply.warning not in self._warned:
            self._warned.add(reply.warning)
            logger.warning("%s", reply.warning)
        if evaluation.gradient_error and "gradient" not in self._warned:
            self._warned.add("gradient")
            cause = reply.traceback or evaluation.gradient_error
            logger.warning("A gradient failed, so finite differences stand in for it: %s", cause)
        if not pending.counted:
            return
        if evaluation.timing is None:  # a block that found no new design costs nothing
            self.paid -= 1
            self.index.release(evaluation.number)
            return
        self.ledger.add(evaluation)
        self._store.drop_pictures()
        if reply.state is not None and self._gradients:
            best = self.ledger.best.number if self.ledger.best else None
            self._states.keep(evaluation.number, reply.state, best, self._backend.capacity)

    def _answer(self, pending: PendingJob, reply: Reply) -> None:
        evaluation = pending.evaluation
        if pending.job.block:
            evaluation = self.index.same_as(evaluation) or evaluation
            stopped = Ending(evaluation.point, f"it ended at the last converged design: {reply.error}")
            ending = stopped if reply.ending is None or reply.error else reply.ending
            (asker, _), *others = pending.waiting
            pending.waiting = [(asker, ending if asker else None), *others]
        for request, end in pending.waiting:
            if end or not self.stop_reason:
                self._follow_up(evaluation, request, end)


def _broken(error: Exception) -> StudyError:
    if isinstance(error, StudyError):
        return error
    failure = StudyError(f"The workers can no longer be reached: {error!r}.")
    failure.__cause__ = error
    return failure
