"""Control runs: solved designs that are simulated again, outside the budget, to test the simulation itself."""

import math

from ..errors import InputError, StudyError
from ..results.evaluation import CONTROL, OUTAGE, Evaluation
from ..simulation.job import Reply
from .checks.model_check import ModelCheck
from .checks.outage import OutageWatch
from .dispatch.dispatcher import Dispatcher
from .dispatch.recorder import PendingJob


class Controls:
    """Serves the watch for outages and, on a resume, the check of the model."""

    def __init__(self, dispatcher: Dispatcher, watch: OutageWatch, check: ModelCheck | None) -> None:
        self._dispatcher, self._watch, self._check = dispatcher, watch, check
        self._running: Evaluation | None = None
        self.error: Exception | None = None  # to raise once what is running has ended

    @property
    def holding(self) -> bool:
        """Whether nothing but a control may start."""
        return self._watch.paused or self._watch.suspected or self._wanted is not None

    @property
    def seconds_to_next(self) -> float:
        if self._running or self._dispatcher.stop_reason:
            return math.inf
        return 0.0 if self._wanted and not self._watch.paused else self._watch.seconds_to_control

    def start(self) -> bool:
        """Launches a control if one is due."""
        if self.seconds_to_next > 0:
            return False
        wanted = None if self._watch.paused else self._wanted
        self._running = wanted or self._watch.control_design()
        self._dispatcher.launch_control(self._running)
        return True

    def check_before_end(self, by_strategy: bool) -> bool:
        """Whether the run has to wait for a control before it ends."""
        return not self._dispatcher.stop_reason and self._watch.check_before_end(by_strategy)

    def job_ended(self, pending: PendingJob, reply: Reply) -> bool:
        """Returns whether failures were withdrawn, which a strategy may have been told of."""
        if pending.job.phase == CONTROL:
            stored, self._running = self._running, None
            failures = self._watch.control_ended(pending)
            if stored and self._check and self._wanted and not pending.evaluation.failed:
                self._check.control_ended(stored, pending.evaluation)
        else:
            failures = self._watch.job_ended(pending, reply.error is not None)
        self._dispatcher.withdraw(failures, OUTAGE)
        if self._watch.verdict:
            self.error = StudyError(self._watch.verdict)
        elif self._check and self._check.verdict:
            self.error = InputError(self._check.verdict)
        if self.error:
            self._dispatcher.stop("stopped by an error")
        return bool(failures)

    @property
    def _wanted(self) -> Evaluation | None:
        return self._check.next_design if self._check else None
