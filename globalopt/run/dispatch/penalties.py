"""Shows a design with a flat penalty to the strategy as a failed one. The store keeps what the model gave."""

import logging

import numpy as np

from ...results.evaluation import Evaluation
from ...results.scoring import Scoring
from ...strategy.base import Outcome
from ...strategy.penalties import FlatPenalties

logger = logging.getLogger(__name__)


class PenaltyFilter:
    def __init__(self) -> None:
        self._penalties = FlatPenalties()
        self._seen: set[int] = set()
        self._announced: set[tuple[int, float]] = set()

    def apply(self, scoring: Scoring, evaluation: Evaluation, outcome: Outcome) -> Outcome:
        values = np.array([evaluation.responses[name] for name in scoring.names], float)
        if evaluation.number not in self._seen:
            self._seen.add(evaluation.number)
            self._penalties.add(evaluation.point, values, *scoring.losses(outcome))
            if new := set(self._penalties.found) - self._announced:
                self._announced |= new
                column, value = min(new)
                message = '"%s" = %g looks like a penalty, so the search treats such designs as failed.'
                logger.warning(message, scoring.names[column], value)
        if self._penalties.holds(values):
            return Outcome(outcome.x, request=outcome.request, repeat=outcome.repeat)
        return outcome

    def take_revision(self) -> bool:
        """Whether an outcome that was already told would now be told otherwise."""
        revised, self._penalties.revised = self._penalties.revised, False
        return revised
