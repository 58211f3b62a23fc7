"""Turns requests into jobs, and replies into outcomes."""

import logging
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import StudyError
from ...problem.formulation import members
from ...results.costs import total
from ...results.evaluation import ADDED, CONTROL, EARLIER, RETRIED, Evaluation
from ...simulation.in_solver import IterationBlock, plan_block, runs_in_solver
from ...simulation.job import Job, Reply
from ...simulation.problem import Problem
from ...store.writer import Store
from ...strategy.base import Ending, Outcome, Request
from ..backend import Backend
from ..interrupts import Interrupts
from .index import DesignIndex
from .penalties import PenaltyFilter
from .recorder import PendingJob, Recorder
from .states import StateCache
from .transport import Transport

logger = logging.getLogger(__name__)

# A control run has this number, so that it overwrites no evaluation's folder.
_CONTROL_NUMBER = 0


class Dispatcher:
    """Keeps what is asked for, what is running and what is ready to be told. Its `transport` runs the jobs."""

    def __init__(
        self, store: Store, backend: Backend, interrupts: Interrupts, problem: Problem, retries: int = 0
    ) -> None:
        self.ledger = ledger = store.contents.ledger
        self.unstarted = deque(  # to be launched before anything new
            each for each in store.contents.pending if each.fidelity in problem._variants
        )
        self.index = DesignIndex(ledger.encoding, [*ledger.earlier, *ledger.counted, *store.contents.pending])
        self.fidelities = {""}  # those whose outcomes the strategy is told
        self._retried: set[int] = set()  # the numbers of failures that the user wants run again
        self.workspace: Path | None = None
        self._store, self._backend, self._interrupts, self._problem = store, backend, interrupts, problem
        recorder = Recorder(store, self.index, retries, problem._composition.splits)
        self.transport = Transport(store, backend, interrupts, problem._composition, recorder)
        self._unsettled: Counter[str] = Counter()  # running evaluations, by fidelity
        self._pending: dict[int, PendingJob] = {}
        self._states, self.penalties = StateCache(), PenaltyFilter()
        self._answers: deque[tuple[Evaluation, Request | None, Ending | None] | Outcome] = deque()
        self._warned: set[str] = set()

    @property
    def running(self) -> int:
        return len(self._pending)

    @property
    def paid(self) -> float:
        """The cost of what is finished or running, in true simulations."""
        costs = self.ledger.costs
        running = {name: count * costs.of_design(name) for name, count in self._unsettled.items()}
        return costs.spent + total(running)

    @property
    def in_use(self) -> set[int]:
        """The evaluations that are running, or whose state is kept for a gradient."""
        return {*self._pending, *self._states}

    @property
    def stop_reason(self) -> str | None:
        return self.transport.stop_reason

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
                number = self.index.next_number()
                for each in (evaluation, *evaluation.parts):
                    each.number = number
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
                    self._retried.update([evaluation.number] if cause == RETRIED else [])

    def next_unstarted(self, only_the_users: bool) -> Evaluation | None:
        """The user's are those that were added, or are failures to be run again."""
        users = (each for each in self.unstarted if each.origin == ADDED or each.number in self._retried)
        return next(users if only_the_users else iter(self.unstarted), None)

    def launch(
        self, evaluation: Evaluation, request: Request | None = None, ending: Ending | None = None
    ) -> None:
        if (known := self.ledger.encoding.space.known) and (name := known.broken(evaluation.variables)):
            raise StudyError(
                f'{evaluation.variables} breaks known constraint "{name}", and was not simulated.'
            )
        with self._interrupts.deferred():
            self._store.started(evaluation, at_once=not self.transport.overhead_bound)
        self._start(PendingJob(evaluation, self._job(evaluation, evaluation.phase), [(request, ending)]))

    def launch_control(self, evaluation: Evaluation) -> None:
        """Runs a solved design again, outside the budget. One at a time."""
        self._start(PendingJob(evaluation, replace(self._job(evaluation, CONTROL), number=_CONTROL_NUMBER)))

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
        for pending, reply in self.transport.ended(seconds):
            if reply is None:
                self._forget(pending)  # it stays pending in the store, for the next run
                continue
            with self._interrupts.deferred():
                self._settle(pending, reply)
            self._answer(pending, reply)
            yield pending, reply

    def close(self) -> None:
        """Stops recording, and brings the ledger level with the store."""
        self.transport.close()
        for pending in self._pending.values():
            if pending.counted and pending.recorded and pending.evaluation.timing:
                self.ledger.add(pending.evaluation)
        self._pending.clear()
        self._unsettled.clear()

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
            # A Hessian may follow, from the same state.
            fetch = self._states.get if runs_in_solver(self._problem.simulation) else self._states.pop
            job = self._job(evaluation, "gradient", fetch(evaluation.number, None))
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
        self.transport.start(pending)

    def _forget(self, pending: PendingJob) -> None:
        del self._pending[pending.job.number]
        self._unsettled[pending.job.fidelity] -= pending.counted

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
