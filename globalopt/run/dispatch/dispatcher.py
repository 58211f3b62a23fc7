"""Turns requests into jobs, and replies into outcomes."""

import logging
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from ...errors import StudyError
from ...problem.formulation import members
from ...results.costs import total
from ...results.evaluation import CONTROL, EARLIER, Evaluation
from ...simulation.in_solver import IterationBlock, plan_block
from ...simulation.job import Job, Reply
from ...simulation.problem import Problem
from ...store.writer import Store
from ...strategy.base import Ending, Outcome, Request
from ..backend import Backend
from ..interrupts import Interrupts
from .index import DesignIndex
from .parts import Parts
from .penalties import PenaltyFilter
from .recorder import PendingJob, Recorder
from .states import StateCache

logger = logging.getLogger(__name__)

# Simulations count as instant below this running mean. It gets there after 150 that take no time at all.
_INSTANT_SECONDS, _FIRST_GUESS_SECONDS, _MEMORY = 0.005, 0.1, 0.98
_GATHER_SECONDS = 0.02
# A control run has this number, so that it overwrites no evaluation's folder.
_CONTROL_NUMBER = 0


class Dispatcher:
    """The recorder commits a reply in the thread that delivers it, so the optimizer's overhead never delays that.

    All else happens in the coordinator's main thread, which also commits instant simulations, in groups.
    """

    def __init__(
        self, store: Store, backend: Backend, interrupts: Interrupts, problem: Problem, retries: int = 0
    ) -> None:
        self.ledger = ledger = store.contents.ledger
        self.unstarted = deque(  # to be launched before anything new
            each for each in store.contents.pending if each.fidelity in problem._variants
        )
        self.index = DesignIndex(ledger.encoding, [*ledger.earlier, *ledger.counted, *store.contents.pending])
        self.fidelities = {""}  # those whose outcomes the strategy is told
        self.workspace: Path | None = None
        self._store, self._backend, self._interrupts, self._problem = store, backend, interrupts, problem
        self._composition = composition = problem._composition
        self._recorder = Recorder(store, self.index, retries, composition.splits)
        self._parts = Parts(composition)
        self._unsettled: Counter[str] = Counter()  # running evaluations, by fidelity
        self._pending: dict[int, PendingJob] = {}
        self._states, self.penalties = StateCache(), PenaltyFilter()
        self._replies: SimpleQueue[tuple[PendingJob, Reply] | BaseException] = SimpleQueue()
        self._answers: deque[tuple[Evaluation, Request | None, Ending | None] | Outcome] = deque()
        self._warned: set[str] = set()
        self._usual_seconds, self._flushed = _FIRST_GUESS_SECONDS, 0.0

    @property
    def running(self) -> int:
        return len(self._pending)

    @property
    def busy(self) -> int:
        """The number of jobs that are with workers."""
        return self._parts.running if self._composition.splits else self.running

    @property
    def paid(self) -> float:
        """The cost of what is finished or running, in true simulations."""
        costs = self.ledger.costs
        running = {name: count * costs.of_design(name) for name, count in self._unsettled.items()}
        return costs.spent + total(running)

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
        self._answers = deque((each, None, None) for each in (*earlier, *self.ledger.counted))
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

    def launch(
        self, evaluation: Evaluation, request: Request | None = None, ending: Ending | None = None
    ) -> None:
        if (known := self.ledger.encoding.space.known) and (name := known.broken(evaluation.variables)):
            raise StudyError(
                f'{evaluation.variables} breaks known constraint "{name}", and was not simulated.'
            )
        with self._interrupts.deferred():
            self._store.started(evaluation, at_once=not self.overhead_bound)
        self._start(PendingJob(evaluation, self._job(evaluation, evaluation.phase), [(request, ending)]))

    def launch_control(self, evaluation: Evaluation) -> None:
        """Runs a solved design again, outside the budget. One at a time."""
        self._start(PendingJob(evaluation, replace(self._job(evaluation, CONTROL), number=_CONTROL_NUMBER)))

    def launch_part(self) -> bool:
        """Sends off one condition of a design that has begun, if any is waiting."""
        if not self._parts.waiting:
            return False
        self._parts.running += 1
        self._submit(self._parts.waiting.popleft())
        return True

    def request(self, request: Request) -> bool:
        """Sees to it that the request gets its outcome. True if that took a new job."""
        encoding, x, fidelity = self.ledger.encoding, request.x, request.fidelity
        if request.in_solver:
            self._launch_block(request)
            return True
        if not encoding.admits(x):
            self._answers.append(Outcome(x, request=request, fidelity=fidelity))
            return False
        with self.index.lock:
            known = self.index.at(x, variables := self.index.design_at(x), fidelity)
            evaluation = known or self.index.new(variables, x, request.phase, request.origin, fidelity)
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
            elif answer[0].fidelity not in self.fidelities:
                self._answers.popleft()
                continue
            elif found := self.ledger.outcome(answer[0], None if answer[2] else answer[1]):
                outcome = replace(found, request=answer[1], ending=answer[2]) if answer[2] else found
                if self.ledger.scoring and not (
                    found.failed or answer[2] or self.ledger.formulation.explores
                ):
                    outcome = self.penalties.apply(self.ledger.scoring, answer[0], found)
            else:
                return
            self._answers.popleft()
            yield outcome

    def collect(self, seconds: float) -> Iterator[tuple[PendingJob, Reply]]:
        """The jobs that have ended, after waiting up to `seconds` for the first reply."""
        for pending, reply in self._ended(seconds):
            if reply is None:
                self._forget(pending)  # it stays pending in the store, for the next run
                continue
            with self._interrupts.deferred():
                self._settle(pending, reply)
            self._answer(pending, reply)
            yield pending, reply

    def close(self) -> None:
        """Stops recording, and brings the ledger level with the store."""
        self._recorder.close()
        for pending in self._pending.values():
            if pending.counted and pending.recorded and pending.evaluation.timing:
                self.ledger.add(pending.evaluation)
        self._pending.clear()
        self._unsettled.clear()

    def _ended(self, seconds: float) -> Iterator[tuple[PendingJob, Reply | None]]:
        """There is no reply for a job that a stop cut short."""
        # While there is more to ask, instant replies gather, so that one commit takes many.
        gathering = self.overhead_bound and not seconds and time.monotonic() - self._flushed < _GATHER_SECONDS
        for index in range(0 if gathering else max(self._replies.qsize(), 1)):
            try:
                delivered = self._replies.get(block=seconds > 0 and index == 0, timeout=seconds)
            except Empty:
                break
            if isinstance(delivered, BaseException):
                raise delivered
            if index == 0:  # all that are taken here had arrived by now
                with self._interrupts.deferred():
                    self._store.flush()
                self._flushed = time.monotonic()
            pending, reply = delivered
            self._usual_seconds += (1 - _MEMORY) * (reply.finished - reply.started - self._usual_seconds)
            if not (pending.recorded or self.stop_reason):
                cause = str(reply.error).partition("\n")[0]
                logger.warning("Evaluation %d: %s Trying again.", pending.evaluation.number, cause)
                pending.job = replace(pending.job, attempt=pending.job.attempt + 1)
                self._submit(pending)
            elif pending.job.condition:
                self._parts.ended(pending, reply if pending.recorded else None)
                self._parts.running -= 1
            else:
                yield pending, reply if pending.recorded else None
        if self.stop_reason:
            self._parts.stop()
        for pending, joined in self._parts.joined(first_design=not self.ledger.shape):
            if joined is not None:
                with self._interrupts.deferred():
                    self._recorder.take(pending, joined, stopping=False)
            yield pending, joined

    def _job(
        self, evaluation: Evaluation, phase: str, state: Any = None, block: IterationBlock | None = None
    ) -> Job:
        case = (evaluation.condition, evaluation.fidelity, evaluation.repeat)
        formulation, stand_in = self.ledger.formulation, self._problem._fidelities.get(evaluation.fidelity)
        needed = formulation.responses
        if stand_in and phase == "gradient":
            needed = tuple(name for name in needed if members(name, evaluation.responses))
        elif stand_in:  # it may lack what only the constraints use
            needed = tuple(each.response for each in formulation.objectives)
        asked = (evaluation.number, evaluation.variables, needed, phase, state, 1, self.workspace, block)
        return Job(*asked, *case, timeout=stand_in.timeout if stand_in else None)

    def _follow_up(
        self, evaluation: Evaluation, request: Request | None, ending: Ending | None = None
    ) -> bool:
        pending = self._pending.get(evaluation.number)
        wants_gradient = (
            request is not None and request.gradient and self._problem._has_gradients(evaluation.fidelity)
        )
        if pending and (wants_gradient or pending.counted):
            pending.waiting.append((request, ending))
        elif evaluation.timing is None:
            self.unstarted.remove(evaluation)
            self.launch(evaluation, request, ending)
            return True
        elif wants_gradient and not (evaluation.failed or evaluation.differentiated):
            job = self._job(evaluation, "gradient", self._states.pop(evaluation.number, None))
            self._start(PendingJob(evaluation, job, [(request, ending)]))
            return True
        else:
            self._answers.append((evaluation, request, ending))
        return False

    def _launch_block(self, request: Request) -> None:
        """Its design is known only when it ends, so it is never pending in the store."""
        start, block = plan_block(request, self.index.at(request.x), self.ledger)
        evaluation = Evaluation(
            self.index.next_number(), start.variables, start.point, "refine", request.origin
        )
        job = self._job(evaluation, "refine", self._states.get(start.number), block)
        self._start(PendingJob(evaluation, job, [(request, None)]))

    def _start(self, pending: PendingJob) -> None:
        self._pending[pending.job.number] = pending
        self._unsettled[pending.job.fidelity] += pending.counted
        if self._composition.splits:
            self._parts.split(pending)
        else:
            self._submit(pending)

    def _forget(self, pending: PendingJob) -> None:
        del self._pending[pending.job.number]
        self._unsettled[pending.job.fidelity] -= pending.counted

    def _submit(self, pending: PendingJob) -> None:
        try:
            future = self._backend.submit(self._composition.sent(pending.job))
        except (RuntimeError, OSError) as error:
            raise _broken(error) from error
        with self._interrupts.deferred():
            future.add_done_callback(partial(self._deliver, pending))

    def _deliver(self, pending: PendingJob, future: Future[Reply]) -> None:
        try:
            known, first_design = pending.evaluation.responses, not self.ledger.shape
            reply = self._composition.received(pending.job, future.result(), known, first_design)
            instant = self.overhead_bound and reply.finished - reply.started < _INSTANT_SECONDS
            self._recorder.take(pending, reply, stopping=bool(self.stop_reason), at_once=not instant)
        except BaseException as error:
            self._replies.put(_broken(error) if isinstance(error, Exception) else error)
        else:
            self._replies.put((pending, reply))

    def _settle(self, pending: PendingJob, reply: Reply) -> None:
        evaluation = pending.evaluation
        self._forget(pending)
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
            self.index.release(evaluation.number)
            return
        self.ledger.add(evaluation)
        self._store.drop_pictures()
        if reply.state is not None and self._problem._has_gradients(evaluation.fidelity):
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
