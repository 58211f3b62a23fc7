"""Which of the designs that a stand-in has evaluated deserves a true evaluation."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ...search.infill.acquisition import log_expected_improvement, log_feasibility
from ...strategy.archive import smallest
from ...strategy.base import FEASIBILITY
from ...strategy.pareto import ranges, reference_point
from .correction import Correction, Prediction

_PREFERENCE = np.log(2.0)  # for the end of a descent, whose neighbours tell the same and gain less
_TINY_GAIN = 1e-5
_SMALL_GAIN = 2e-3  # of the objective's spread: with less to gain here, it is time to look for other basins
# Shares of the standard deviation. The second counts once the first finds only tiny gains.
_EXPLORATION = (0.4, 1.0)
_LEAST_SLACK = 1e-4  # of an equality's spread
_OPTIMISM = 0.5  # standard deviations by which a design's objectives are lowered, for its hypervolume
_MAX_CONTENDERS = 60  # whose hypervolume is computed


@dataclass(frozen=True, eq=False)
class Promotion:
    """`gain` is the decrease that the mean predicts and `worth` the expected one, as shares of the spread."""

    x: Vector
    gain: float
    worth: float
    is_exploratory: bool = False  # whether little is left to gain near the best design


def choose(
    correction: Correction, prediction: Prediction, incumbents: Matrix, preferred: Mask
) -> Promotion | None:
    """`incumbents` are the objectives of the feasible true designs, a row for each, and of the pending ones."""
    count, spreads = correction.objectives, correction.spreads
    mean, std = prediction.mean / spreads, np.maximum(prediction.std / spreads, 1e-12)
    feasibility = _log_chance(correction, mean, std)
    if correction.pairs:
        # A descent ends on its active constraints.
        feasibility[preferred] = np.minimum(feasibility[preferred] + 2, 0.0)
    else:
        feasibility[preferred] = 0.0
    incumbents = incumbents / spreads[:count]
    exploratory = False
    if count > 1:
        gains, logs = _hypervolume_gains(mean[:, :count], std[:, :count], feasibility, incumbents)
    elif len(incumbents):
        gains = incumbents.min() - mean[:, 0]
        for share in _EXPLORATION:
            logs = log_expected_improvement(mean[:, 0], share * std[:, 0], incumbents.min())[0]
            if (most := float(np.exp((logs + feasibility).max()))) > _TINY_GAIN and share < 1:
                exploratory = most < _SMALL_GAIN
                break
            exploratory = True
    else:  # any feasible design is a gain, the more so the better it is
        gains = np.ones(len(mean))
        logs = -np.log1p((mean[:, 0] - mean[:, 0].min()) * 10)
    row = int((logs + feasibility + _PREFERENCE * preferred).argmax())
    if not np.isfinite(logs[row]):
        return None
    chance = float(np.exp(feasibility[row]))
    return Promotion(
        prediction.x[row], chance * float(gains[row]), chance * float(np.exp(logs[row])), exploratory
    )


def _log_chance(correction: Correction, mean: Matrix, std: Matrix) -> Vector:
    """That the inequalities hold, and that the equalities are as near as can be told."""
    limits, tolerance = correction.inequalities, FEASIBILITY / correction.spreads
    chance = log_feasibility((mean - tolerance)[:, limits], std[:, limits]).sum(axis=1)
    misses = (mean / (std + _LEAST_SLACK))[:, limits.stop :]
    return np.asarray(chance - 0.5 * (misses**2).sum(axis=1))


def _hypervolume_gains(
    mean: Matrix, std: Matrix, feasibility: Vector, incumbents: Matrix
) -> tuple[Vector, Vector]:
    """What each design adds to the front, as a share of the volume both span, and the log of an optimistic gain."""
    import moocore

    gains, logs = np.zeros(len(mean)), np.full(len(mean), -np.inf)
    rows = np.flatnonzero(feasibility >= min(feasibility.max(), np.log(0.2)))
    both = np.vstack([mean[rows], incumbents])
    front = both[moocore.is_nondominated(both)]
    reference, volume = reference_point(front), float(np.prod(ranges(front)))
    known = incumbents[moocore.is_nondominated(incumbents)] if len(incumbents) else incumbents
    optimistic = mean - _OPTIMISM * std
    # How far each lies ahead of the nearest known design that could dominate it.
    lead = ((known[None] - optimistic[rows, None]) / ranges(front)).max(axis=2).min(axis=1, initial=1.0)
    lead += 1e-3 * np.prod(np.maximum(reference - optimistic[rows], 0), axis=1) / volume
    base = moocore.hypervolume(known, ref=reference) if len(known) else 0.0

    def gain(values: Vector) -> float:
        return float(moocore.hypervolume(np.vstack([known, values]), ref=reference) - base) / volume

    for row in rows[smallest(-lead, _MAX_CONTENDERS)]:
        if (most := gain(optimistic[row])) > 0:
            gains[row], logs[row] = gain(mean[row]), np.log(most)
    return gains, logs
