"""Runs each condition of a design as a job of its own, so that a kill or a failure loses one only."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from ...results.evaluation import CONTROL, Evaluation
from ...simulation.composition import Composition, Solved
from ...simulation.job import Reply
from .recorder import PendingJob


@dataclass(eq=False)
class _Whole:
    """A design whose conditions are being run."""

    pending: PendingJob
    parts: dict[str, Evaluation]  # those that have a result
    out: int = 0  # waiting or running
    cut_short: bool = False
    last: tuple[str, Reply] | None = None  # the first to fail, or else any
    states: dict[str, Any] = field(default_factory=dict)
    pictures: dict[str, bytes] = field(default_factory=dict)
    replies: list[Reply] = field(default_factory=list)


class Parts:
    """Conditions wait here for a free worker, so that a stop, or the failure of one, spares the rest."""

    def __init__(self, composition: Composition) -> None:
        self._composition = composition
        self._wholes: dict[int, _Whole] = {}
        self.waiting: deque[PendingJob] = deque()

    def split(self, pending: PendingJob) -> None:
        """Conditions that have a result from an earlier try are not run again."""
        job, evaluation = pending.job, pending.evaluation
        kept = () if job.phase == CONTROL else evaluation.parts
        whole = _Whole(pending, {each.condition: each for each in kept if not each.failed})
        self._wholes[job.number] = whole
        for part in self._composition.split(job):
            known = whole.parts.get(part.condition)
            if known is None or (job.phase == "gradient" and known.gradients is None):
                asked = known or replace(evaluation.unstarted(), condition=part.condition, parts=())
                if job.phase == "gradient" and not known:  # of a design from a warm start
                    asked.responses = self._composition.parts_of(evaluation.responses)[part.condition]
                self.waiting.append(PendingJob(asked, part))
                whole.out += 1

    def ended(self, part: PendingJob, reply: Reply | None) -> None:
        """Without a reply the condition is left for the next run."""
        whole, condition = self._wholes[part.job.number], part.job.condition
        whole.out -= 1
        if reply is None:
            whole.cut_short = True
            return
        whole.parts[condition] = part.evaluation
        whole.replies.append(reply)
        if reply.state is not None:
            whole.states[condition] = reply.state
        if reply.pictures:
            whole.pictures[condition] = reply.pictures
        if not (whole.last and _fault(whole.last[1], part)):
            whole.last = (condition, reply)
        if _fault(reply, part):
            self._drop([each for each in self.waiting if each.job.number == part.job.number])

    def stop(self) -> None:
        self._drop(list(self.waiting))

    def _drop(self, parts: list[PendingJob]) -> None:
        for part in parts:
            self.waiting.remove(part)
            self.ended(part, None)

    def joined(self, first_design: bool) -> Iterator[tuple[PendingJob, Reply | None]]:
        """The designs with no condition left to wait for. There is no reply for one that a stop cut short."""
        for number in [number for number, whole in self._wholes.items() if not whole.out]:
            whole = self._wholes.pop(number)
            yield whole.pending, self._join(whole, first_design)

    def _join(self, whole: _Whole, first_design: bool) -> Reply | None:
        pending, cases = whole.pending, self._composition.cases
        job, (condition, last) = pending.job, whole.last or ("", Reply())
        parts = {name: whole.parts[name] for name in cases if name in whole.parts}
        # A condition from an earlier run may have had a response that was not finite, too.
        not_finite = len(whole.replies) < len(parts) or any(each.not_finite for each in whole.replies)
        last = replace(last, error=_fault(last, pending), not_finite=not_finite)
        if pending.counted:
            pending.evaluation.parts = tuple(parts.values())
        if whole.cut_short and not last.error:
            return None
        solved: dict[str, Solved] = dict(parts)
        reply = self._composition.join(job, solved, last, condition, first_design)
        timings = [timing for each in parts.values() if (timing := each.timing)]
        spans = whole.replies or timings
        reply.started = min((each.started for each in spans if each.started), default=0.0)
        reply.finished = max((each.finished for each in spans), default=0.0)
        reply.worker = last.worker or next((each.worker for each in timings), "")
        reply.warning = next(filter(None, (each.warning for each in whole.replies)), None)
        reply.state, reply.lost = whole.states or None, False
        likeliest = sorted(cases, key=lambda name: -cases[name].weight)
        reply.pictures = next((whole.pictures[name] for name in likeliest if name in whole.pictures), None)
        return reply


def _fault(reply: Reply, pending: PendingJob) -> str | None:
    """Beside values, a gradient that failed is no fault."""
    return reply.error or (reply.gradient_error if pending.job.phase == "gradient" else None)
