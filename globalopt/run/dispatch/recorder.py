"""Validates a worker's reply and commits it, in whichever thread delivers it."""

import threading
import time
from dataclasses import dataclass, field, replace

from ...results.evaluation import CONTROL, RETRIED, Evaluation, Timing
from ...simulation.job import Job, Reply
from ...store.writer import Store
from ...strategy.base import Ending, Request
from .index import DesignIndex

# A process may die for reasons of its own, so a design is blamed only after this many tries.
MAX_TRIES = 3


@dataclass(eq=False)
class PendingJob:
    """A job that is out with a worker. Times are the coordinator's, since workers' clocks may differ."""

    evaluation: Evaluation
    job: Job
    waiting: list[tuple[Request | None, Ending | None]] = field(default_factory=list)  # for its outcome
    recorded: bool = False
    submitted: float = field(default_factory=time.monotonic)
    returned: float = 0.0

    @property
    def counted(self) -> bool:
        """Whether it is charged to the budget."""
        return self.job.phase not in ("gradient", CONTROL)


class Recorder:
    """A failure is recorded once it has had `retries` more tries. With conditions, each has its own tries."""

    def __init__(self, store: Store, index: DesignIndex, retries: int, splits: bool = False) -> None:
        self._splits = splits
        self._store, self._index, self._retries = store, index, retries
        self._ledger = store.contents.ledger
        self._lock = threading.Lock()
        self._open = True

    def close(self) -> None:
        with self._lock:
            self._open = False
            self._store.flush()

    def take(self, pending: PendingJob, reply: Reply, stopping: bool, at_once: bool = True) -> None:
        """Sets `pending.recorded`, unless the job is to be run again. Unless `at_once`, values await a flush."""
        pending.returned = time.monotonic()
        if (block := pending.job.block) and (window := block.method.window) and (ending := reply.ending):
            moved = (ending.x != block.point).any()
            ending.x = window.outward(ending.x) if moved else pending.evaluation.point
        tries = max(1 + self._retries, MAX_TRIES if reply.lost else 1)
        # Once a design has succeeded, a response that is missing is a failure like any other.
        hopeless = reply.mistake and not self._ledger.usable
        joined = self._splits and not pending.job.condition
        again = reply.error is not None and pending.job.attempt < tries and not (hopeless or joined)
        with self._lock:
            # The end of a batch job kills simulations too, which is no fault of their designs.
            if not self._open or (reply.lost and stopping):
                return
            if again:
                self._uncounted(pending, reply, RETRIED)
                return
            if pending.job.condition:
                self._part(pending, reply)
            elif pending.job.phase == CONTROL:
                pending.evaluation = self._uncounted(pending, reply, CONTROL)
            elif pending.job.phase == "gradient":
                self._gradient(pending.evaluation, reply)
            elif not pending.job.block or self._is_new_design(pending.evaluation, reply):
                self._values(pending.evaluation, reply, at_once)
            pending.recorded = True

    def _uncounted(self, pending: PendingJob, reply: Reply, cause: str) -> Evaluation:
        asked = pending.evaluation
        record = asked.unstarted()
        record = replace(
            record, phase=cause, responses=reply.responses or {}, timing=_timing(reply), parts=()
        )
        record.error, record.traceback = reply.error, reply.traceback
        self._store.uncounted(record)
        self._ledger.uncounted.append(record)
        return record

    def _part(self, pending: PendingJob, reply: Reply) -> None:
        """A gradient that fails is noted with the design, and asked for again only where it is missing."""
        part, phase = pending.evaluation, pending.job.phase
        part.gradients = reply.gradients
        if phase == "gradient":
            part.gradient_timing = _timing(reply)
        else:
            part.responses, part.timing = reply.responses or {}, _timing(reply)
            part.error, part.traceback = reply.error, reply.traceback
        if phase != CONTROL and part.timing:
            self._store.part_finished(part)

    def _gradient(self, evaluation: Evaluation, reply: Reply) -> None:
        evaluation.gradients, evaluation.gradient_timing = reply.gradients, _timing(reply)
        evaluation.gradient_error = reply.error or reply.gradient_error
        self._store.differentiated(evaluation)

    def _is_new_design(self, evaluation: Evaluation, reply: Reply) -> bool:
        """Moves the evaluation to where a block of one-shot iterations ended."""
        if reply.error or not (reply.ending and reply.responses):
            return False
        evaluation.point = reply.ending.x
        evaluation.variables = self._ledger.encoding.decode(reply.ending.x)
        with self._index.lock:
            if self._index.same_as(evaluation):
                return False
            self._index.add(evaluation)
        return True

    def _values(self, evaluation: Evaluation, reply: Reply, at_once: bool) -> None:
        evaluation.responses = reply.responses or {}
        evaluation.error, evaluation.traceback = reply.error, reply.traceback
        if not reply.error:
            evaluation.error = self._shape_fault(reply, true=not evaluation.fidelity)
        evaluation.gradients, evaluation.gradient_error = reply.gradients, reply.gradient_error
        evaluation.timing = _timing(reply)
        self._store.finished(evaluation, at_once)
        if reply.pictures and not evaluation.fidelity and self._ledger.may_be_shown(evaluation):
            evaluation.pictures = reply.pictures
            self._store.pictured(evaluation)

    def _shape_fault(self, reply: Reply, true: bool) -> str | None:
        """The objective must be one number, and a `true` simulation's arrays must keep their first lengths."""
        ledger, needed = self._ledger, self._ledger.formulation.responses
        if ledger.formulation.explores and not reply.responses:
            return "The simulation returned no finite number."
        shape = ledger.shape_of(reply.responses or {})
        for objective, size in zip(ledger.formulation.objectives, shape, strict=False):
            if size > 1 and objective.goal != "least_squares":
                reply.returned = tuple(reply.responses or ())
                return f'The objective "{objective.response}" holds {size} numbers.'
        if not true:
            return None
        ledger.shape = ledger.shape or shape
        for name, size, expected in zip(needed, shape, ledger.shape, strict=True):
            if size != expected:
                return f'Response "{name}" changed its shape: it has {size or 1} values, not {expected or 1}.'
        return None


def _timing(reply: Reply) -> Timing:
    return Timing(reply.worker, reply.started, reply.finished)
