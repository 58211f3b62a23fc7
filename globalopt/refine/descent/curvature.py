"""The damped BFGS approximation of a Lagrangian's Hessian."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.base import Outcome
from ..frame import Frame
from .point import Point

_DAMPING = 0.2  # Powell's rule, as in Herskovits et al. (4.2)
# Chosen by trial on benchmarks/refiners.py, unless a reason is given.
_LEAST_BELIEVED, _ALIGNMENT = 1e-4, 0.05  # the threshold of damping, where it is lower than Powell's
_STRETCH = 0.3, 2.0  # how far the cubic may change a secant's curvature
_CUBIC_SIGNAL = 1e3  # the cubic term amplifies errors in the values, so it counts only this far above them
_SECANTS, _SECANTS_PER_VARIABLE = 20, 2  # bounds the cost of building the matrix anew
_FADING = 0.7  # the weight of a secant in the starting diagonal, against that of the next
_PRIOR = 0.01  # the weight there of an equal spread over the coordinates
_LEAST_DIAGONAL = 0.1  # of the fallback, before any secant
_SAME_BASIN = 0.2  # of the box, like the first radius


@dataclass(frozen=True, eq=False)
class _Secant:
    step: Vector
    changes: Matrix  # of each response's gradient
    cubic: Vector  # what each response's values add to the curvature at the step's end

    def change(self, weights: Vector) -> Vector:
        """The change of the weighted gradient, stretched to a cubic's curvature at the end of the step."""
        change = weights @ self.changes
        seen = self.step @ change
        if not seen > 0:
            return change
        return change * min(max(1 + float(weights @ self.cubic / seen), _STRETCH[0]), _STRETCH[1])


class Curvature:
    """Keeps each response's secants apart, and builds the matrix anew for every iteration.

    That costs far less than a simulation. In return, old secants are weighed with today's multipliers, and
    the diagonal that the updates start from is fitted to all of them, which mends badly scaled variables.
    """

    def __init__(self, dimension: int, diagonals: Matrix | None = None) -> None:
        """`diagonals` are the responses' curvatures along the coordinates, where differences gave them."""
        self._secants: deque[_Secant] = deque(maxlen=_SECANTS + _SECANTS_PER_VARIABLE * dimension)
        self._dimension = dimension
        self._diagonals = diagonals.copy() if diagonals is not None and diagonals.size else None

    def add(self, step: Vector, before: Point, after: Point) -> None:
        old, new = (point.jacobian[: len(point.errors)] for point in (before, after))
        cubic = 6 * (before.outcome.values - after.outcome.values) + 3 * (old + new) @ step
        if step.any():
            self._secants.append(
                _Secant(step, new - old, cubic * (np.abs(cubic) > _CUBIC_SIGNAL * after.errors))
            )

    def recall(self, path: Sequence[Outcome], start: Point, frame: Frame) -> None:
        """Adds the secants of another descent, on a like function, if that came near `start`."""
        points = [
            Point(each, each.jacobian @ frame.basis, each.jacobian, np.full(len(each.values), np.inf))
            for each in path
            if each.jacobian is not None and np.isfinite(each.jacobian).all()
        ]
        if any(np.abs(each.x - start.x).max() < _SAME_BASIN for each in points):
            for before, after in pairwise(points):
                self.add(frame.between(before.x, after.x), before, after)

    def hessian(self, weights: Vector, fallback: float) -> Matrix:
        """Positive definite, for the sum of the responses times `weights`.

        `fallback` is the curvature to assume while none has been seen.
        """
        pairs = [(secant.step, secant.change(weights)) for secant in self._secants]
        start = self._diagonal(pairs, weights, fallback)
        matrix = np.diag(start)
        for step, change in pairs:
            image = matrix @ step
            assumed, seen = float(step @ image), float(step @ change)
            if not assumed > 0:
                continue
            # Powell's damping, but a low curvature is believed when the change runs well along the step.
            believed = _LEAST_BELIEVED + _ALIGNMENT * math.sqrt(change**2 @ (1 / start) / assumed)
            if seen < min(_DAMPING, believed) * assumed:
                share = (1 - _DAMPING) * assumed / (assumed - seen)
                change = share * change + (1 - share) * image
            matrix += change[:, None] * change / (step @ change) - image[:, None] * image / assumed
            matrix.flat[:: self._dimension + 1] *= 1 + 1e-12  # against rounding
        return matrix if (np.diag(matrix) > 0).all() else np.diag(start)

    def along_last_step(self, weights: Vector) -> float:
        """The curvature along the last step; zero before the first."""
        if not self._secants:
            return 0.0
        last = self._secants[-1]
        return float(last.step @ last.change(weights) / (last.step @ last.step))

    def _diagonal(self, pairs: list[tuple[Vector, Vector]], weights: Vector, fallback: float) -> Vector:
        measured = np.zeros(self._dimension)
        if self._diagonals is not None:
            measured = np.abs(weights) @ self._diagonals[: len(weights)]
        seen = measured > 1e-12 * measured.max()
        shape = np.where(seen, measured, np.exp(np.log(measured[seen]).mean()) if seen.any() else fallback)
        curved = [
            (step, change)
            for step, change in pairs
            if np.abs(change).max() > 1e-12 * fallback * np.abs(step).max()
        ]
        if not curved:
            return np.maximum(shape, _LEAST_DIAGONAL * fallback)
        steps, changes = (np.array(side) for side in zip(*curved, strict=True))
        return shape * _fitted_diagonal(steps * np.sqrt(shape), changes / np.sqrt(shape))


def _fitted_diagonal(steps: Matrix, changes: Matrix) -> Vector:
    """A diagonal that takes the steps to about the changes; half trusted, as few secants say little."""
    weights = _FADING ** np.arange(len(steps))[::-1]

    def spread(rows: Matrix) -> Vector:
        return np.asarray(weights @ (rows**2 / (rows**2).sum(axis=1, keepdims=True)) + _PRIOR / rows.shape[1])

    shape = (spread(changes) / spread(steps)) ** 0.25
    sizes = np.sqrt((changes**2 @ (1 / shape)) / (steps**2 @ shape))
    return np.asarray(shape * np.exp(np.average(np.log(sizes), weights=weights)))
