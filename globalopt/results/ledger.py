"""A study's finished evaluations in memory, with their counts and the best of them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Mask
from ..problem.encoding import Encoding
from ..problem.formulation import Formulation, members
from ..problem.resolution import agreement_tolerance
from ..strategy.base import Outcome, Request
from ..strategy.pareto import Front, compromise, spread_out
from .costs import Costs
from .evaluation import EARLIER, Evaluation, Responses, in_order
from .scoring import Scoring
from .stand_ins import StandInScoring

if TYPE_CHECKING:
    from .noise import Denoised
    from .noisy_front import DenoisedFront

_SAMPLE = 200  # evaluations that show a response's spread and resolution
_MAX_PICTURED = 200  # designs of a front; any of them may yet become the best compromise
_LEAST_TO_MODEL = 4  # successes; fewer cannot show the size of the noise


class Ledger:
    """`best` is by the values as they came. In noise that is the luckiest, and `answer` is the one to give.

    With several objectives `best` is the best compromise of the `front`, which is empty with one.
    """

    def __init__(self, formulation: Formulation, evaluations: Iterable[Evaluation] = ()) -> None:
        self.formulation = formulation
        self.encoding = Encoding(formulation)
        self.scoring: Scoring | None = None
        self.stand_in_scoring = StandInScoring(formulation, self.encoding)
        self.evaluations: list[Evaluation] = []
        self.stand_ins: list[Evaluation] = []  # of cheaper fidelities: counted, and never the best
        self.costs = Costs(len(formulation.cases))
        self.earlier: list[Evaluation] = []  # taken over: they are in no count, and are never the best
        self.told: set[int] = set()  # the numbers of those earlier ones that the user's own model gave
        self.uncounted: list[Evaluation] = []  # simulations that cost no budget; the phase says why
        self.folder: Path | None = None  # of the store
        self.starts: list[float] = []  # when each run began
        self.baseline: Evaluation | None = None
        self.best: Evaluation | None = None
        self.front: Front[Evaluation] = Front(len(formulation.objectives))
        self.failed = 0
        self.declared_noisy: bool | None = None  # what the user says
        self._differing: set[str] = set()  # the responses in which a repeat has differed
        self._denoised: Denoised | None = None
        self._denoised_front: DenoisedFront | None = None
        self._earlier_front: Front[Evaluation] = Front(len(formulation.objectives))
        self.shape: tuple[int, ...] = ()  # of the first successful evaluation
        self._needed = formulation.responses
        self._best_rank = self._earlier_rank = (math.inf, math.inf)
        self._best_earlier: Evaluation | None = None
        self._pictured: list[Evaluation] = []
        for evaluation in evaluations:
            self.add(evaluation)

    def take_functions(self, live: Formulation) -> None:
        """Puts back the known constraints' functions, which a store cannot hold."""
        if live.known_constraints:
            self.formulation = replace(self.formulation, known_constraints=live.known_constraints)
            self.encoding.space = Encoding(self.formulation).space
            self.encoding.formulation = self.formulation

    def add(self, evaluation: Evaluation) -> None:
        if own := evaluation.origin != EARLIER:
            self.costs.add(evaluation)
        if evaluation.fidelity:
            self.stand_ins.append(evaluation)
            self._stand_in_outcome(evaluation)
            return
        (self.evaluations if own else self.earlier).append(evaluation)
        if evaluation.pictures:
            self._pictured.append(evaluation)
        if evaluation.phase == "start":
            self.baseline = evaluation
        if evaluation.failed:
            self.failed += own
            return
        self.shape = self.shape or self.shape_of(evaluation.responses)
        if self.scoring is not None:
            self._assess(self.scoring, evaluation)
            if evaluation.repeat and own:
                self._compare(self.scoring, evaluation)
        elif evaluation is self.baseline or not self.formulation.relative:
            self.scoring = Scoring(self.formulation, self.encoding, evaluation.responses)
            for each in (*self.earlier, *self.evaluations):
                self._assess(self.scoring, each)
            for each in self.stand_ins:
                self._stand_in_outcome(each)

    @property
    def counted(self) -> list[Evaluation]:
        """All that cost budget, in order of finishing."""
        return in_order(self.evaluations, self.stand_ins)

    @property
    def noisy(self) -> Mask | None:
        """Which of an outcome's values have noise, or None. Repeats show which; until then the user's word holds."""
        if (
            self.scoring is None
            or self.declared_noisy is False
            or not (self._differing or self.declared_noisy)
        ):
            return None
        return self.scoring.depends_on(self._differing or self.scoring.names)

    def denoised(self, quick: bool = False) -> "Denoised | None":
        """The estimates of a noisy study. With `quick` they may lack the latest tenth of the evaluations."""
        if (noisy := self.noisy) is None or self.scoring is None or len(self.formulation.objectives) != 1:
            return None
        if len(successes := [each for each in self.own if not each.failed]) < _LEAST_TO_MODEL:
            return None
        if self._denoised is None or len(successes) > self._denoised.count * (1.1 if quick else 1):
            from .noise import Denoised  # loads SciPy

            self._denoised = Denoised(self.scoring, successes, noisy)
        return self._denoised

    def denoised_front(self, quick: bool = False) -> "DenoisedFront | None":
        """As `denoised`, for several objectives."""
        if not self.formulation.several or self.noisy is None or self.scoring is None:
            return None
        if len(successes := [each for each in self.own if not each.failed]) < _LEAST_TO_MODEL:
            return None
        if self._denoised_front is None or len(successes) > self._denoised_front.count * (
            1.1 if quick else 1
        ):
            from .noisy_front import DenoisedFront  # loads SciPy

            self._denoised_front = DenoisedFront(
                self.scoring, successes, self._differing or self.scoring.names
            )
        return self._denoised_front

    @property
    def answer(self) -> Evaluation | None:
        if self.formulation.explores:
            return None
        return denoised.best if (denoised := self.denoised() or self.denoised_front()) else self.best

    def is_own(self, evaluation: Evaluation) -> bool:
        """Whether this study's model gave it, so that it may be the answer."""
        return evaluation.origin != EARLIER or evaluation.number in self.told

    @property
    def own(self) -> list[Evaluation]:
        return [*filter(self.is_own, self.earlier), *self.evaluations]

    @property
    def unconfirmed(self) -> bool:
        """Whether an earlier design looks better than the best, and this study has not simulated it."""
        if self._earlier_front:
            return bool(self.beyond_front())
        if not (self._best_earlier and self._earlier_rank < self._best_rank):
            return False
        return self._best_earlier.key not in (each.key for each in self.evaluations)

    def beyond_front(self, most: int = 1) -> list[Evaluation]:
        """Earlier designs, well spread, that would join the front if this study simulated them."""
        simulated, earlier = {each.key for each in self.evaluations}, self._earlier_front
        places = [
            place
            for place, each in enumerate(earlier.members)
            if each.key not in simulated and not self.front.dominates(earlier.values[place])
        ]
        return (
            [earlier.members[places[at]] for at in spread_out(earlier.values[places], most)] if places else []
        )

    def withdraw(self, failures: Iterable[Evaluation], cause: str) -> list[tuple[Evaluation, Evaluation]]:
        """Takes back failed evaluations and failed gradients. Gives each as it is now, with the failure's record."""
        withdrawn, failed = [], set()
        for each in dict.fromkeys(failures):
            if each.failed:
                failed.add(each)
                withdrawn.append((each.unstarted(), replace(each, phase=cause)))
            elif each.gradient_error and each.gradient_timing:
                failure = {"error": each.gradient_error, "timing": each.gradient_timing, "phase": cause}
                withdrawn.append((each, replace(each.unstarted(), **failure)))  # type: ignore[arg-type]
                each.gradients = each.gradient_error = each.gradient_timing = None
        if failed:
            # A new list, since results that were handed out hold the old one.
            self.evaluations = [each for each in self.evaluations if each not in failed]
            self.stand_ins = [each for each in self.stand_ins if each not in failed]
            self.failed -= sum(not each.fidelity for each in failed)
            for each in failed:
                self.costs.remove(each)
            self.baseline = None if self.baseline in failed else self.baseline
        self.uncounted += [record for _, record in withdrawn]
        return withdrawn

    def outcome(self, evaluation: Evaluation, request: Request | None = None) -> Outcome | None:
        """None while relative limits still wait for the start design."""
        if evaluation.fidelity:
            return self._stand_in_outcome(evaluation, request)
        if self.scoring is not None:
            outcome, noisy = self.scoring.outcome(evaluation, request), self.noisy
            if noisy is None and not evaluation.repeat:
                return outcome
            return replace(outcome, repeat=bool(evaluation.repeat), noisy=noisy)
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

    def may_be_shown(self, evaluation: Evaluation) -> bool:
        """Whether it could be the start or the best, once added. Safe from any thread."""
        if self.scoring is None or evaluation.phase == "start":
            return not evaluation.failed
        outcome = self.scoring.outcome(evaluation)
        if self.formulation.several and outcome.feasible:
            return not self.front.dominates(outcome.objectives)
        return outcome.rank < self._best_rank

    def drop_pictures(self) -> list[Evaluation]:
        """Drops those of designs that have been beaten, and returns whose they were."""
        shown = {self.best, self.baseline, *self.front.members[-_MAX_PICTURED:]}
        beaten = [each for each in self._pictured if self.scoring and each not in shown]
        for each in beaten:
            each.pictures = None
            self._pictured.remove(each)
        return beaten

    def _stand_in_outcome(self, evaluation: Evaluation, request: Request | None = None) -> Outcome | None:
        """None while limits in percent wait for the true start design."""
        if self.scoring is None and self.formulation.relative and not evaluation.failed:
            return None
        outcome, name = self.stand_in_scoring.outcome(evaluation, self.scoring, request), evaluation.fidelity
        return replace(outcome, fidelity=name, cost=self.costs.share(name), repeat=bool(evaluation.repeat))

    def _compare(self, scoring: Scoring, repeat: Evaluation) -> None:
        names = [name for name in scoring.names if name not in self._differing]
        others = (
            [each for each in self.evaluations if not each.failed and each is not repeat] if names else []
        )
        if first := next((each for each in others if each.variables == repeat.variables), None):
            sample = (repeat, first, *others[:: len(others) // _SAMPLE + 1])
            table = np.array([[each.responses[name] for name in names] for each in sample])
            self._differing.update(compress(names, abs(table[1] - table[0]) > agreement_tolerance(table)[0]))

    def _assess(self, scoring: Scoring, evaluation: Evaluation) -> None:
        rank = scoring.assess(evaluation)
        if self.formulation.several and evaluation.feasible and self.is_own(evaluation):
            if not evaluation.repeat and self.front.add(evaluation, scoring.signs * evaluation.objectives):
                self.best = self.front.members[compromise(self.front.values)]
                self._best_rank = (0.0, -math.inf)
        elif not self.is_own(evaluation):
            if self.formulation.several and evaluation.feasible:
                self._earlier_front.add(evaluation, scoring.signs * evaluation.objectives)
            if rank < self._earlier_rank:
                self._best_earlier, self._earlier_rank = evaluation, rank
        elif rank < self._best_rank:
            self.best, self._best_rank = evaluation, rank
