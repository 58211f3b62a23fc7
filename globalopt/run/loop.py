"""The one loop: ask, run, store, tell."""

import logging
import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from threadpoolctl import ThreadpoolController

from ..arrays import Vector
from ..errors import InputError, StudyError
from ..problem.formulation import Formulation
from ..results.evaluation import Evaluation, LocalOptimum
from ..results.result import RUNNING, Result
from ..simulation.job import Reply
from ..store.writer import Store
from ..strategy.base import Strategy
from .backend import Backend
from .checks.warm_start import WARM_START, WarmStart
from .controls import Controls
from .dispatch.dispatcher import Dispatcher
from .steering import Steering

logger = logging.getLogger(__name__)

_TICK_SECONDS = 0.2
_SAVE_SECONDS = 2.0
_REMINDER_SECONDS = 30.0
_MAX_QUEUED = 16  # for each worker
_STAND_IN_FAILURES = 3
# Optima closer than this on every axis of the unit box are the same one.
_SAME_OPTIMUM = 1e-3


@dataclass(frozen=True)
class Progress:
    """The state of a run just after a simulation finished.

    Attributes
    ----------
    latest : Evaluation
        The one that finished.
    best : Evaluation or None
    evaluations, failed, running, budget : int
        The numbers of true evaluations that are finished and that failed, of those running, and the budget.
    spent : float
        How much of the budget is used. It differs from `evaluations` with conditions or fidelities.
    """

    latest: Evaluation
    best: Evaluation | None
    evaluations: int
    failed: int
    running: int
    budget: int
    spent: float = 0


