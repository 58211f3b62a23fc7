"""What must be said beside the best design, so that the reason for the end does not mislead."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...problem.formulation import Formulation, members
from ...strategy.base import FEASIBILITY
from ..evaluation import Evaluation, LocalOptimum
from ..scoring import Scoring
from .neighbourhood import SAME_DESIGN, NearbyData, same_design

_ROUNDING = 1e-14  # what sums of numbers near 1 leave in a response that is zero by construction


def tolerance_caveats(
    formulation: Formulation, scoring: Scoring, evaluations: Sequence[Evaluation], best: Evaluation
) -> Iterator[str]:
    """The default tolerance is in the response's units, so it may let a small response go far past its limit."""
    if not (best.feasible and best.violation):
        return
    around = NearbyData(formulation, evaluations, best)
    stated = {
        name
        for each in formulation.constraints
        if each.tolerance
        for name in members(each.response, best.responses)
    }
    for row in scoring.rows:
        name, offset = row.response, best.responses[row.response] - row.limit
        excess = abs(offset) if row.equality else offset * np.sign(row.factor)
        if name in stated or excess <= _ROUNDING:
            continue
        spread = np.ptp([each.responses[name] for each in evaluations if not each.failed])
        if 0 < (change := around.change_within(name, SAME_DESIGN) or SAME_DESIGN * spread) < excess:
            yield (
                f'the best design breaks "{name}" by {excess:.2g}, which is much for that response, and is feasible '
                f"only by the default tolerance of {FEASIBILITY / abs(row.factor):.2g}: set the constraint's "
                f"tolerance to about {change / SAME_DESIGN * FEASIBILITY:.0e}, or scale the constraint up"
            )


def convergence_caveats(
    formulation: Formulation, reason: str, optima: Sequence[LocalOptimum], best: Evaluation
) -> Iterator[str]:
    """A refiner's claim is about its last design, and the best may be another."""
    claimed = [each.evaluation for each in optima if each.converged and each.reason == reason]
    if claimed and any(each.count > 1 for each in formulation.variables):
        yield "the discrete variables were held at their start"
    if claimed and not any(same_design(each, best) for each in claimed):
        yield f"that was at evaluation {claimed[0].number}, but the best design is evaluation {best.number}"
