"""The step of the design, from a quadratic model of the problem with the state eliminated."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from globalopt.plugin import Matrix, Vector
from globalopt.plugin.methods import Point, Space, merit, solve_quadratic

_RELAXATIONS = 1.0, 0.5, 0.1, 0.01, 0.0  # the shares of the violation that a step is asked to remove, in turn
_DEFLECTION = 0.1  # of the step and of the radius, at most, so that a long step still leads where it did
_DEFLECTIONS = 0.1 ** np.arange(6)  # the shares of that to try; each costs only a quadratic program


class Direction(NamedTuple):
    step: Vector
    multipliers: Vector  # of the point's constraints


@dataclass(frozen=True, eq=False)
class DirectionProblem:
    """In the unit box, where the model's derivatives are taken, and not in a refiner's frame."""

    space: Space
    point: Point
    hessian: Matrix
    radius: float

    def with_known_curvature(self) -> "DirectionProblem":
        """With the known constraints' part of the Lagrangian's Hessian, which the model's responses do not show."""
        known = self.space.known
        if known is None or (solved := self._solve(self.point.constraints, 0.0)) is None:
            return self
        curvature = known.hessian(self.point.x, solved.multipliers[-len(known.rows) :])
        return replace(self, hessian=convex(self.hessian + curvature, 0.0))

    def direction(self, constraints: Vector, margin: float = 0.0) -> Direction | None:
        """For constraints of these values, staying a distance of `margin` inside every inequality and bound."""
        solved = self._solve(constraints, margin)
        return solved and Direction(solved.step, solved.multipliers[: len(constraints)])

    def _solve(self, constraints: Vector, margin: float) -> Direction | None:
        """With the multipliers of all rows, those of the known constraints last."""
        space, point = self.space, self.point
        below = np.where(space.continuous, np.maximum(margin - point.x, -self.radius), 0.0)
        above = np.where(space.continuous, np.minimum(1 - margin - point.x, self.radius), 0.0)
        room, on = space.b_ub - space.a_ub @ point.x - margin, space.b_eq - space.a_eq @ point.x
        values, tangents, equal = space.known_at(point.x)
        inside = np.where(equal, 0.0, -values - margin * np.linalg.norm(tangents, axis=1))
        # Where the linearized constraints cannot all be met, a step removes a share of their violation.
        for share in (1.0,) if margin else _RELAXATIONS:
            normals, lower, upper = point.linearized(constraints, share, margin * point.normal_lengths)
            limits = (
                np.r_[lower, np.full(len(room), -np.inf), on, np.where(equal, 0.0, -np.inf)],
                np.r_[upper, room, on, inside],
            )
            rows = np.vstack([normals, space.a_ub, space.a_eq, tangents])
            if found := solve_quadratic(self.hessian, point.gradient, (below, above), rows, limits):
                return Direction(found.x, found.row_multipliers)
        return None

    def deflected(self, constraints: Vector, step: Vector, penalties: Vector) -> Vector:
        """Deflects a step into the interior by its length squared, or by less if that would cost its descent."""
        length = float(np.linalg.norm(step))
        enough = merit.KEPT_DESCENT * self.predicted_decrease(step, penalties, constraints)
        margins = min(length**2, _DEFLECTION * length, _DEFLECTION * self.radius) * _DEFLECTIONS
        end = self.point.x + step
        only_bounds = not (len(constraints) or len(self.space.b_ub) or self.space.known)
        if only_bounds and np.minimum(end, 1 - end)[self.space.continuous].min(initial=1.0) >= margins[0]:
            return step  # it is far enough inside already
        for margin in margins:
            inside = self.direction(constraints, margin)
            if inside and self.predicted_decrease(inside.step, penalties, constraints) >= enough:
                return inside.step
        return step

    def predicted_decrease(self, step: Vector, penalties: Vector, constraints: Vector | None = None) -> float:
        """The first-order decrease of the objective plus the violations times `penalties`."""
        point = self.point
        values = point.constraints if constraints is None else constraints
        removed = point.violations(values) - point.violations(values + point.normals @ step)
        return float(penalties @ removed - point.gradient @ step)


def convex(hessian: Matrix, fallback: float) -> Matrix:
    """With each eigenvalue made positive. `fallback` stands in where there is no curvature at all."""
    values, vectors = np.linalg.eigh(hessian)
    sizes = np.maximum(np.abs(values), 1e-10 * max(np.abs(values).max(), fallback))
    return np.asarray(vectors * sizes @ vectors.T)
