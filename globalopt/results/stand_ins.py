"""Scores a stand-in's evaluations as the true simulation's are, although its responses may be fewer or shorter."""

import math
from dataclasses import replace

from ..problem.encoding import Encoding
from ..problem.formulation import Formulation, members
from ..strategy.base import Outcome, Request
from .evaluation import Evaluation
from .scoring import Scoring


class StandInScoring:
    """A constraint that a stand-in lacks, or gives with another length, is NaN.

    Until a true simulation has shown the arrays' lengths, those of the first stand-in's evaluation hold.
    """

    def __init__(self, formulation: Formulation, encoding: Encoding) -> None:
        self._formulation, self._encoding = formulation, encoding
        self._provisional: Scoring | None = None

    def take_revision(self, true: Scoring | None) -> bool:
        """Whether outcomes that were given before the `true` scoring have turned out to have the wrong lengths."""
        if true is None or self._provisional is None:
            return False
        provisional, self._provisional = self._provisional, None
        return provisional.names != true.names

    def outcome(self, evaluation: Evaluation, true: Scoring | None, request: Request | None) -> Outcome:
        """Also fills in the evaluation's objectives, violation and feasibility."""
        failure = Outcome(evaluation.point if request is None else request.x, request=request)
        if evaluation.failed:
            return failure
        scoring = true or self._provisional_scoring(evaluation)
        wanted, objectives = set(scoring.names), {each.response for each in self._formulation.objectives}
        own_names: dict[str, str] = {}
        for response in self._formulation.responses:
            names, own = members(response, wanted), members(response, evaluation.responses)
            if len(names) == len(own):
                own_names.update(zip(names, own, strict=True))
            elif response in objectives:
                return failure
        responses = dict.fromkeys(wanted, math.nan)
        responses |= {name: evaluation.responses[own] for name, own in own_names.items()}
        filled = replace(evaluation, responses=responses)
        if gradients := evaluation.gradients:
            filled.gradients = {name: gradients[own] for name, own in own_names.items() if own in gradients}
        scoring.assess(filled)
        for key in ("objective", "other_objectives", "violation", "feasible"):
            setattr(evaluation, key, getattr(filled, key))
        return scoring.outcome(filled, request)

    def _provisional_scoring(self, evaluation: Evaluation) -> Scoring:
        if self._provisional is None:
            known = evaluation.responses
            lacking = {name: math.nan for name in self._formulation.responses if not members(name, known)}
            self._provisional = Scoring(self._formulation, self._encoding, lacking | known)
        return self._provisional
