"""The best design of a noisy study, and its responses, by the model of the noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Mask, Vector
from ..strategy.base import CONSTRAINTS, OBJECTIVE
from ..strategy.noise import ON, Estimates, NoiseModel
from ..strategy.penalties import FlatPenalties
from ..surrogates.smoother import widening
from .evaluation import Evaluation, LocalOptimum, Uncertainty
from .scoring import Scoring

_CHOSEN = "the best design by the model of the noise"


class Denoised:
    """`successes` are a study's own. It depends on nothing else, so a store gives what its run gave."""

    def __init__(self, scoring: Scoring, successes: Sequence[Evaluation], noisy: Mask) -> None:
        self.count = len(successes)
        self._scoring, self._successes = scoring, (successes := without_penalties(scoring, successes))
        centre = next((each.point for each in reversed(successes) if each.repeat), None)
        outcomes = [scoring.outcome(each) for each in successes]
        self._model = NoiseModel(scoring.encoding.space, outcomes, noisy, centre)
        self.best = self._evaluation(*self._model.best(widen=True))
        # The fewest that the size of any response's noise rests on.
        self.degrees_of_freedom = min(
            (each.degrees_of_freedom for index, each in self._model.smoothers.items() if noisy[index]),
            default=np.inf,
        )

    def optima(self, found: Sequence[LocalOptimum]) -> list[LocalOptimum]:
        """The best design, and those of `found` that a ridge parts from all better ones.

        A refiner ends wherever noise stops it, so the others are no optima.
        """
        kept, model = [LocalOptimum(self.best, "noise", False, _CHOSEN)], self._model
        for optimum in found:
            x = optimum.evaluation.point
            middles = model.features(np.array([x, *((x + each.evaluation.point) / 2 for each in kept)]))
            values, errors = model.smoothers[OBJECTIVE].estimate(middles)
            (estimates,) = model.widened(model.estimates(x[None]))
            parted = (values[1:] - values[0] > ON * np.hypot(errors[1:], errors[0])).all()
            if parted and estimates.feasible and np.isfinite(estimates.values).all():
                kept.append(
                    LocalOptimum(self._evaluation(x, estimates), optimum.origin, False, optimum.reason)
                )
        return sorted(kept, key=lambda each: self._model.estimates(each.evaluation.point[None])[0].rank)

    def first_as_good(self, negligible: float) -> Evaluation:
        """The first evaluation of a design that the best one beats by no more than this, or its standard error."""
        estimates = self._model.estimates(self._model.x)
        best = min(estimates, key=lambda each: each.rank)
        most = best.values[OBJECTIVE] + max(negligible, best.errors[OBJECTIVE])
        good = {
            x.tobytes()
            for x, each in zip(self._model.x, estimates, strict=True)
            if each.rank[0] <= best.rank[0] and (each.values[OBJECTIVE] <= most or not best.feasible)
        }
        return next(each for each in self._successes if each.point.tobytes() in good)

    def _evaluation(self, x: Vector, estimates: Estimates) -> Evaluation:
        """A copy of the design's latest evaluation. Responses that have no model are the means of its repeats."""
        scoring, model = self._scoring, self._model
        if model.noisy[OBJECTIVE]:
            smoother = model.smoothers[OBJECTIVE]
            estimates.values[OBJECTIVE], error = smoother.checked_estimate(model.features(x[None])[0])
            estimates.errors[OBJECTIVE] = error * smoother.widening
        same = [each for each in self._successes if np.array_equal(each.point, x)]
        responses, errors = dict(same[-1].responses), {}
        for name, last in responses.items():
            if np.ptp(seen := [each.responses.get(name, last) for each in same]) > 0:
                responses[name] = float(np.mean(seen))
                errors[name] = float(np.std(seen, ddof=1) / np.sqrt(len(seen))) * widening(len(seen) - 1)
        for index, (name, value, unit) in scoring.responses(estimates.values).items():
            if estimates.errors[index]:
                responses[name], errors[name] = value, unit * float(estimates.errors[index])
        count, limits = estimates.inequalities, estimates.values[CONSTRAINTS]
        excess = np.append(limits[:count], abs(limits[count:])) / [abs(row.factor) for row in scoring.rows]
        noise = self._model.smoothers[OBJECTIVE].noise_deviation * bool(self._model.noisy[OBJECTIVE])
        error = float(estimates.errors[OBJECTIVE])
        return replace(
            same[-1],
            responses=responses,
            objective=scoring.sign * float(estimates.values[OBJECTIVE]),
            violation=float(excess.max(initial=0.0)),
            feasible=estimates.feasible,
            pictures=next((each.pictures for each in reversed(same) if each.pictures), None),
            uncertainty=Uncertainty(error, errors, estimates.probability, noise, len(same)),
        )


def without_penalties(scoring: Scoring, successes: Sequence[Evaluation]) -> Sequence[Evaluation]:
    penalties, table = (
        FlatPenalties(),
        np.array([[each.responses[name] for name in scoring.names] for each in successes]),
    )
    for each, values in zip(successes, table, strict=True):
        penalties.add(each.point, values, *scoring.losses(scoring.outcome(each)))
    return [
        each for each, values in zip(successes, table, strict=True) if not penalties.holds(values)
    ] or successes
