"""Herskovits' feasible-direction interior-point method (Laporte and Le Tallec, 4.3.4 and 4.3.5), and its kin."""

from typing import Literal, NamedTuple

import numpy as np

from ....arrays import Mask, Matrix, Vector
from ....strategy.base import Outcome, Task
from ...base import Steps
from ...descent.base import TOLERANCE, Move, Tolerance
from ...descent.line_search import Line, LinePoint
from ...descent.merit import KEPT_DESCENT, Merit
from ...descent.point import Point
from ...frame import length
from . import central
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
_DUAL_SPREAD = 100  # the most that a dual may differ from that of the central path, as a factor
# Of Wolfe's search.
_WOLFE = (
    0.7  # the share of the slope that may be left: eta 2 of Herskovits et al. (4.3), who allow any below one
)
_LONGEST, _LEAST_GROWTH = 16.0, 1.2  # multiples of the step; less growth is not worth a gradient
_LEAST_FLATTENING = 0.2  # limits one extrapolation to five times the step


class _Direction(NamedTuple):
    step: Vector
    duals: Vector  # of the inequalities and bounds, with their normals of unit length
    multipliers: Vector  # of the point's constraints


class FDIPA(Interior):
    """A Newton step on the KKT conditions, deflected into the interior, with a damped BFGS Hessian."""

    name = "fdipa"

    def __init__(
        self,
        task: Task,
        *,
        tolerance: Tolerance = TOLERANCE,
        line_search: Literal["armijo", "wolfe"] = "armijo",
        variant: Literal["herskovits", "tits-zhou", "barrier", "centred"] = "herskovits",
    ) -> None:
        """Wolfe's search also lengthens a step that ends while still steep, at the cost of gradients.

        "tits-zhou" does not deflect. "barrier" and "centred" deflect towards the central path.
        """
        super().__init__(task, tolerance=tolerance)
        self._variant, self._central = variant, variant in ("barrier", "centred")
        self._wolfe = line_search == "wolfe" and not self._central

    def reset(self, point: Point) -> None:
        super().reset(point)
        self._duals: Vector | None = None  # of the inequalities, with their normals of unit length
        self._barrier = _FIRST_DUAL * self.steepness(point) * self.radius

    def advance(self, point: Point) -> Steps[Move]:
        normals, distances = self.inequalities(point)
        slope = self.steepness(point)
        hessian = self.quasi_newton(point, self.estimates)
        if self._duals is None:
            self._duals = (
                _FIRST_DUAL * slope * self.radius / np.maximum(distances, _FIRST_DISTANCE * self.radius)
            )
        if self._central:
            return (yield from self._follow_central_path(point, hessian, self._duals))
        (newton, duals, multipliers), (inward, _, _) = _directions(
            point, hessian, normals, distances / self._duals
        )
        self.estimates = np.where(point.is_equality, multipliers, np.maximum(multipliers, 0.0))
        # No dual may vanish before the step does, or the next step would not see its constraint.
        curvature, size = newton @ hessian @ newton, length(newton)
        floor = _LEAST_DUAL * curvature / np.maximum(np.maximum(distances, size), 1e-300)
        self._duals = np.maximum(duals, np.maximum(floor, 1e-14 * slope))

        descent = self.line(point, newton, multipliers).slope
        cost = float(point.gradient @ inward)
        deflection = _DEFLECTION * size * min(size / self.first_radius, 1.0) * (self._variant == "herskovits")
        if cost > 0:
            deflection = min(deflection, (1 - KEPT_DESCENT) * max(descent, 0.0) / cost)
        step = newton + deflection * inward
        line = self.line(point, step * self._longest(step, normals, distances, 1.0), multipliers)
        trial = yield from self.search(line, self._held(point, multipliers))
        if trial is not None and self._wolfe and not point.is_equality.any():
            trial = yield from self._lengthen(
                line, trial, self._longest(line.step, normals, distances, _LONGEST)
            )
        # An inequality with a negative dual is one to leave, however short the step is for now.
        predicted = abs(descent) + np.maximum(-duals, 0.0) @ np.minimum(distances, 1.0).clip(_LEAST_RELEASE)
        return Move(trial.outcome if trial else None, predicted, Merit(point, np.abs(multipliers)).noise)

    def _follow_central_path(self, point: Point, hessian: Matrix, duals: Vector) -> Steps[Move]:
        """A primal-dual Newton step on the barrier problem, whose parameter the variant lowers."""
        normals, distances = self.inequalities(point)
        distances = np.maximum(distances, 1e-16)
        on_path = self._barrier / distances
        duals = np.clip(duals, on_path / _DUAL_SPREAD, on_path * _DUAL_SPREAD)
        newton, centring = _directions(point, hessian, normals, distances / duals, 1 / duals)

        def decrement(barrier: float) -> float:
            step = newton.step + barrier * centring.step
            return float(step @ hessian @ step + duals / distances @ (normals @ step) ** 2)

        if self._variant == "centred":
            wanted = central.predicted(distances, duals, normals @ newton.step, newton.duals)
            self._barrier = min(self._barrier, wanted)
        self._barrier = barrier = central.shrunk(self._barrier, decrement)
        step, self._duals, multipliers = (a + barrier * b for a, b in zip(newton, centring, strict=True))
        self.estimates = np.where(point.is_equality, multipliers, np.maximum(multipliers, 0.0))
        step = step * self._longest(step, normals, distances, 1.0)
        line = self.line(point, step, multipliers)
        line = central.with_barrier(line, barrier, normals @ step / distances, self._slacks)
        trial = yield from self.search(line, self._held(point, multipliers))
        left = abs(float(point.gradient @ newton.step)) + decrement(barrier) + barrier
        return Move(trial.outcome if trial else None, left, Merit(point, np.abs(multipliers)).noise)

    def _slacks(self, outcome: Outcome) -> Vector:
        return np.append(-outcome.inequalities, self.frame.faces(outcome.x)[1])

    def _held(self, point: Point, multipliers: Vector) -> Mask:
        return point.is_equality | (multipliers * point.normal_lengths > _ACTIVE * self.steepness(point))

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
    point: Point, hessian: Matrix, normals: Matrix, softness: Vector, push: Vector | float = 1.0
) -> list[_Direction]:
    """The Newton direction, and the inward one, which leaves each active inequality at the rate `push`.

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
    sides[n : n + limits, 1] = -push
    try:
        solutions = np.linalg.solve(matrix, sides).T
    except np.linalg.LinAlgError:  # inequalities that coincide, with no distance left to either
        solutions = np.linalg.lstsq(matrix, sides)[0].T
    duals, count = size * solutions[:, n:], len(point.outcome.inequalities)
    multipliers = np.zeros((2, len(lengths)))
    multipliers[:, :count], multipliers[:, held] = duals[:, :count], duals[:, limits:]
    return list(map(_Direction, solutions[:, :n], duals[:, :limits], multipliers / lengths))
