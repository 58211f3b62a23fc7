"""Follows the boundary of a region where the simulation fails.

The boundary is a constraint with no value, only a side. Close up it is taken as the plane that best parts the
failed points from the solved ones; every trial either gains or corrects that plane.
"""

import numpy as np
from scipy.linalg import null_space

from ...arrays import Mask, Matrix, Vector
from ...problem.quadratic import QuadraticSolution, solve_quadratic
from ..base import Steps
from ..frame import length
from .merit import Merit
from .point import Point
from .stepper import Stepper

# No paper or benchmark fixes these. The radius grows more slowly than it shrinks, so that the search ends.
_GROWTH, _AFTER_RISE, _AFTER_NO_PLANE, _AFTER_NO_GAIN = 1.3, 0.6, 2, 2.5  # two factors, and two divisors
_SMALLEST = 1e-3  # of the first radius
_WINDOW = 2.5  # points within this many radii place the boundary, so those of the last radius still count
_GAP_SHARE = (
    0.3  # how far from the solved to the failed points a trial goes; under a half, as a failure gains nothing
)
_WORTHWHILE = 0.1  # the share of an unhindered step's decrease that is worth a trial, at the first radius
_FREE_STEPS = 2  # in a row that the boundary does not hold back, after which the method's own steps resume
_PENALTY_FACTOR = 2  # of the multipliers, which are rough here
_CURVATURE = 0.1  # of the slope over the radius: so slight that the step ends on a limit
_BEYOND = 4, 8, 16  # multiples of the last step, which reach well across the uncertain gap


def follow_boundary(refiner: Stepper, point: Point) -> Steps[tuple[Point, bool]]:
    """The best point along the boundary, and whether failures still bar the way down from it."""
    radius, explored = refiner.first_radius / 2, False
    failures = unhindered = 0
    while radius > _SMALLEST * refiner.first_radius and unhindered < _FREE_STEPS:
        plane = _separating_plane(refiner, point, radius)
        solution = None if plane is None else _step(refiner, point, radius, plane)
        if plane is None or solution is None:
            radius, explored = radius / _AFTER_NO_PLANE, False
            continue
        count = len(point.constraints)
        merit = Merit(point, _PENALTY_FACTOR * np.abs(solution.row_multipliers[:count]))
        penalty = merit.penalty(point.constraints)
        worthwhile = _WORTHWHILE * length(point.gradient) * radius * np.sqrt(radius / refiner.first_radius)
        if penalty - point.gradient @ solution.x > worthwhile and failures < 2 * len(solution.x):
            trial = yield from refiner.evaluate(refiner.frame.move(point.x, solution.x))
            if trial.failed:
                failures, unhindered = failures + 1, 0
            elif trial.objective - point.outcome.objective < penalty - merit.penalty(trial.constraints):
                unhindered = 0 if solution.row_multipliers[count] else unhindered + 1
                point, explored, failures = (yield from refiner.arrive(trial)), False, 0
                radius = min(_GROWTH * radius, refiner.first_radius)
            else:
                radius *= _AFTER_RISE
        elif explored or not plane[0].any():
            radius, explored, failures = radius / _AFTER_NO_GAIN, False, 0
        else:
            # The plane may only reflect where the trials happened to lie, so it is tested on all sides.
            along = radius * null_space(plane[0][None]).T
            yield from refiner.evaluate_all(refiner.frame.move(point.x, step) for step in (*along, *-along))
            explored, failures = True, 0
    return point, unhindered < _FREE_STEPS and (yield from _barred(refiner, point, radius))


def _separating_plane(refiner: Stepper, point: Point, radius: float) -> tuple[Vector, float] | None:
    """A unit normal and how far a step may go along it. None if no plane parts the points nearby."""
    offsets = (np.array([each.x for each in refiner.evaluated]) - point.x) @ refiner.frame.inverse.T / radius
    near = np.abs(offsets).max(axis=1) <= _WINDOW
    failed = np.array([each.failed for each in refiner.evaluated])
    if not (near & failed).any():
        return np.zeros(offsets.shape[1]), np.inf
    normal = _widest_margin(offsets[near], failed[near])
    if normal is None:
        return None
    heights = offsets @ normal * radius
    low, high = heights[near & ~failed].max(), heights[near & failed].min()
    return normal, low + _GAP_SHARE * (high - low)


def _widest_margin(points: Matrix, beyond: Mask) -> Vector | None:
    rows = np.column_stack([points, np.ones(len(points))]) * np.where(beyond, 1.0, -1.0)[:, None]
    n = rows.shape[1]
    free, limits = np.full(n, np.inf), (np.ones(len(rows)), np.full(len(rows), np.inf))
    solution = solve_quadratic(np.diag([*np.ones(n - 1), 1e-4]), np.zeros(n), (-free, free), rows, limits)
    return solution.x[:-1] / length(solution.x[:-1]) if solution and length(solution.x) < 1e5 else None


def _step(
    refiner: Stepper, point: Point, radius: float, plane: tuple[Vector, float]
) -> QuadraticSolution | None:
    """Downhill as far as the radius, the constraints and the boundary allow."""
    rows, lower, upper = point.linearized(point.constraints, min(1.0, 10 * radius / refiner.first_radius))
    limits = np.vstack([rows, plane[0]]), np.append(lower, -np.inf), np.append(upper, plane[1])
    hessian = np.eye(len(plane[0])) * _CURVATURE * (length(point.gradient) or 1.0) / radius
    return refiner.frame.solve(point.x, hessian, point.gradient, limits, radius)


def _barred(refiner: Stepper, point: Point, radius: float) -> Steps[bool]:
    """Whether steps straight downhill all fail, which scattered failures seldom bring about."""
    solution = _step(refiner, point, radius, (np.zeros(refiner.frame.dimension), np.inf))
    if solution is None:
        return False
    trials = yield from refiner.evaluate_all(refiner.frame.move(point.x, t * solution.x) for t in _BEYOND)
    return all(trial.failed for trial in trials)
