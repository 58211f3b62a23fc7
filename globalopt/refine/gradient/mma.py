"""Svanberg's method of moving asymptotes (1987), made safe by a line search as in Zillober (1993)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.base import CONSTRAINTS, Task
from ..base import Steps
from ..descent.base import TOLERANCE, Tolerance
from ..descent.point import Point
from .base import MeritDescent, Proposal

_TIGHTEN, _WIDEN = (
    0.7,
    1.2,
)  # their product is below one, so the asymptotes close in on a variable that swings
_GAP, _WIDEST_GAP = (
    2,
    10,
)  # to an asymptote, in radii and in boxes; beyond that the terms are as good as linear
_MOVE_LIMIT = 0.6  # of the gap, which keeps each term's slope within about six times the first
_LEAST_CURVATURE = 1e-5  # of the cautious one; only keeps the subproblem strictly convex
_INNER_ITERATIONS, _INNER_TOLERANCE = 30, 1e-3  # they cost no simulation, and the model is rougher than this


class MMA(MeritDescent):
    """Each response is taken as a sum of terms p / (U - x) + q / (x - L). Equalities are linearized.

    The asymptotes L and U close in on a variable that swings to and fro, and back off from one that does not.
    """

    name = "mma"

    def __init__(
        self,
        task: Task,
        *,
        tolerance: Tolerance = TOLERANCE,
        approximation: Literal["asymptotes", "convex-linearization"] = "asymptotes",
    ) -> None:
        """Fleury and Braibant's convex linearization has U at infinity, and L at a positive variable's zero."""
        super().__init__(task, tolerance=tolerance)
        self._convex = approximation == "convex-linearization"

    def reset(self, point: Point) -> None:
        super().reset(point)
        self._gaps = np.full(self.frame.dimension, _GAP * self.radius)  # from the point to either asymptote
        self._before, self._last_step = point.x, np.zeros(self.frame.dimension)

    def propose(self, point: Point) -> Steps[Proposal | None]:
        yield from ()
        self._move_asymptotes(point)
        proposal, step, multipliers = None, np.zeros(self.frame.dimension), self.estimates
        below, above = (self._to_zero(point), np.inf) if self._convex else (self._gaps, self._gaps)
        limits = _MOVE_LIMIT * np.minimum(below, self._gaps)
        least = _LEAST_CURVATURE * self.cautious_curvature(point)
        for _ in range(_INNER_ITERATIONS):  # SQP on the approximations, whose Hessians are diagonal
            changes, slopes, curvatures = _approximate(point, step, below, above)
            there = replace(point, jacobian=slopes)
            diagonal = np.abs(self.weights(point, multipliers)) @ curvatures + least
            values = point.constraints + changes[CONSTRAINTS] - there.normals @ step
            found = self.subproblem(
                there, np.diag(diagonal), there.gradient - diagonal * step, values, limits
            )
            if found is None:
                break
            settled = np.abs(found.step - step).max() <= _INNER_TOLERANCE * np.abs(found.step).max()
            proposal, step, multipliers = found, found.step, found.multipliers
            if settled or found.share < 1:
                break
        return proposal

    def _move_asymptotes(self, point: Point) -> None:
        step = self.frame.between(self._before, point.x)
        factors = np.select([step * self._last_step < 0, step * self._last_step > 0], [_TIGHTEN, _WIDEN], 1.0)
        # After a line search that cut the step short, they close in as far as the radius did.
        self._gaps = np.minimum(
            self._gaps * factors, np.minimum(_GAP * self.radius, _WIDEST_GAP * self.frame.widths)
        )
        self._before, self._last_step = point.x, step

    def _to_zero(self, point: Point) -> Vector:
        """A coordinate that is not one positive variable keeps its moving asymptote."""
        gaps, basis = self._gaps.copy(), self.frame.basis
        for axis, zero in self.task.space.zeros.items():
            alone = (basis[axis] > 0) & (np.count_nonzero(basis, axis=0) == 1)
            gaps[alone] = (point.x[axis] - zero) / basis[axis, alone]
        return gaps


def _approximate(
    point: Point, step: Vector, below: Vector, above: Vector | float
) -> tuple[Vector, Matrix, Matrix]:
    """Each response's change, gradient and curvatures after a step, with asymptotes at these distances."""
    slopes = point.jacobian
    curved = np.append(True, ~point.is_equality)[:, None]
    # One over the way to the asymptote that it rises to.
    toward = np.sign(slopes) * curved / np.where(slopes > 0, above, below)
    stretch = 1 / (1 - toward * step)
    return (slopes * stretch) @ step, slopes * stretch**2, 2 * slopes * toward * stretch**3
