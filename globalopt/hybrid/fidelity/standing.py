"""How far a stand-in can be trusted, by what the true evaluations have shown of it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Vector
from ...strategy.archive import Archive
from ...strategy.base import Optimum, Outcome, Request, Task
from .correction import Correction
from .promotion import Promotion
from .record import ORIGIN, Record

# Log Bayes factors: 2 is "positive" evidence on the scale of Kass and Raftery.
_PROVED, _LIKELY, _REFUTED = 2.0, 0.7, -3.0
# True evaluations in a row with no gain. Without slopes, a proved stand-in gets one more for each axis.
_PATIENCE = 3
_KEPT = 0.05  # of the predicted gain: less is no gain, as in the ratio test of a trust region
_PAIRS = 8  # beside one for each axis: so many true designs are paired even if the stand-in seems useless
_PENALTY = 2.0  # of a multiplier
_LEAST_PENALTY = 0.5  # of the ratio of the objective's spread to a constraint's
_DAMPING_DECAY = 0.25


class Standing:
    """The correction, the trust region's centre and damping, and whether the stand-in `leads` the search."""

    def __init__(self, task: Task, record: Record, truth: Archive) -> None:
        self._task, self._record, self._truth = task, record, truth
        self.damping = 0.0
        self._misses = self._rests = self._next_try = self._tried = 0
        self._given_up = any(each.converged for each in task.known_optima)
        self._correction: Correction | None = None
        self._paired: list[tuple[Outcome, Outcome]] | None = None
        self._fitted: tuple[int, ...] = ()
        self._multipliers: Vector | float = 0.0
        self._asked: set[tuple[bytes, str]] = set()

    def correction(self) -> Correction:
        """Needs a success of the stand-in."""
        truth, cheap, pairs = self._truth, self._record.successes, self._pairs()
        slopes = sum(each.jacobian is not None for pair in pairs for each in pair)
        state = len(pairs), slopes, truth.failures, len(cheap).bit_length()
        if self._correction is None or state != self._fitted:
            self._correction = Correction(
                list(cheap.values()), pairs, truth, bool(self._task.space.continuous.all())
            )
            self._fitted = state
        return self._correction

    @property
    def is_proved(self) -> bool:
        return bool(self._record.successes) and self.correction().evidence > _PROVED

    @property
    def leads(self) -> bool:
        if self._given_up or not self._record.successes:
            return not self._given_up
        correction = self.correction()
        if self._tried >= 1 + correction.has_slopes and correction.evidence < _LIKELY:
            # The method's own samples test it better than its proposals do, and are no loss if it fails.
            return False
        if self._misses >= self._patience:
            self.give_up()
        return not self._given_up

    @property
    def may_try_again(self) -> bool:
        return self._given_up and len(self._truth) >= self._next_try and self.is_proved

    def give_up(self) -> None:
        """Each rest is twice as long as the one before, which bounds what vain tries can cost."""
        if not self._given_up:
            self._given_up, self._rests = True, self._rests + 1
            self._next_try = len(self._truth) + 2**self._rests

    def try_again(self) -> None:
        """It leads until its first miss."""
        self._given_up, self.damping = False, 0.0
        self._misses = self._patience - 1

    @property
    def _patience(self) -> int:
        task = self._task
        learning = self.is_proved and not (task.gradients and task.objectives == 1)
        return _PATIENCE + task.space.dimension * learning

    @property
    def centre(self) -> Vector:
        """The true design of least merit."""
        best = min(self._truth.outcomes, key=self.merit, default=None)
        return np.full(self._task.space.dimension, 0.5) if best is None else best.x

    def merit(self, outcome: Outcome) -> float:
        """The objective with a penalty for broken constraints, since steps along one seldom keep it exactly."""
        if outcome.failed or outcome.feasible:
            return math.inf if outcome.failed else outcome.objective
        excess = np.concatenate([np.maximum(outcome.inequalities, 0), np.abs(outcome.equalities)])
        spreads = np.ones(len(excess) + 1) if self._correction is None else self._correction.spreads
        least = _LEAST_PENALTY * spreads[0] / spreads[len(spreads) - len(excess) :]
        return outcome.objective + float(np.maximum(_PENALTY * self._multipliers, least) @ excess)

    def take_multipliers(self, optimum: Optimum | None) -> None:
        """Those at the end of a descent weigh the constraints in `merit`."""
        if optimum is not None and (found := optimum.multipliers) is not None:
            self._multipliers = np.abs(np.concatenate([found.inequalities, found.equalities]))

    def notice(self, cheap: Outcome) -> None:
        """Takes note of a new outcome in the record."""
        if self._truth.row(cheap.x) is not None:
            self._paired = None

    def judge(self, outcome: Outcome, promotion: Promotion | None) -> None:
        """Before the archive gets a true outcome. On a resume, one that the stand-in had first counts as its own."""
        truth = self._truth
        replayed = outcome.request is None and self._record.at(outcome.x) is not None
        is_start = self._task.start is not None and np.array_equal(outcome.x, self._task.start)
        self._paired = None
        if not (outcome.failed or truth.best) and self._record.forget_unlike(outcome):
            self._correction, self._asked = None, set()
        if truth.row(outcome.x) is not None or is_start or not (promotion or replayed):
            return
        self._tried += not outcome.failed
        if promotion and self._record.fails_around(outcome.x):
            self.give_up()  # the truth may well go on where the stand-in cannot
        if self._is_gain(outcome, promotion):
            self._misses, self.damping = 0, _DAMPING_DECAY * self.damping
            return
        self._misses += 1
        correction = self._correction
        if promotion and correction and truth.best and correction.objectives == 1:
            step = float(((outcome.x - self.centre) ** 2).sum())
            if step and (outcome.failed or correction.has_slopes):  # so the same step would now gain nothing
                self.damping += max(min(promotion.gain, 1.0), 0.0) * correction.spreads[0] / step

    def lacking(self) -> Iterator[Request]:
        """What the correction needs at true designs, the best first. Each is named once."""
        task, record, truth = self._task, self._record, self._truth
        few = len(self._pairs()) + len(record.pending) < task.space.dimension + _PAIRS
        on_trial = few and record.successes and self.correction().evidence > _REFUTED
        if not ((leads := self.leads) or self.is_proved or on_trial):
            return
        for row in truth.leaders(task.space.dimension + _PAIRS if few else 1):
            true = truth.outcomes[row]
            sloped = task.gradients and leads and task.space.continuous.all() and true is truth.best
            gradient = record.gradients is None or bool(
                record.gradients and (sloped or true.jacobian is not None)
            )
            request = Request(true.x, "sample", ORIGIN, gradient, fidelity=record.name)
            if record.at(true.x, gradient) is None and self._is_new(request):
                yield request
            request = replace(request, fidelity="")
            if sloped and record.gradients and true.jacobian is None and self._is_new(request):
                yield request

    def _is_new(self, request: Request) -> bool:
        count = len(self._asked)
        self._asked.add((request.x.tobytes(), request.fidelity))
        return len(self._asked) > count

    def _pairs(self) -> list[tuple[Outcome, Outcome]]:
        if self._paired is None:
            self._paired = self._find_pairs()
        return self._paired

    def _find_pairs(self) -> list[tuple[Outcome, Outcome]]:
        truth, successes = self._truth, self._record.successes
        found = (
            (each, successes.get(truth.visited.key(each.x))) for each in truth.outcomes if not each.failed
        )
        return [(true, cheap) for true, cheap in found if cheap is not None]

    def _is_gain(self, outcome: Outcome, promotion: Promotion | None) -> bool:
        truth, best = self._truth, self._truth.best
        if outcome.failed or best is None:
            return not outcome.failed
        if not best.feasible and outcome.violation < 0.9 * best.violation:
            return True
        if self._task.objectives > 1:
            rivals = (each.objectives for each in truth.outcomes if each.feasible)
            return outcome.feasible and not any((each <= outcome.objectives).all() for each in rivals)
        required = 0.0
        if promotion and self._correction and best.feasible:
            required = _KEPT * max(promotion.gain, 0.0) * self._correction.spreads[0]
        if outcome.feasible and outcome.objective < best.objective - required:
            return True
        return self.merit(outcome) < min(map(self.merit, truth.outcomes)) - required * outcome.feasible
