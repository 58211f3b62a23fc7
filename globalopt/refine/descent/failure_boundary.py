"""Follows the edge of a region where the simulation fails.

The edge is a constraint with no value, only a side. Close up it is taken as the plane that best parts the
failed points from the solved ones; every trial either gains or corrects that plane.
"""

import numpy as np
from scipy.linalg import null_space

from ...arrays import Mask, Matrix, Vector
from ...problem.quadratic import QuadraticSolution, solve_quadratic
from ..base import Steps
from ..frame import length
from .point import Point
from .stepper import Stepper

_WINDOW = 2.5  # points within this many radii say where the edge is
_DARING = 0.3  # how far across the gap from the solved to the failed points a trial goes
_SMALLEST = 1e-3  # of the first radius


def follow_boundary(refiner: Stepper, point: Point) -> Steps[tuple[Point, bool]]:
    """The best point along the edge, and whether failures still bar the way down from it."""
    radius, explored = refiner.first_radius / 2, False
    failures = unhindered = 0
    while radius > _SMALLEST * refiner.first_radius and unhindered < 2:
        edge = _edge(refiner, point, radius)
        solution = None if edge is None else _step(refiner, point, radius, edge)
        if edge is None or solution is None:
            radius, explored = radius / 2, False
            continue
        penalties = 2 * np.abs(solution.row_multipliers[: len(point.constraints)])
        debt = penalties @ point.violations(point.constraints)
        worthwhile = 0.1 * length(point.gradient) * radius * np.sqrt(radius / refiner.first_radius)
        if debt - point.gradient @ solution.x > worthwhile and failures < 2 * len(solution.x):
            trial = yield from refiner.evaluate(refiner.frame.move(point.x, solution.x))
            if trial.failed:
                failures, unhindered = failures + 1, 0
            elif trial.objective - point.outcome.objective < debt - penalties @ point.violations(
                trial.values[1:]
            ):
                unhindered = 0 if solution.row_multipliers[len(penalties)] else unhindered + 1
                point, explored, failures = (yield from refiner.arrive(trial)), False, 0
                radius = min(1.3 * radius, refiner.first_radius)
            else:
                radius *= 0.6
        elif explored or not edge[0].any():
            radius, explored, failures = radius / 2.5, False, 0
        else:
            # The plane may only reflect where the trials happened to lie, so it is tested on all sides.
            along = radius * null_space(edge[0][None]).T
            yield from refiner.evaluate_all(refiner.frame.move(point.x, step) for step in (*along, *-along))
            explored, failures = True, 0
    return point, unhindered < 2 and (yield from _barred(refiner, point, radius))


def _edge(refiner: Stepper, point: Point, radius: float) -> tuple[Vector, float] | None:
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
    return normal, low + _DARING * (high - low)


def _widest_margin(points: Matrix, beyond: Mask) -> Vector | None:
    rows = np.column_stack([points, np.ones(len(points))]) * np.where(beyond, 1.0, -1.0)[:, None]
    n = rows.shape[1]
    free, limits = np.full(n, np.inf), (np.ones(len(rows)), np.full(len(rows), np.inf))
    solution = solve_quadratic(np.diag([*np.ones(n - 1), 1e-4]), np.zeros(n), (-free, free), rows, limits)
    return solution.x[:-1] / length(solution.x[:-1]) if solution and length(solution.x) < 1e5 else None


def _step(
    refiner: Stepper, point: Point, radius: float, edge: tuple[Vector, float]
) -> QuadraticSolution | None:
    """Downhill as far as the radius, the constraints and the edge allow."""
    rows, lower, upper = point.linearized(point.constraints, min(1.0, 10 * radius / refiner.first_radius))
    limits = np.vstack([rows, edge[0]]), np.append(lower, -np.inf), np.append(upper, edge[1])
    hessian = np.eye(len(edge[0])) * 0.1 * (length(point.gradient) or 1.0) / radius
    return refiner.frame.solve(point.x, hessian, point.gradient, limits, radius)


def _barred(refiner: Stepper, point: Point, radius: float) -> Steps[bool]:
    """Whether steps straight downhill all fail, which scattered failures seldom bring about."""
    solution = _step(refiner, point, radius, (np.zeros(refiner.frame.dimension), np.inf))
    if solution is None:
        return False
    trials = yield from refiner.evaluate_all(refiner.frame.move(point.x, t * solution.x) for t in (4, 8, 16))
    return all(trial.failed for trial in trials)
