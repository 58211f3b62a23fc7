"""The user's rules for ending a study before its budget is spent."""

import numpy as np

from ..results.evaluation import Evaluation
from ..results.front import minimized
from ..results.ledger import Ledger
from ..strategy.pareto import Front

# A gain matters if a solver that prints five digits would show it. Near an optimum of zero, it must also be this
# share of all the gain so far.
_RELATIVE_GAIN, _LEAST_GAIN = 1e-4, 1e-9
_FRONT_GAIN = 0.01  # of the front's range; nearly every design near a front joins it, by ever less
_CONFIDENCE = 1.645  # standard errors by which an estimate must beat the target: 95%
_LEAST_DEGREES_OF_FREEDOM = 5  # with fewer, the fitted noise may be a small part of the true one


class StoppingRules:
    """They judge the ledger alone, so they hold over resumes."""

    def __init__(self, ledger: Ledger, target: float | None, patience: int | None) -> None:
        self._ledger, self._target, self._patience = ledger, target, patience
        self._sign = ledger.formulation.objective.sign
        self._forget()

    def _forget(self) -> None:
        self._evaluations, self._seen, self._last_gain = self._ledger.evaluations, 0, 0
        self._last_estimated_gain = 0
        self._first: dict[bool, float] = {}  # by feasibility
        self._reference: tuple[bool, float] | None = None
        self._gained: Front[Evaluation] = Front(len(self._ledger.formulation.objectives))

    def reason(self) -> str | None:
        """Why the study has ended, if a rule says so."""
        best = self._ledger.best
        if best is None or best.objective is None:
            return None
        if self._reaches(best) and all(map(self._estimate_reaches, (True, False))):
            return f"the target of {self._target:g} is reached"
        if self._patience is None:
            return None
        if self._evaluations is not self._ledger.evaluations:  # failures were withdrawn
            self._forget()
        for evaluation in self._evaluations[self._seen :]:
            self._seen += 1
            if self._gains(evaluation):
                self._last_gain = self._seen
        # A front has no one estimate to follow, so there a lucky value counts as a gain, and only delays the end.
        noisy = self._ledger.noisy is not None and not self._ledger.formulation.several
        if noisy and self._seen - self._last_estimated_gain >= self._patience:
            self._last_estimated_gain = self._estimated_gain(self._patience)
        if self._seen - (self._last_estimated_gain if noisy else self._last_gain) >= self._patience:
            return f"no gain that matters in the last {self._patience} evaluations"
        return None

    def _estimated_gain(self, patience: int) -> int:
        """The count of evaluations at the last gain by the model of the noise. A lucky value is none."""
        denoised = self._ledger.denoised()
        if denoised is None or denoised.degrees_of_freedom < _LEAST_DEGREES_OF_FREEDOM:
            return self._seen - patience + 1  # it cannot tell yet, and looks again after the next
        value = self._sign * (denoised.best.objective or 0.0)
        so_far = max(self._first.get(True, value) - value, 0.0)
        first = denoised.first_as_good(_RELATIVE_GAIN * min(abs(value), so_far))
        return next((count for count, each in enumerate(self._evaluations, 1) if each is first), 0)

    def _reaches(self, best: Evaluation) -> bool:
        if self._target is None or best.objective is None or not best.feasible:
            return False
        margin = _CONFIDENCE * best.uncertainty.standard_error if best.uncertainty else 0.0
        return self._sign * (best.objective - self._target) + margin <= 0

    def _estimate_reaches(self, quick: bool) -> bool:
        """In noise a lucky value is not enough, nor is a model that has hardly seen the noise."""
        if (denoised := self._ledger.denoised(quick)) is None:
            return self._ledger.noisy is None
        return denoised.degrees_of_freedom >= _LEAST_DEGREES_OF_FREEDOM and self._reaches(denoised.best)

    def _gains(self, evaluation: Evaluation) -> bool:
        """In the objective or, while no design is feasible, in the violation. Small gains add up."""
        if evaluation.objective is None or evaluation.violation is None:
            return False
        feasible = evaluation.feasible
        if self._ledger.formulation.several and (feasible or self._gained):
            return feasible and self._extends_front(evaluation)
        value = self._sign * evaluation.objective if feasible else evaluation.violation
        so_far = self._first.setdefault(feasible, value) - value
        if self._reference is not None and feasible <= self._reference[0]:
            least = _RELATIVE_GAIN * min(abs(value), so_far) + _LEAST_GAIN * so_far
            if feasible < self._reference[0] or self._reference[1] - value <= max(least, 0.0):
                return False
            if abs(value) < _RELATIVE_GAIN * abs(self._reference[1]):
                self._first[feasible] = value  # a penalty such as 1e20 must not set the scale of later gains
        self._reference = (feasible, value)
        return True

    def _extends_front(self, evaluation: Evaluation) -> bool:
        """Whether it beats each design that was a gain before, in some objective and by enough."""
        (values,), known = minimized(self._ledger.formulation, [evaluation]), self._gained.values
        if len(known) and np.all(known <= values + _FRONT_GAIN * np.ptp(known, axis=0), axis=1).any():
            return False
        return self._gained.add(evaluation, values)
