"""The front of a noisy study, by models of the responses: the front of the values as they came is the luckiest."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import moocore
import numpy as np

from ..arrays import Vector
from ..strategy.base import CONSTRAINTS, OBJECTIVE
from ..strategy.noise import Estimates, NoiseModel
from ..strategy.pareto import compromise
from .evaluation import Evaluation, Uncertainty
from .noise import without_penalties
from .scoring import Scoring

_MAX_DESIGNS = 400  # the best by non-dominated sorting; a model of the noise takes no more


class DenoisedFront:
    """`successes` are a study's own, and `noisy` names the responses that have noise.

    `front` and `best` are copies of evaluations, with estimates in place of the noisy objectives and constraints.
    """

    def __init__(self, scoring: Scoring, successes: Sequence[Evaluation], noisy: Collection[str]) -> None:
        self.count, self._scoring = len(successes), scoring
        self._successes = _leading(scoring, without_penalties(scoring, successes))
        outcomes = [scoring.outcome(each) for each in self._successes]
        values, mask = np.array([each.objectives for each in outcomes]), scoring.depends_on(noisy)
        centre, space = np.mean([each.x for each in outcomes], axis=0), scoring.encoding.space
        mask[OBJECTIVE] = scoring.names[0] in noisy
        # The first objective's model has the constraints too.
        models = [NoiseModel(space, outcomes, mask, centre)]
        for name, column in zip(scoring.names[1:], values.T[1:], strict=False):
            bare = {"inequalities": np.zeros(0), "equalities": np.zeros(0)}
            alone = [replace(each, objective=y, **bare) for each, y in zip(outcomes, column, strict=True)]  # type: ignore[arg-type]
            models.append(NoiseModel(space, alone, np.array([name in noisy]), centre))
        self._noise = models[0].smoothers[OBJECTIVE].noise_deviation * bool(mask[OBJECTIVE])
        x = np.unique(models[0].x, axis=0)
        estimates = list(zip(*(each.widened(each.estimates(x)) for each in models), strict=True))
        rows = [row for row, each in enumerate(estimates) if each[0].feasible]
        if not rows:
            row = min(range(len(x)), key=lambda row: estimates[row][0].rank)
            self.front: list[Evaluation] = []
            self.best = self._evaluation(x[row], estimates[row])
            return
        values = np.array([[each.values[OBJECTIVE] for each in estimates[row]] for row in rows])
        kept = moocore.is_nondominated(values, keep_weakly=True)
        self.front = [self._evaluation(x[row], estimates[row]) for row in np.array(rows)[kept]]
        self.best = self.front[compromise(values[kept])]

    def _evaluation(self, x: Vector, estimates: Sequence[Estimates]) -> Evaluation:
        scoring, first = self._scoring, estimates[0]
        same = [each for each in self._successes if np.array_equal(each.point, x)]
        objectives = (scoring.signs * [each.values[OBJECTIVE] for each in estimates]).tolist()
        found = [
            *zip(scoring.names, objectives, (each.errors[OBJECTIVE] for each in estimates), strict=False),
            *(
                (name, value, unit * first.errors[at])
                for at, (name, value, unit) in scoring.responses(first.values).items()
            ),
        ]
        errors = {name: float(error) for name, _, error in reversed(found) if error > 0}
        count, limits = first.inequalities, first.values[CONSTRAINTS]
        excess = np.append(limits[:count], abs(limits[count:])) / [abs(row.factor) for row in scoring.rows]
        return replace(
            same[0],
            responses=same[0].responses
            | {name: value for name, value, error in reversed(found) if error > 0},
            objective=objectives[0],
            other_objectives=tuple(objectives[1:]),
            violation=float(excess.max(initial=0.0)),
            feasible=first.feasible,
            uncertainty=Uncertainty(
                float(first.errors[OBJECTIVE]), errors, first.probability, self._noise, len(same)
            ),
        )


def _leading(scoring: Scoring, successes: Sequence[Evaluation]) -> Sequence[Evaluation]:
    if len(successes) <= _MAX_DESIGNS:
        return successes
    outcomes = [scoring.outcome(each) for each in successes]
    ranks = moocore.pareto_rank(np.array([[*each.objectives, each.rank[0]] for each in outcomes]))
    return [successes[row] for row in np.sort(np.argsort(ranks, kind="stable")[:_MAX_DESIGNS])]
