"""A study's finished evaluations in memory, with their counts and the best of them."""

import math
from collections.abc import Iterable

from .encoding import Encoding
from .evaluation import Evaluation, Responses
from .formulation import Formulation, members
from .scoring import Scoring
from .strategy import Outcome, Request


class Ledger:
    def __init__(self, formulation: Formulation, evaluations: Iterable[Evaluation] = ()) -> None:
        self.formulation = formulation
        self.encoding = Encoding(formulation)
        self.scoring: Scoring | None = None
        self.evaluations: list[Evaluation] = []
        self.baseline: Evaluation | None = None
        self.best: Evaluation | None = None
        self.failed = 0
        self.shape: tuple[int, ...] = ()  # of the first successful evaluation
        self._needed = formulation.responses
        self._best_rank = (math.inf, math.inf)
        for evaluation in evaluations:
            self.add(evaluation)

    def add(self, evaluation: Evaluation) -> None:
        self.evaluations.append(evaluation)
        if evaluation.phase == "start":
            self.baseline = evaluation
        if evaluation.failed:
            self.failed += 1
            return
        self.shape = self.shape or self.shape_of(evaluation.responses)
        if self.scoring is not None:
            self._assess(self.scoring, evaluation)
        elif evaluation is self.baseline or not self.formulation.relative:
            self.scoring = Scoring(self.formulation, self.encoding, evaluation.responses)
            for earlier in self.evaluations:
                self._assess(self.scoring, earlier)

    def outcome(self, evaluation: Evaluation, request: Request | None = None) -> Outcome | None:
        """None while relative limits still wait for the start design."""
        if self.scoring is not None:
            return self.scoring.outcome(evaluation, request)
        if evaluation.failed:
            return Outcome(evaluation.point if request is None else request.x, request=request)
        return None

    def shape_of(self, responses: Responses) -> tuple[int, ...]:
        """The length of each needed response, and 0 for a single number."""
        return tuple(0 if name in responses else len(members(name, responses)) for name in self._needed)

    @property
    def usable(self) -> bool:
        """Whether a search can go on from here: something succeeded, and so did a start that limits need."""
        lost_reference = self.formulation.relative and self.baseline is not None and self.baseline.failed
        return self.failed < len(self.evaluations) and not lost_reference

    def _assess(self, scoring: Scoring, evaluation: Evaluation) -> None:
        rank = scoring.assess(evaluation).rank
        if rank < self._best_rank:
            self.best, self._best_rank = evaluation, rank
