"""Turns a stand-in's outcomes into predictions of the true ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Matrix, Vector
from ...search.infill.responses import FAILURE_SCALE
from ...strategy.archive import Archive, smallest
from ...strategy.base import Outcome
from ...strategy.failures import FailureModel, failures_are_clustered
from ...surrogates.kriging.cokriging import CoKriging, CoKrigingFitter, Samples

_MAX_PAIRS, _MAX_SLOPES = 80, 160  # the nearest to the best design; they bound the cost of a fit
_GROWTH = 1.3
_ROUNDING = 0.01  # of each range: how near to a true design a margin is rounded off
_STEP = 1e-6  # of the differences that give a standard deviation's gradient


def responses(outcome: Outcome) -> Vector:
    """All objectives, then the inequalities and the equalities."""
    return np.concatenate([outcome.objectives, outcome.constraints])


def gradients(outcome: Outcome) -> Matrix:
    """A row for each of `responses`, of NaN where there is none."""
    if (jacobian := outcome.jacobian) is None:
        return np.full((len(responses(outcome)), len(outcome.x)), np.nan)
    others = outcome.other_jacobian
    if others is None:
        others = np.full((len(outcome.other_objectives), len(outcome.x)), np.nan)
    return np.vstack([jacobian[:1], others, jacobian[1:]])


def is_empty(outcome: Outcome) -> bool:
    """Whether a stand-in failed. One that merely lacks the objective has a NaN there too."""
    return not np.isfinite(responses(outcome)).any()


@dataclass(frozen=True, eq=False)
class Prediction:
    """The mean and standard deviation of `responses` at the points `x`, a row for each."""

    x: Matrix
    mean: Matrix
    std: Matrix


@dataclass(frozen=True, eq=False)
class Caution:
    """Inequalities are kept by `margin` standard deviations, and a step from `centre` costs `damping` times its square.

    The damping is the trust region, in the form of Levenberg and Marquardt.
    """

    margin: float = 0.0
    centre: Vector | float = 0.0
    damping: float = 0.0


class Correction:
    """Co-kriging of each response. It agrees with the truth where that is known, and with its gradients too.

    `cheap` holds the stand-in's successes, and `pairs` the true and the cheap outcome of designs that have both.
    """

    def __init__(
        self,
        cheap: Sequence[Outcome],
        pairs: Sequence[tuple[Outcome, Outcome]],
        truth: Archive,
        continuous: bool,
    ) -> None:
        table, first = np.array([responses(each) for each in cheap]), cheap[0]
        self.objectives = len(first.objectives)
        self.inequalities = slice(self.objectives, self.objectives + len(first.inequalities))
        self.provided = np.isfinite(table).mean(axis=0) > 0.5  # which responses the stand-in has
        pairs = [pair for pair in pairs if self.covers(pair[1])]
        self.pairs, self.has_slopes, self._continuous = len(pairs), False, continuous
        self.spreads = np.array([_spread(column) for column in table.T])
        self._models = self._fit(pairs, truth) if pairs else []
        self._rounding: Vector | float = 0.0
        if pairs and not self.has_slopes and any(each.jacobian is not None for each in cheap):
            near = self.predict([replace(each, x=each.x + _ROUNDING) for _, each in pairs])
            self._rounding = near.std[:, self.inequalities].min(axis=0)
        self._failures = None
        if truth.best is not None and failures_are_clustered(truth):
            scale = FAILURE_SCALE * np.sqrt(len(first.x))
            self._failures = FailureModel(truth.x[-200:], truth.failed[-200:], scale, 0.0)
        self._failed = {x.tobytes() for x in truth.x[truth.failed]}

    @property
    def evidence(self) -> float:
        """The log Bayes factor for the stand-in's objectives, or if it has none, for its best constraint."""
        if not self._models:
            return 0.0
        each, judged = np.array([model.evidence for model in self._models]), self.provided.copy()
        if not judged[: self.objectives].any():
            return float(each[judged].max(initial=-np.inf))
        judged[self.objectives :] = False
        return float(each[judged].mean())

    def supersedes(self, older: "Correction") -> bool:
        """Whether it knows so much more that a search under the older one should be told all anew."""
        return self.pairs > _GROWTH * older.pairs or self.has_slopes > older.has_slopes

    def covers(self, outcome: Outcome) -> bool:
        """Whether a stand-in's outcome has all the responses that it usually has."""
        values = responses(outcome)
        return len(values) == len(self.provided) and bool(np.isfinite(values[self.provided]).all())

    def usable(self, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """Those of the stand-in's outcomes that are whole, and where the truth is not expected to fail."""
        whole = [each for each in outcomes if self.covers(each) and each.x.tobytes() not in self._failed]
        if self._failures is None or not whole:
            return whole
        margins = self._failures.margin(np.array([each.x for each in whole]))
        return [each for each, margin in zip(whole, margins, strict=True) if margin > 0]

    def predict(self, outcomes: Sequence[Outcome], pending: Matrix | None = None) -> Prediction:
        """For usable outcomes. True evaluations that are `pending` lower the standard deviations."""
        x = np.array([each.x for each in outcomes])
        return self._predict(x, np.where(self.provided, [responses(each) for each in outcomes], 0.0), pending)

    def corrected(self, outcomes: Sequence[Outcome], caution: Caution) -> list[Outcome]:
        """What a strategy is told in place of the stand-in's outcomes. Those that are not usable fail."""
        found: dict[Outcome, Outcome] = {}
        if usable := self.usable(outcomes):
            prediction = self.predict(usable)
            values, limits = prediction.mean, self.inequalities
            values[:, limits] += caution.margin * self._margins(prediction)
            values[:, 0] += caution.damping * ((prediction.x - caution.centre) ** 2).sum(axis=1)
            for each, row in zip(usable, values, strict=True):
                parts = row[limits], row[limits.stop :]
                outcome = Outcome(each.x, float(row[0]), *parts, other_objectives=row[1 : self.objectives])
                found[each] = (
                    outcome if each.jacobian is None else self._with_gradients(outcome, each, caution)
                )
        return [found.get(each) or Outcome(each.x) for each in outcomes]

    def _margins(self, prediction: Prediction) -> Matrix:
        """The inequalities' standard deviations. Without slopes they have kinks, which would stall SQP."""
        return np.asarray(np.hypot(prediction.std[:, self.inequalities], self._rounding) - self._rounding)

    def _with_gradients(self, outcome: Outcome, cheap: Outcome, caution: Caution) -> Outcome:
        x, count = cheap.x, self.objectives
        slopes = np.where(self.provided[:, None], gradients(cheap), 0.0)
        rows = slopes.copy()
        for index, model in enumerate(self._models):
            rows[index] = model.factor * slopes[index] + model.bias.predict_with_gradients(x[None])[2][0]
        if caution.margin and len(cheap.inequalities):
            steps = _STEP * np.vstack([np.eye(len(x)), -np.eye(len(x))])
            values = np.where(self.provided, responses(cheap), 0.0) + steps @ np.nan_to_num(slopes).T
            ahead, behind = np.split(self._margins(self._predict(x + steps, values)), 2)
            rows[self.inequalities] += caution.margin * (ahead - behind).T / (2 * _STEP)
        rows[0] += 2 * caution.damping * (x - caution.centre)
        others = rows[1:count] if count > 1 else None
        return replace(outcome, jacobian=np.vstack([rows[:1], rows[count:]]), other_jacobian=others)

    def _predict(self, x: Matrix, cheap: Matrix, pending: Matrix | None = None) -> Prediction:
        if not self._models:
            return Prediction(x, cheap, np.zeros(cheap.shape))
        models = self._models if pending is None else [each.believing(pending) for each in self._models]
        mean, std = np.array([each.predict(x, cheap[:, i]) for i, each in enumerate(models)]).transpose(
            1, 2, 0
        )
        return Prediction(x, mean, std)

    def _fit(self, pairs: Sequence[tuple[Outcome, Outcome]], truth: Archive) -> list[CoKriging]:
        assert truth.best is not None
        x = np.array([true.x for true, _ in pairs])
        distances = np.linalg.norm(x - truth.best.x, axis=1)
        # A front has no one place that matters, so there the latest are taken.
        rows = smallest(distances if self.objectives == 1 else -np.arange(len(x), dtype=float), _MAX_PAIRS)
        values = np.array([[responses(each) for each in pairs[row]] for row in rows])
        slopes = np.array([[gradients(each) for each in pairs[row]] for row in rows])
        values[:, 1, ~self.provided], slopes[:, 1, ~self.provided] = 0.0, 0.0
        sloped = np.isfinite(slopes[:, 0]).any(axis=(1, 2))
        slopes[np.cumsum(sloped) > max(2, _MAX_SLOPES // x.shape[1])] = np.nan
        if not self._continuous:  # their zeros on discrete axes would pass for facts
            slopes[:] = np.nan
        fitter, models = CoKrigingFitter(x[rows]), []
        for index, provided in enumerate(self.provided):
            samples = Samples(*values[:, :, index].T, *slopes[:, :, index].swapaxes(0, 1))
            if not provided:
                self.spreads[index] = _spread(samples.true)
            self.has_slopes |= bool(provided and samples.sloped.any())
            models.append(fitter.fit(samples, self.spreads[index], bool(provided)))
        return models


def _spread(values: Vector) -> float:
    """A usual change, which neither a few huge values nor a refiner's many equal ones decide."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 1.0
    gaps = np.abs(values - np.median(values))
    return float(max(np.quantile(gaps, 0.85), 1e-2 * gaps.max()) or np.abs(values).max() or 1.0)
