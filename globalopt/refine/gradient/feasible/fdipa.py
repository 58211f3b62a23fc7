"""Herskovits' feasible-direction interior-point method (Laporte and Le Tallec, sections 4.3.4 and 4.3.5)."""

from typing import Literal

import numpy as np

from ....arrays import Matrix, Vector
from ....strategy.base import Task
from ...base import Steps
from ...descent.base import TOLERANCE, Move, Tolerance
from ...descent.line_search import Line, LinePoint
from ...descent.merit import KEPT_DESCENT, Merit
from ...descent.point import Point
from ...frame import length
from .interior import Interior

# Chosen by trial on benchmarks/refiners.py, unless a reason is given.
_FIRST_DUAL, _FIRST_DISTANCE = (
    0.1,
    0.1,
)  # of the slope at a distance of one radius; the least distance, in radii
_LEAST_DUAL = 0.01  # times the step's curvature term over the distance
_DEFLECTION = 0.1  # bounds it by the step's length squared, as in Laporte and Le Tallec (eq. 4.7)
_ACTIVE = 1e-3  # the share of the slope that a multiplier must balance for the arc to follow its constraint
_TO_BOUNDARY = 0.01  # the largest share of the way to an inequality that a step leaves
_RADII = 2  # the longest step
_LEAST_RELEASE = 1e-4  # the shortest move away from an inequality that the predicted decrease assumes
# Of Wolfe's search.
_WOLFE = (
    0.7  # the share of the slope that may be left: eta 2 of Herskovits et al. (4.3), who allow any below one
)
_LONGEST, _LEAST_GROWTH = 16.0, 1.2  # multiples of the step; less growth is not worth a gradient
_LEAST_FLATTENING = 0.2  # limits one extrapolation to five times the step


class FDIPA(Interior):
    """A Newton step on the KKT conditions, deflected into the interior, with a damped BFGS Hessian."""

    name = "fdipa"

    def __init__(
        self,
        task: Task,
        *,
        tolerance: Tolerance = TOLERANCE,
        line_search: Literal["armijo", "wolfe"] = "armijo",
    ) -> None:
        """Wolfe's search also lengthens a step that ends while still steep, at the cost of gradients."""
        super().__init__(task, tolerance=tolerance)
        self._wolfe = line_search == "wolfe"

    def reset(self, point: Point) -> None:
        super().reset(point)
        self._duals: Vector | None = None  # of the inequalities, with their normals of unit length

    def advance(self, point: Point) -> Steps[Move]:
        normals, distances = self.inequalities(point)
        slope = self.steepness(point)
        hessian = self.quasi_newton(point, self.estimates)
        if self._duals is None:
            self._duals = (
                _FIRST_DUAL * slope * self.radius / np.maximum(distances, _FIRST_DISTANCE * self.radius)
            )
        newton, inward, duals, multipliers = _directions(point, hessian, normals, distances / self._duals)
        self.estimates = np.where(point.is_equality, multipliers, np.maximum(multipliers, 0.0))
        # No dual may vanish before the step does, or the next step would not see its constraint.
        curvature, size = newton @ hessian @ newton, length(newton)
        floor = _LEAST_DUAL * curvature / np.maximum(np.maximum(distances, size), 1e-300)
        self._duals = np.maximum(duals, np.maximum(floor, 1e-14 * slope))

        descent = self.line(point, newton, multipliers).slope
        cost = float(point.gradient @ inward)
        deflection = _DEFLECTION * size * min(size / self.first_radius, 1.0)
        if cost > 0:
            deflection = min(deflection, (1 - KEPT_DESCENT) * max(descent, 0.0) / cost)
        step = newton + deflection * inward
        line = self.line(point, step * self._longest(step, normals, distances, 1.0), multipliers)
        trial = yield from self.search(
            line, point.is_equality | (multipliers * point.normal_lengths > _ACTIVE * slope)
        )
        if trial is not None and self._wolfe and not point.is_equality.any():
            trial = yield from self._lengthen(
                line, trial, self._longest(line.step, normals, distances, _LONGEST)
            )
        # An inequality with a negative dual is one to leave, however short the step is for now.
        predicted = abs(descent) + np.maximum(-duals, 0.0) @ np.minimum(distances, 1.0).clip(_LEAST_RELEASE)
        return Move(trial.outcome if trial else None, predicted, Merit(point, np.abs(multipliers)).noise)

    def _longest(self, step: Vector, normals: Matrix, distances: Vector, most: float) -> float:
        """The multiple of the step, up to `most`, that stays in the radius and short of the inequalities."""
        rates = normals @ step
        closing = rates > 1e-9 * length(step)
        short = 1 - min(_TO_BOUNDARY, length(step) / self.first_radius)
        to_boundary = short * (np.maximum(distances[closing], 0.0) / rates[closing]).min(initial=np.inf)
        return float(min(most, to_boundary, _RADII * most * self.radius / (np.abs(step).max() or 1.0)))

    def _lengthen(self, line: Line, trial: LinePoint, longest: float) -> Steps[LinePoint]:
        """Goes on until the slope has flattened as Wolfe's condition asks, or something is in the way."""
        while trial.t >= 1 and longest > _LEAST_GROWTH * trial.t:
            slope = -float((yield from self.derivatives.at(trial.outcome)).gradient @ line.step)
            if slope <= _WOLFE * line.slope:
                break
            growth = line.slope / max(line.slope - slope, _LEAST_FLATTENING * line.slope)
            further = yield from line.at(min(growth * trial.t, longest))
            if not line.passes(further) or further.outcome.objective >= trial.outcome.objective:
                break
            trial = further
        return trial


def _directions(
    point: Point, hessian: Matrix, normals: Matrix, softness: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """The Newton direction, the inward one, the inequalities' duals and the constraints' multipliers.

    `softness` is each inequality's distance over its dual. Both directions share one matrix.
    """
    n, limits = len(hessian), len(normals)
    held = point.is_equality & point.independent
    lengths = np.where(point.normal_lengths > 0, point.normal_lengths, 1.0)
    rows = np.vstack([normals, point.normals[held] / lengths[held, None]])
    size = np.trace(hessian) / n
    give = np.maximum(np.append(softness * size, np.zeros(held.sum())), 1e-14)
    matrix = np.block([[hessian / size, rows.T], [rows, -np.diag(give)]])
    sides = np.zeros((len(matrix), 2))
    sides[:n, 0] = -point.gradient / size
    sides[n + limits :, 0] = -point.constraints[held] / lengths[held]
    sides[n : n + limits, 1] = -1.0
    try:
        newton, inward = np.linalg.solve(matrix, sides).T
    except np.linalg.LinAlgError:  # inequalities that coincide, with no distance left to either
        newton, inward = np.linalg.lstsq(matrix, sides)[0].T
    duals, count = size * newton[n:], len(point.outcome.inequalities)
    multipliers = np.zeros(len(lengths))
    multipliers[:count], multipliers[held] = duals[:count], duals[limits:]
    return newton[:n], inward[:n], duals[:limits], multipliers / lengths
