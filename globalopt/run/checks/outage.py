"""Tells failures that are the designs' from those of a licence server, a disk or a network that is down."""

import logging
import math
import statistics
import time
from collections import Counter, deque
from typing import NamedTuple

from ...results.evaluation import Evaluation
from ...results.ledger import Ledger
from ...tables.durations import duration_text
from ..dispatch.recorder import MAX_TRIES, PendingJob

logger = logging.getLogger(__name__)

# This many failures in a row call for a control run. A control that succeeds doubles the number, so where most
# designs fail, controls add at most 5% to the simulations.
_FIRST_STREAK, _LONGEST_STREAK = 5, 20
_LAST_STREAK = 3  # at the end of a run; for fewer, a control would cost about as much as it could win back
# The default patience, in simulations' lengths, and its limits in seconds.
_PATIENCE_LENGTHS, _LEAST_PATIENCE, _MOST_PATIENCE = 100, 20.0, 24 * 3600.0
# Waits grow from the first share of the patience to the second, which makes about 30 controls in all.
_FIRST_WAIT, _LONGEST_WAIT, _GROWTH = 1 / 1000, 1 / 20, 1.5
# Controls take turns among this many designs, in case one of them succeeded only by luck.
_CONTROL_DESIGNS = 3


class _Failure(NamedTuple):
    evaluation: Evaluation
    returned: float


class OutageWatch:
    """Follows the jobs as they end. `patience` is in seconds; None scales it by the simulations' length."""

    def __init__(self, ledger: Ledger, patience: float | None, retries: int) -> None:
        self._ledger, self._patience, self._retries = ledger, patience, retries
        self._streak, self._long_streak = 0.0, _FIRST_STREAK
        self._suspects: deque[_Failure] = deque()  # no success has begun since they ended
        for each in reversed(ledger.evaluations):  # the last run may have stopped before its control
            if not each.failed:
                break
            self._suspects.appendleft(_Failure(each, -math.inf))
        self._began: float | None = None  # the outage, if there is one
        self._ended = -math.inf  # the last one
        self._next_control = self._wait = 0.0
        self._failed_controls = 0
        self._withdrawals: Counter[int] = Counter()  # by evaluation number
        self.verdict: str | None = None  # why the run must stop

    @property
    def paused(self) -> bool:
        return self._began is not None

    @property
    def suspected(self) -> bool:
        """Whether a second streak has formed, before the control of the first has ended."""
        return self._streak >= 2 * self._long_streak and self._ledger.best is not None

    @property
    def seconds_to_control(self) -> float:
        """Until a control run is due; infinite if none is called for."""
        if self.paused:
            return max(self._next_control - time.monotonic(), 0.0)
        return 0.0 if self._streak >= self._long_streak and self._ledger.best else math.inf

    def check_before_end(self, by_strategy: bool) -> bool:
        """Calls for a control if the run is about to end on failures. A single one can end a refiner."""
        recent = [each.evaluation for each in self._suspects if each.returned > -math.inf]
        recent = [each for each in recent if not each.fidelity]
        refiner_ended = by_strategy and any(each.phase == "refine" or each.gradient_error for each in recent)
        if self._ledger.best and (refiner_ended or len(recent) >= _LAST_STREAK):
            self._streak = self._long_streak
        return self.seconds_to_control < math.inf

    def control_design(self) -> Evaluation:
        """A design that is known to succeed: one of the quickest."""
        successes = [each for each in self._ledger.evaluations if not each.failed]
        # A refiner's designs lie close together, often at the boundary of a failure region.
        successes.sort(key=lambda each: (each.phase == "refine", _seconds(each)))
        return successes[self._failed_controls % min(len(successes), _CONTROL_DESIGNS)]

    def job_ended(self, pending: PendingJob, failed: bool) -> list[Evaluation]:
        """Returns what to withdraw if the job failed in an outage."""
        if not failed:
            if not pending.job.fidelity:  # a stand-in may well work while the true simulation is down
                self._streak = 0
                self._clear(pending.submitted)
            return []
        self._suspects.append(_Failure(pending.evaluation, pending.returned))
        if self.paused or pending.submitted < self._ended:
            return self._to_withdraw(self._suspects.pop())
        self._streak += (1 + self._retries) * self._ledger.costs.share(pending.job.fidelity)
        return []

    def control_ended(self, pending: PendingJob) -> list[Evaluation]:
        """Returns what to withdraw if the control shows an outage."""
        control = pending.evaluation
        if control.failed:
            self._pause(control)
            suspects, self._suspects = self._suspects, deque()
            return self._to_withdraw(*suspects)
        if self._began is not None:
            logger.warning(
                "The simulation works again, after %s.", duration_text(pending.returned - self._began)
            )
            self._began, self._ended = None, pending.submitted
        elif self._streak:
            self._long_streak = min(2 * self._long_streak, _LONGEST_STREAK)
        self._clear(pending.submitted)
        self._streak = min(self._streak, len(self._suspects))  # it says nothing of failures since it began
        return []

    def _clear(self, submitted: float) -> None:
        while self._suspects and self._suspects[0].returned <= submitted:
            self._suspects.popleft()

    def _to_withdraw(self, *failures: _Failure) -> list[Evaluation]:
        """A design that fails in outage after outage may be their cause, so it is blamed in the end."""
        self._withdrawals.update(each.evaluation.number for each in failures)
        return [each for each, _ in failures if self._withdrawals[each.number] <= MAX_TRIES]

    def _pause(self, control: Evaluation) -> None:
        now, patience = time.monotonic(), self._patience
        if patience is None:
            usual = statistics.median(_seconds(each) for each in self._ledger.evaluations if not each.failed)
            patience = min(max(_PATIENCE_LENGTHS * usual, _LEAST_PATIENCE), _MOST_PATIENCE)
        self._failed_controls += 1
        cause = f"evaluation {control.number} succeeded before, and now fails: {control.error}"
        if self._began is None:
            self._began, self._wait = now, _FIRST_WAIT * min(patience, _MOST_PATIENCE)
            logger.warning(
                "The simulation is down, through no fault of the designs: %s\nPausing, and trying again for up to %s.",
                cause,
                duration_text(patience),
            )
        left = self._began + patience - now
        if left <= 0:
            self.verdict = (
                f"The simulation has been down for {duration_text(now - self._began)}, "
                f"through no fault of the designs: {cause}\n"
                "These failures cost no budget, and the same command runs them again. To wait longer, "
                "set outage_patience."
            )
        self._next_control = now + min(self._wait, left)
        self._wait = min(_GROWTH * self._wait, _LONGEST_WAIT * min(patience, _MOST_PATIENCE))


def _seconds(evaluation: Evaluation) -> float:
    return evaluation.timing.finished - evaluation.timing.started if evaluation.timing else 0.0
