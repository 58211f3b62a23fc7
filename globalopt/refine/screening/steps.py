"""Quasi-Newton steps for a gradient that costs far more than a value, so that it pays to search a plane."""

from collections import deque

import numpy as np
from scipy.optimize import LbfgsInvHessProduct

from ...arrays import Matrix, Vector
from ...strategy.base import Outcome
from ..base import Refiner, Steps
from . import tuning
from .slopes import changes_from, is_blocked


class Directions:
    """Limited-memory BFGS, from two first guesses at the Hessian: a multiple of the identity, and a diagonal.

    The second is exact on a separable quadratic and helps wherever scales differ; the first is the safer one on
    strongly coupled variables.
    """

    def __init__(self, known: Vector) -> None:
        self._known = known  # curvatures to go by until a variable has moved, or NaN
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=tuning.MEMORY)
        self._last: tuple[Vector, Vector] | None = None

    def at(self, x: Vector, gradient: Vector, curvatures: Vector) -> Matrix:
        """Two steps within the box, along the known slopes. Changes of the gradient stand in for NaN `curvatures`."""
        if self._last is not None:
            self._pairs.append((x - self._last[0], np.nan_to_num(gradient - self._last[1])))
        self._last = x, gradient
        free = ~np.isnan(gradient) & ~is_blocked(x, gradient)
        steps, g = np.zeros((2, len(x))), gradient[free]
        if not g.any():
            return steps
        s, y = np.reshape(self._pairs, (-1, 2, len(x)))[:, :, free].transpose(1, 0, 2)
        products = (s * y).sum(axis=1)
        s, y, weights = s[products > 0], y[products > 0], 1 / products[products > 0]
        moves = weights @ s**2
        secant = np.sqrt(weights @ y**2 / np.where(moves > 0, moves, np.nan))
        diagonal = np.where(np.isnan(curvatures[free]), secant, abs(curvatures[free]))
        for fallback in (self._known[free], abs(g) / tuning.REACH):
            diagonal = np.where(np.isnan(diagonal), fallback, diagonal)
        diagonal = np.maximum(diagonal, abs(g) / tuning.LONGEST_MOVE)
        diagonal[diagonal == 0] = diagonal.max()
        for step, guess in zip(steps, (diagonal, np.full(len(g), g**2 @ diagonal / (g @ g))), strict=True):
            root = np.sqrt(guess * (y[-1] @ (y[-1] / guess) * weights[-1] if len(s) else 1.0))
            step[free] = -LbfgsInvHessProduct(s * root, y / root).matvec(g / root) / root
        return np.asarray(np.clip(x + steps, 0.0, 1.0) - x)


def search_plane(refiner: Refiner, at: Outcome, gradient: Vector, plane: Matrix, cost: int) -> Steps[None]:
    """Evaluates the minimum of a quadratic through three points of the plane, then searches the best point's line.

    `cost` is the simulations that a gradient takes.
    """
    offsets = np.vstack([plane, plane.mean(axis=0)])
    changes = yield from changes_from(refiner, at, offsets)
    first, second, middle = 2 * (changes - offsets @ gradient)
    mixed = 2 * middle - (first + second) / 2
    if first > 0 and first * second > mixed**2 * (1 + 1e-9):
        shares = np.linalg.solve([[first, mixed], [mixed, second]], -plane @ gradient)
        offsets = np.vstack([offsets, shares @ plane / max(1.0, tuning.SHORTEN * abs(shares).max())])
        changes = np.append(changes, (yield from changes_from(refiner, at, offsets[-1:])))
    changes[np.isnan(changes)] = np.inf
    line, trials = offsets[changes.argmin()], {0.0: 0.0, 1.0: float(changes.min())}
    for _ in range(tuning.LINE_TRIALS):
        length, gain = _interpolate(trials, float(line @ gradient))
        if length in trials or gain < -tuning.LINE_GAIN * min(trials.values()) / cost:
            return
        (change,) = yield from changes_from(refiner, at, length * line[None])
        trials[length] = np.inf if np.isnan(change) else change


def _interpolate(trials: dict[float, float], slope: float) -> tuple[float, float]:
    """The next length to try, and its gain over the best trial by a parabola; infinite where there is none."""
    best = min(trials, key=trials.__getitem__)
    lengths = np.array(sorted(trials, key=lambda each: abs(each - best))[:3])
    changes = np.array([trials[each] for each in lengths]) - trials[best]
    if np.isinf(changes).any():  # halfway to the nearest failure
        return float(best + lengths[np.isinf(changes)][0]) / 2, -trials[best] / 2 or np.inf
    if len(lengths) == 2:
        half_curvature = trials[1.0] - slope
        slope += 2 * half_curvature * best
    else:
        secants = changes[1:] / (lengths[1:] - best)
        half_curvature = (secants[1] - secants[0]) / (lengths[2] - lengths[1])
        slope = secants[0] - half_curvature * (lengths[1] - best)
    shortest, longest = tuning.SHORTEN * sorted(trials)[1], tuning.LENGTHEN * max(trials)
    if half_curvature <= 0:
        return (longest if best else shortest), np.inf
    return float(np.clip(best - slope / (2 * half_curvature), shortest, longest)), slope**2 / (
        4 * half_curvature
    )
