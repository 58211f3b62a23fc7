"""Shows a design with a flat penalty to the strategy as a failed one. The store keeps what the model gave."""

import logging
from collections import defaultdict

import numpy as np

from ...results.evaluation import Evaluation
from ...results.scoring import Scoring
from ...strategy.base import Outcome
from ...strategy.penalties import FlatPenalties

logger = logging.getLogger(__name__)


class PenaltyFilter:
    def __init__(self) -> None:
        self._by_fidelity: defaultdict[str, FlatPenalties] = defaultdict(FlatPenalties)
        self._seen: set[int] = set()
        self._announced: set[tuple[int, float]] = set()

    def apply(self, scoring: Scoring, evaluation: Evaluation, outcome: Outcome) -> Outcome:
        penalties = self._by_fidelity[evaluation.fidelity]
        values = np.array([evaluation.responses.get(name, 0.0) for name in scoring.names], float)
        if evaluation.number not in self._seen:
            self._seen.add(evaluation.number)
            losses, wanted = scoring.losses(outcome)
            penalties.add(evaluation.point, values, np.where(np.isnan(losses), 0.0, losses), wanted)
            if new := set(penalties.found) - self._announced:
                self._announced |= new
                column, value = min(new)
                message = '"%s" = %g looks like a penalty, so the search treats such designs as failed.'
                logger.warning(message, scoring.names[column], value)
        if penalties.holds(values):
            case = {key: getattr(outcome, key) for key in ("request", "repeat", "fidelity", "cost")}
            return Outcome(outcome.x, **case)
        return outcome

    def take_revision(self) -> bool:
        """Whether an outcome that was already told would now be told otherwise."""
        revised = any(each.revised for each in self._by_fidelity.values())
        for each in self._by_fidelity.values():
            each.revised = False
        return revised
