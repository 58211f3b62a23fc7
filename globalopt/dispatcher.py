"""Turns requests into jobs and replies into stored evaluations, so that no design is simulated twice."""

import logging
import threading
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

import numpy as np

from .arrays import Vector
from .backend import Backend
from .errors import StudyError
from .evaluation import EARLIER, Evaluation, Timing
from .interrupts import Interrupts
from .routines import plan_leg
from .simulation.job import Job, Reply
from .store.writer import Store
from .strategy import Ending, Outcome, Request
from .variable import Value

logger = logging.getLogger(__name__)

# A process may die for reasons of its own, so a design is blamed only after this many tries.
MAX_TRIES = 3
_MIN_STATES = 64
# Simulations count as instant below this running mean. It gets there after 150 that take no time at all.
_INSTANT_SECONDS, _FIRST_GUESS_SECONDS, _MEMORY = 0.005, 0.1, 0.98

Key: TypeAlias = tuple[Value, ...]


@dataclass(eq=False)
class _Flight:
    evaluation: Evaluation
    job: Job
    waiting: list[Request | None] = field(default_factory=list)
    recorded: bool = False


class Dispatcher:
    """A reply is committed in whichever thread delivers it, so a strategy's thinking never delays that.

    All else happens in the driver's thread.
    """

    def __init__(self, store: Store, backend: Backend, interrupts: Interrupts, gradients: bool) -> None:
        self.ledger = store.contents.ledger
        self._store, self._backend, self._interrupts, self._gradients = store, backend, interrupts, gradients
        self._needed = self.ledger.formulation.responses
        self._known: dict[Key, Evaluation] = {}
        self._by_point: dict[bytes, Evaluation] = {}
        self._flights: dict[int, _Flight] = {}
        self._states: OrderedDict[int, Any] = OrderedDict()
        self._landed: SimpleQueue[tuple[_Flight, Reply] | BaseException] = SimpleQueue()
        self._answers: deque[tuple[Evaluation, Request | None] | Outcome] = deque()
        self._recording = threading.Lock()
        self._open = True
        self._warned = False
        self.workspace: Path | None = None
        self._last_number = 0
        self._usual_seconds = _FIRST_GUESS_SECONDS
        self.paid = len(self.ledger.evaluations)  # finished or running
        finished = [*self.ledger.earlier, *self.ledger.evaluations]
        self._answers.extend((evaluation, None) for evaluation in finished)
        self.unstarted = deque(store.contents.pending)  # in flight when the last run stopped
        for evaluation in (*finished, *self.unstarted):
            self._remember(evaluation)

    @property
    def running(self) -> int:
        return len(self._flights)

    @property
    def hurried(self) -> bool:
        """Whether simulations are so short that messages and commits are what the workers wait for."""
        return self._backend.queues and self._usual_seconds < _INSTANT_SECONDS

    @property
    def in_use(self) -> set[int]:
        """The evaluations that are running, or whose state is kept for a gradient."""
        return {*self._flights, *self._states}

    @property
    def stop_reason(self) -> str | None:
        return self._interrupts.stop_reason or self._store.fault

    def stop(self, reason: str) -> None:
        self._interrupts.stop_reason = self._interrupts.stop_reason or reason

    def find(self, point: Vector) -> Evaluation | None:
        return self._find(point, self.ledger.encoding.decode(point))

    def new(self, variables: dict[str, Value], point: Vector, phase: str, origin: str = "") -> Evaluation:
        evaluation = Evaluation(self._last_number + 1, variables, np.array(point, float), phase, origin)
        self._remember(evaluation)
        return evaluation

    def adopt(self, earlier: Iterable[Evaluation]) -> int:
        """Takes over those of designs that it does not know yet, and returns how many they are."""
        new = []
        for evaluation in earlier:
            if tuple(evaluation.variables.values()) not in self._known and not self.find(evaluation.point):
                evaluation.number = self._last_number + 1
                self._remember(evaluation)
                new.append(evaluation)
        if new:
            with self._interrupts.deferred():
                self._store.adopted(new)
                for evaluation in new:
                    self.ledger.add(evaluation)
            self._answers.extend((evaluation, None) for evaluation in new)
        return len(new)

    def launch(self, evaluation: Evaluation, request: Request | None = None) -> None:
        self.paid += 1
        with self._interrupts.deferred():
            self._store.started(evaluation, at_once=not self.hurried)
        job = Job(
            evaluation.number, evaluation.variables, self._needed, evaluation.phase, workspace=self.workspace
        )
        self._submit(_Flight(evaluation, job, [request]))

    def request(self, request: Request) -> bool:
        """Sees to it that the request gets its outcome. True if that took a new job."""
        encoding, x = self.ledger.encoding, request.x
        if request.routine:
            self._launch_leg(request)
            return True
        if not (np.array_equal(x, encoding.space.snap(x)) and encoding.space.admits(x)):
            self._answers.append(Outcome(x, request=request))
            return False
        evaluation = self._find(x, variables := encoding.decode(x))
        if evaluation is None:
            self.launch(self.new(variables, x, request.phase, request.origin), request)
            return True
        return self._follow_up(evaluation, request)

    def outcomes(self) -> Iterator[Outcome]:
        """Those that are ready to be told."""
        while self._answers:
            answer = self._answers[0]
            outcome = answer if isinstance(answer, Outcome) else self.ledger.outcome(*answer)
            if outcome is None:
                return
            self._answers.popleft()
            yield outcome

    def collect(self, patience: float) -> Iterator[tuple[Evaluation, Reply]]:
        """The simulations that have finished, after waiting up to `patience` seconds for the first reply."""
        for index in range(max(self._landed.qsize(), 1)):
            try:
                landed = self._landed.get(block=patience > 0 and index == 0, timeout=patience)
            except Empty:
                return
            if isinstance(landed, BaseException):
                raise landed
            flight, reply = landed
            if not flight.recorded and self.stop_reason:
                del self._flights[flight.job.number]  # it stays pending in the store, for the next run
                self.paid -= flight.job.phase != "gradient"
                continue
            if not flight.recorded:
                logger.warning("Evaluation %d: %s Trying again.", flight.job.number, reply.error)
                flight.job = replace(flight.job, attempt=flight.job.attempt + 1)
                self._submit(flight)
                continue
            if flight.job.leg:
                yield from self._end_leg(flight, reply)
                continue
            with self._interrupts.deferred():
                self._settle(flight, reply)
            if flight.job.phase != "gradient":
                yield flight.evaluation, reply
            for request in () if self.stop_reason else flight.waiting:
                self._follow_up(flight.evaluation, request)

    def close(self) -> None:
        """Stops recording, and brings the ledger level with the store."""
        with self._recording:
            self._open = False
        for flight in self._flights.values():
            if flight.job.phase != "gradient" and flight.recorded and flight.evaluation.timing:
                self.ledger.add(flight.evaluation)
        self._flights.clear()

    def _find(self, point: Vector, variables: dict[str, Value]) -> Evaluation | None:
        # Decoding rounds, so a start design is only found by its own point.
        return self._by_point.get(point.tobytes()) or self._known.get(tuple(variables.values()))

    def _remember(self, evaluation: Evaluation) -> None:
        self._known[tuple(evaluation.variables.values())] = evaluation
        self._last_number = max(self._last_number, evaluation.number)
        if evaluation.phase == "start" or evaluation.origin == EARLIER:
            self._by_point[evaluation.point.tobytes()] = evaluation

    def _follow_up(self, evaluation: Evaluation, request: Request | None) -> bool:
        flight = self._flights.get(evaluation.number)
        wants_gradient = request is not None and request.gradient and self._gradients
        if flight and (wants_gradient or flight.job.phase != "gradient"):
            flight.waiting.append(request)
        elif evaluation.timing is None:
            self.unstarted.remove(evaluation)
            self.launch(evaluation, request)
            return True
        elif wants_gradient and not (evaluation.failed or evaluation.differentiated):
            state = self._states.pop(evaluation.number, None)
            job = Job(
                evaluation.number, evaluation.variables, self._needed, "gradient", state, 1, self.workspace
            )
            self._submit(_Flight(evaluation, job, [request]))
            return True
        else:
            self._answers.append((evaluation, request))
        return False

    def _launch_leg(self, request: Request) -> None:
        """Its design is known only when it lands, so it is never pending in the store."""
        start, leg = plan_leg(request, self.find(request.x), self.ledger)
        self.paid += 1
        number = self._last_number = self._last_number + 1
        job = Job(number, start.variables, self._needed, "refine", self._states.get(start.number), leg=leg)
        self._submit(_Flight(Evaluation(number, {}, start.point, "refine", request.origin), job, [request]))

    def _end_leg(self, flight: _Flight, reply: Reply) -> Iterator[tuple[Evaluation, Reply]]:
        """A leg that found no new design is answered with its start, and costs nothing."""
        evaluation, ending = flight.evaluation, reply.ending
        with self._interrupts.deferred():
            if evaluation.timing:
                self._remember(evaluation)
                self._settle(flight, reply)
            else:
                del self._flights[evaluation.number]
                self.paid -= 1
                self._last_number -= self._last_number == evaluation.number
        reached = evaluation if evaluation.timing else self._known[tuple(flight.job.variables.values())]
        if ending is None or reply.error:
            ending = Ending(reached.point, f"it ended at the last converged design: {reply.error}")
        if outcome := self.ledger.outcome(reached):
            self._answers.append(replace(outcome, request=flight.waiting[0], ending=ending))
        if evaluation.timing:
            yield evaluation, reply

    def _submit(self, flight: _Flight) -> None:
        self._flights[flight.job.number] = flight
        try:
            future = self._backend.submit(flight.job)
        except (RuntimeError, OSError) as error:
            raise _broken(error) from error
        with self._interrupts.deferred():
            future.add_done_callback(partial(self._land, flight))

    def _land(self, flight: _Flight, future: Future[Reply]) -> None:
        try:
            reply = future.result()
            with self._recording:
                # The end of a batch job kills simulations too, which is no fault of their designs.
                blamed = flight.job.attempt >= MAX_TRIES and not self.stop_reason
                if self._open and (blamed or not reply.lost):
                    self._record(flight, reply)
                    flight.recorded = True
        except BaseException as error:
            self._landed.put(_broken(error) if isinstance(error, Exception) else error)
        else:
            self._landed.put((flight, reply))

    def _record(self, flight: _Flight, reply: Reply) -> None:
        evaluation, timing = flight.evaluation, Timing(reply.worker, reply.started, reply.finished)
        if flight.job.phase == "gradient":
            evaluation.gradients, evaluation.gradient_timing = reply.gradients, timing
            evaluation.gradient_error = reply.error or reply.gradient_error
            self._store.differentiated(evaluation)
            return
        if flight.job.leg:
            if reply.error or not (reply.ending and reply.responses):
                return
            evaluation.point = reply.ending.x
            evaluation.variables = self.ledger.encoding.decode(reply.ending.x)
        evaluation.responses = reply.responses or {}
        evaluation.error, evaluation.traceback = reply.error or self._shape_fault(reply), reply.traceback
        evaluation.gradients, evaluation.gradient_error = reply.gradients, reply.gradient_error
        evaluation.timing = timing
        self._store.finished(evaluation)
        if reply.pictures and self.ledger.may_be_shown(evaluation):
            evaluation.pictures = reply.pictures
            self._store.pictured(evaluation)

    def _shape_fault(self, reply: Reply) -> str | None:
        """The objective must be one number, and an array response must keep the length that it first had."""
        shape = self.ledger.shape_of(reply.responses or {})
        if shape[0] > 1 and self.ledger.formulation.objective.goal != "least_squares":
            reply.returned = tuple(reply.responses or ())
            return f'The objective "{self._needed[0]}" holds {shape[0]} numbers.'
        self.ledger.shape = self.ledger.shape or shape
        for name, size, expected in zip(self._needed, shape, self.ledger.shape, strict=True):
            if size != expected:
                return f'Response "{name}" changed its shape: it has {size or 1} values, not {expected or 1}.'
        return None

    def _settle(self, flight: _Flight, reply: Reply) -> None:
        evaluation = flight.evaluation
        del self._flights[evaluation.number]
        self._usual_seconds += (1 - _MEMORY) * (reply.finished - reply.started - self._usual_seconds)
        if evaluation.gradient_error and not self._warned:
            self._warned = True
            cause = reply.traceback or evaluation.gradient_error
            logger.warning("A gradient failed, so finite differences stand in for it: %s", cause)
        if flight.job.phase == "gradient":
            return
        self.ledger.add(evaluation)
        self._store.drop_pictures()
        if reply.state is not None and self._gradients:
            self._keep_state(evaluation, reply.state)

    def _keep_state(self, evaluation: Evaluation, state: Any) -> None:
        """Of recent designs and the best one: those are where a gradient is asked for."""
        self._states[evaluation.number] = state
        if self.ledger.best and self.ledger.best.number in self._states:
            self._states.move_to_end(self.ledger.best.number)
        while len(self._states) > max(_MIN_STATES, 2 * self._backend.capacity):
            self._states.popitem(last=False)


def _broken(error: Exception) -> StudyError:
    if isinstance(error, StudyError):
        return error
    failure = StudyError(f"The workers can no longer be reached: {error!r}.")
    failure.__cause__ = error
    return failure
