"""The front of a noisy study, by models of the responses: the front of the values as they came is the luckiest."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import moocore
import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..problem.space import Space
from ..strategy.base import CONSTRAINTS, FEASIBILITY, OBJECTIVE, Outcome
from ..strategy.noise import Estimates, NoiseModel
from ..strategy.pareto import compromise
from .evaluation import Evaluation, Uncertainty
from .noise import without_penalties
from .scoring import Scoring

_MAX_DESIGNS = 400  # the best by non-dominated sorting; a model of the noise takes no more
_MOST_LUCK = 4.0  # standard deviations of the noise


class DenoisedFront:
    """`successes` are a study's own, and `noisy` names the responses that have noise.

    `front` and `best` are copies of evaluations, with estimates in place of the noisy objectives and constraints.
    """

    def __init__(self, scoring: Scoring, successes: Sequence[Evaluation], noisy: Collection[str]) -> None:
        self.count, self._scoring = len(successes), scoring
        successes = without_penalties(scoring, successes)
        outcomes, mask = [scoring.outcome(each) for each in successes], scoring.depends_on(noisy)
        mask[OBJECTIVE] = scoring.names[0] in noisy
        others = [name in noisy for name in scoring.names[1 : len(scoring.signs)]]
        fit = partial(_models, scoring.encoding.space, mask, others)
        leading = range(len(outcomes)) if len(outcomes) <= _MAX_DESIGNS else _leading(outcomes, fit)
        self._successes, models = [successes[row] for row in leading], fit([outcomes[row] for row in leading])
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


def _models(
    space: Space, mask: Mask, others: Sequence[bool], outcomes: Sequence[Outcome]
) -> list[NoiseModel]:
    """One for each objective. The first has the constraints too. `mask` and `others` say which values are noisy."""
    centre, none = np.mean([each.x for each in outcomes], axis=0), np.zeros(0)
    models = [NoiseModel(space, outcomes, mask, centre)]
    for index, noisy in enumerate(others):
        alone = [Outcome(each.x, float(each.other_objectives[index]), none, none) for each in outcomes]
        models.append(NoiseModel(space, alone, np.array([noisy]), centre))
    return models


def _leading(outcomes: Sequence[Outcome], fit: Callable[[Sequence[Outcome]], list[NoiseModel]]) -> list[int]:
    """The places of the best by non-dominated sorting, the feasible and the later ones first.

    They are sorted by the models of a sample, since the best values as they came are lucky and would bias the rest.
    """
    x, places = np.array([each.x for each in outcomes]), np.arange(len(outcomes))
    first, *others = fit([outcomes[row] for row in np.linspace(0, len(x) - 1, _MAX_DESIGNS // 2, dtype=int)])
    values = _denoised(first, x, np.array([each.values for each in outcomes]))
    columns = np.array([each.other_objectives for each in outcomes]).T[..., None]
    rest = [_denoised(model, x, column) for model, column in zip(others, columns, strict=True)]
    above, on = np.split(values[:, CONSTRAINTS], [first.inequalities], axis=1)
    violations = np.hstack([above, abs(on)]).max(axis=1, initial=FEASIBILITY)
    ranks = moocore.pareto_rank(np.column_stack([values[:, OBJECTIVE], *rest, violations]))
    return sorted(np.lexsort((-places, ranks, violations > FEASIBILITY))[:_MAX_DESIGNS].tolist())


def _denoised(model: NoiseModel, x: Matrix, values: Matrix) -> Matrix:
    """Moves each noisy value toward the model's, as far as noise can explain the difference."""
    values = values.copy()
    for index, smoother in model.smoothers.items():
        if model.noisy[index]:
            most = _MOST_LUCK * smoother.noise_deviation
            values[:, index] += (smoother.estimate(model.features(x))[0] - values[:, index]).clip(-most, most)
    return values
