"""The limits, multipliers and derivatives at a study's best design, as every view of it shows them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from ...problem.encoding import Encoding
from ...problem.formulation import Formulation
from ..evaluation import Evaluation, LocalOptimum
from ..scoring import Scoring
from .estimate import Estimate
from .limits import STATES, Limit, limits_at
from .multipliers import MAX_OPTIMA, multipliers
from .neighbourhood import NearbyData, same_design


class Sensitivities:
    """`reference` is the design whose responses the limits in percent refer to."""

    def __init__(
        self,
        formulation: Formulation,
        evaluations: Sequence[Evaluation],
        best: Evaluation,
        reference: Evaluation,
        optima: Sequence[LocalOptimum],
    ) -> None:
        self._evaluations, self._optima = evaluations, optima
        self._scoring = Scoring(formulation, Encoding(formulation), reference.responses)
        self.around = NearbyData(formulation, evaluations, best)

    @cached_property
    def limits(self) -> list[tuple[Limit, Estimate]]:
        """Every constraint and the active bounds, with their multipliers. The slack ones come last."""
        limits = limits_at(self.around, self._scoring)
        found = self._of_optimum(limits) or multipliers(self.around, limits)
        shown = [
            pair for pair in zip(limits, found, strict=True) if pair[0].kind != "bound" or pair[0].active
        ]
        return sorted(shown, key=lambda pair: STATES.index(pair[0].state))

    def derivatives(self, response: str | None = None) -> dict[str, Estimate]:
        """Of a response, or else of the objective, by each continuous variable."""
        names = (axis.name for axis in self.around.axes)
        return dict(zip(names, self.around.derivatives(response), strict=True))

    def summary(self) -> dict[str, Any]:
        """As JSON values."""
        return {
            "limits": [
                {key: getattr(limit, key) for key in ("name", "kind", "relation", "limit", "value", "state")}
                | {"multiplier": multiplier.summary()}
                for limit, multiplier in self.limits
            ],
            "derivatives": {name: each.summary() for name, each in self.derivatives().items()},
        }

    def _of_optimum(self, limits: Sequence[Limit]) -> list[Estimate] | None:
        """The best design is often a finite-difference step from an optimum, and then shares its multipliers."""
        best = self.around.centre
        for optimum in self._optima[:MAX_OPTIMA]:
            if same_design(optimum.evaluation, best):
                around = self.around
                if optimum.evaluation is not best:
                    around = NearbyData(around.formulation, self._evaluations, optimum.evaluation)
                there = limits_at(around, self._scoring)
                if [each.state for each in there] == [each.state for each in limits]:
                    return multipliers(around, there, optimum)
        return None