@dataclass(eq=False)
class Loop:
    """`build` makes the strategy, from a start (None for the problem's) and the number of earlier evaluations.
    It is made again whenever what it was told no longer holds. Without `controls`, the user judges the simulation.
    """

    build: Callable[[Vector | None, int], Strategy]
    dispatcher: Dispatcher
    backend: Backend
    store: Store
    budget: int
    max_initial_failures: int
    callback: Callable[[Progress], object] | None = None
    tidy: Callable[[Collection[int], bool], None] = lambda in_use, ended: None
    controls: Controls | None = None
    rule_met: Callable[[], str | None] = lambda: None  # the reason, once a stopping rule ends the study
    steering: Steering | None = None
    licences: int | None = None
    _free_answers: int = 0
    _blas: ThreadpoolController = field(
        default_factory=lambda: ThreadpoolController().select(user_api="blas")
    )

    def __post_init__(self) -> None:
        self._warm_start = WarmStart(self.dispatcher.ledger, self.dispatcher.index)
        self._distinct_designs = self.dispatcher.ledger.encoding.conditions.designs()
        self._set_earlier_aside()
        self._rebuild()

    def _set_earlier_aside(self) -> bool:
        """Returns whether the warm start has just turned out not to hold. A later one must not take it over."""
        if refuted := self._warm_start.update():
            self.store.note_refuted_warm_start()
        return refuted

    def _rebuild(self) -> None:
        start, earlier = self._warm_start.start, self._warm_start.trusted
        self.strategy = self.build(start.point.copy() if start else None, len(earlier))
        self.dispatcher.replay(earlier)
        ledger = self.dispatcher.ledger
        ledger.stand_in_scoring.take_revision(ledger.scoring)  # this strategy has been told nothing yet
        self._outdated, self._free_answers = False, 0

    def run(self) -> str:
        """Returns why it ended."""
        dispatcher = self.dispatcher
        saved = staffed = time.monotonic()
        patience = _REMINDER_SECONDS
        self._show(self.store.contents.optima)
        while True:
            self._steer()
            self.tell()
            asked = self.start_one()
            # Work that is queued where all workers have left would never end.
            awaited = dispatcher.running and (self.backend.capacity or not dispatcher.stop_reason)
            if not (asked or awaited) and (reason := self.reason()) and not self._steer(now=True):
                if self.controls and self.controls.error:
                    self.store.save_optima(self.optima())
                    raise self.controls.error
                self._check_failures(final=True)
                self._show(self.optima(), reason)
                self.tidy(dispatcher.in_use if dispatcher.stop_reason else (), True)
                return reason
            due = self.controls.seconds_to_next if self.controls else 0
            self.collect(0 if asked else min(due or _TICK_SECONDS, _TICK_SECONDS))
            now = time.monotonic()
            if now - saved > _SAVE_SECONDS:
                saved = now
                self.store.save_optima(optima := self.optima())
                self._show(optima)
                self.tidy(dispatcher.in_use, False)
            if self.backend.capacity:
                staffed, patience = now, _REMINDER_SECONDS
            elif now - staffed > patience:
                patience *= 4
                logger.warning("Waiting for workers: there have been none for %.0f s.", now - staffed)

    def _steer(self, now: bool = False) -> bool:
        """Returns whether the user has just given it more to do."""
        if not (self.steering and self.steering.poll(now)):
            return False
        if self.budget != self.steering.budget:
            self.budget, self._outdated = self.steering.budget, True  # a strategy plans by its budget
        return True

    def optima(self) -> Sequence[LocalOptimum]:
        """The strategy's, with those of earlier runs that it has not found again; best first."""
        ledger, earlier = self.dispatcher.ledger, self.store.contents.optima
        if (scoring := ledger.scoring) is None:
            return earlier
        found = [
            scoring.local_optimum(optimum, evaluation)
            for optimum in self.strategy.optima
            if (evaluation := self.dispatcher.index.at(optimum.x))
            and evaluation.objective is not None
            and ledger.is_own(evaluation)
        ]
        # A recalled optimum comes back without its multipliers, so the stored one is the fuller.
        recalled = {each.evaluation for each in earlier if each.converged}
        found = [each for each in found if each.multipliers or each.evaluation not in recalled]
        kept = [each for each in earlier if (each.converged or not found) and not _among(each, found)]
        return sorted([*found, *kept], key=lambda each: scoring.outcome(each.evaluation).rank)

    def _show(self, optima: Sequence[LocalOptimum], reason: str = RUNNING) -> None:
        self.backend.show(Result.of(self.dispatcher.ledger, optima, reason, self.budget, quick=True))

    def collect(self, seconds: float) -> None:
        for pending, reply in self.dispatcher.collect(seconds):
            evaluation = pending.evaluation
            withdrew = bool(self.controls and self.controls.job_ended(pending, reply))
            self._outdated |= withdrew
            if pending.counted and evaluation.timing and not withdrew:
                self._finished(evaluation, reply)

    def tell(self) -> None:
        ledger = self.dispatcher.ledger
        self._outdated |= ledger.stand_in_scoring.take_revision(ledger.scoring)
        if self._set_earlier_aside():
            self._rebuild()  # its optima go too, since they may rest on the earlier responses
        elif self._outdated:
            if self.controls and self.controls.holding and not self.dispatcher.stop_reason:
                return  # more may be withdrawn
            self.store.contents.optima[:] = self.optima()
            self._rebuild()
        for outcome in self.dispatcher.outcomes():
            self.strategy.tell(outcome)
        if self.dispatcher.penalties.take_revision():
            self._rebuild()
            self.tell()

    def start_one(self) -> bool:
        """One at a time, so that each proposal sees the results that came while the last was made."""
        dispatcher = self.dispatcher
        if dispatcher.stop_reason or dispatcher.transport.busy >= self._max_pending:
            return False
        if dispatcher.transport.start_part() or (self.controls and self.controls.start()):
            return True
        if self._spent or (self.controls and self.controls.holding):
            return False
        rule_met = bool(self.rule_met())
        if waiting := dispatcher.next_unstarted(only_the_users=rule_met):
            dispatcher.unstarted.remove(waiting)
            dispatcher.launch(waiting)
            return True
        if rule_met:
            return False
        if earlier := self._warm_start.next_design or self._unconfirmed_optimum():
            self._warm_start.next_design = None
            dispatcher.launch(dispatcher.index.new(earlier.variables, earlier.point, "sample", WARM_START))
            return True
        if self._used_up or self._stalled or self.strategy.done:
            return False
        # The matrices are small, and more threads would take cores from the simulations.
        with self._blas.limit(limits=1):
            request = self.strategy.ask()
        if request is None:
            return False
        self._free_answers = 0 if dispatcher.request(request) else self._free_answers + 1
        return True

    @property
    def _max_pending(self) -> int:
        """Jobs wait in a queue only where the way to a worker and back takes longer than the simulation."""
        capacity = self.backend.capacity
        queued = (
            min(self.strategy.lead, _MAX_QUEUED * capacity) if self.dispatcher.transport.overhead_bound else 0
        )
        return min(capacity + queued, self.licences or capacity + queued)

    @property
    def _spent(self) -> bool:
        return not self.dispatcher.ledger.costs.affords(self.budget, self.dispatcher.paid)

    @property
    def _designs(self) -> int:
        return len(self.dispatcher.index) - len(self.dispatcher.unstarted)

    @property
    def _used_up(self) -> bool:
        return self._designs >= self._distinct_designs and not self._may_repeat

    @property
    def _may_repeat(self) -> bool:
        return self.dispatcher.ledger.noisy is not None and not self.strategy.done

    @property
    def _stalled(self) -> bool:
        # A resumed refiner rightly replays every stored evaluation, some of them twice.
        return self._free_answers > 1000 + 3 * (self._designs + len(self.dispatcher.ledger.stand_ins))

    def _unconfirmed_optimum(self) -> Evaluation | None:
        """An earlier design at which the strategy has ended."""
        ledger = self.dispatcher.ledger
        if ledger.formulation.several:
            return self._warm_start.for_front(self.budget - self.dispatcher.paid, self.budget)
        if not (ledger.earlier and self.strategy.done):
            return None
        found = (self.dispatcher.index.at(optimum.x) for optimum in self.strategy.optima)
        return next((each for each in found if each and not ledger.is_own(each)), None)

    def reason(self) -> str | None:
        """Why the run is over, given that nothing runs and nothing was started. None means wait."""
        if self.controls and self.controls.holding:
            return self.dispatcher.stop_reason
        if not self._spent and self.dispatcher.next_unstarted(only_the_users=bool(self.rule_met())):
            return self.dispatcher.stop_reason
        reason = self._reason()
        by_strategy = not self._spent
        return None if reason and self.controls and self.controls.check_before_end(by_strategy) else reason

    def _reason(self) -> str | None:
        if met := self.rule_met():
            return met
        if self._used_up:
            return f"the design space is used up: all {self._designs} designs are evaluated"
        if done := self.strategy.done:
            return done
        if self._spent:
            return budget_reason(self.budget, self.dispatcher.ledger.formulation)
        if self.dispatcher.stop_reason or not self.backend.capacity:
            return self.dispatcher.stop_reason
        # Asks once more, since a worker may have come only just now.
        return None if self.start_one() else "the search finds no new design to try"

    def _finished(self, evaluation: Evaluation, reply: Reply) -> None:
        ledger = self.dispatcher.ledger
        successes = len(ledger.evaluations) - ledger.failed
        if evaluation.fidelity:
            self._check_stand_in(evaluation)
        elif reply.mistake and not successes:
            raise InputError(str(reply.error))
        elif reply.returned and not successes:
            ledger.formulation.check_responses(reply.returned)
        if evaluation.failed:
            logger.debug("Evaluation %d failed: %s", evaluation.number, evaluation.error)
            self._check_failures()
        self._free_answers = 0
        if self.callback:
            counts = (len(ledger.evaluations), ledger.failed, self.dispatcher.running, self.budget)
            best = denoised.best if (denoised := ledger.denoised(quick=True)) else ledger.best
            best = None if ledger.formulation.explores else best
            if _is_true(self.callback(Progress(evaluation, best, *counts, ledger.costs.spent))):
                self.dispatcher.stop("stopped by the callback")

    def _check_stand_in(self, latest: Evaluation) -> None:
        """The search goes on without one that always fails, which the user should know."""
        own = (each for each in self.dispatcher.ledger.stand_ins if each.fidelity == latest.fidelity)
        first = list(islice(own, _STAND_IN_FAILURES))
        if len(first) == _STAND_IN_FAILURES and first[-1] is latest and all(each.failed for each in first):
            lead = f'The first {len(first)} evaluations of the stand-in "{latest.fidelity}" failed.'
            logger.warning("%s\n%s", lead, _describe(first[0]))

    def _check_failures(self, final: bool = False) -> None:
        ledger = self.dispatcher.ledger
        if ledger.usable or not ledger.failed:
            return
        if ledger.formulation.relative and ledger.baseline and ledger.baseline.failed:
            lead = "The start design failed, and the limits given as percentages need its values."
            raise StudyError(f"{lead}\n{_describe(ledger.baseline)}")
        # Counted in order of starting: among many workers, quick failures come back before any success can.
        last = len(ledger.earlier) + len(ledger.stand_ins) + self.max_initial_failures
        first = sum(each.number <= last for each in ledger.evaluations)
        if first >= self.max_initial_failures or (final and not self.dispatcher.stop_reason):
            lead = f"All of the first {ledger.failed} simulations failed."
            raise StudyError(f"{lead}\n{_describe(ledger.evaluations[0])}")


def budget_reason(budget: int, formulation: Formulation) -> str:
    if len(formulation.cases) > 1:  # an evaluation is then several simulations, and a few may be left over
        return f"the budget of {budget} simulations is spent, as far as whole designs fit"
    return f"the budget of {budget} evaluations is spent"


def _is_true(answer: object) -> bool:
    """A callback may return anything by accident."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


def _among(optimum: LocalOptimum, others: Sequence[LocalOptimum]) -> bool:
    point = optimum.evaluation.point
    return any(np.allclose(point, other.evaluation.point, rtol=0, atol=_SAME_OPTIMUM) for other in others)


def _describe(evaluation: Evaluation) -> str:
    return f"Evaluation {evaluation.number}, at {evaluation.variables}:\n{evaluation.traceback or evaluation.error}"
