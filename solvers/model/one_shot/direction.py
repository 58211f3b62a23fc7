"""The step of the design, from a quadratic model of the problem with the state eliminated."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from globalopt.plugin import Matrix, Vector
from globalopt.plugin.methods import Point, Space, solve_quadratic

_KEPT_DESCENT = 0.7  # the share of the slope that a deflection must leave


class Direction(NamedTuple):
    step: Vector
    multipliers: Vector  # of the point's constraints


@dataclass(frozen=True, eq=False)
class LocalModel:
    space: Space
    point: Point
    hessian: Matrix
    radius: float

    def direction(self, constraints: Vector, margin: float = 0.0) -> Direction | None:
        """For constraints of these values, staying a distance of `margin` inside every inequality and bound."""
        space, point = self.space, self.point
        below = np.where(space.continuous, np.maximum(margin - point.x, -self.radius), 0.0)
        above = np.where(space.continuous, np.minimum(1 - margin - point.x, self.radius), 0.0)
        room, on = space.b_ub - space.a_ub @ point.x - margin, space.b_eq - space.a_eq @ point.x
        values = constraints + margin * point.normal_lengths * ~point.is_equality
        # Where the linearized constraints cannot all be met, a step removes a share of their violation.
        for share in (1.0,) if margin else (1.0, 0.5, 0.1, 0.01, 0.0):
            wanted = -np.where(point.is_equality | (values > 0), share * values, values)
            upper = np.where(point.independent & (point.normal_lengths > 0), wanted, np.inf)
            lower = np.where(point.is_equality & point.independent, wanted, -np.inf)
            limits = (np.r_[lower, np.full(len(room), -np.inf), on], np.r_[upper, room, on])
            rows = np.vstack([point.normals, space.a_ub, space.a_eq])
            if found := solve_quadratic(self.hessian, point.gradient, (below, above), rows, limits):
                return Direction(found.x, found.row_multipliers[: len(values)])
        return None

    def deflected(self, constraints: Vector, step: Vector, penalties: Vector) -> Vector:
        """Bends a step into the interior by its length squared, or by less if that would cost its descent."""
        length = float(np.linalg.norm(step))
        enough = _KEPT_DESCENT * self.promise(step, penalties, constraints)
        for margin in min(length**2, 0.1 * length, 0.1 * self.radius) * 0.1 ** np.arange(6):
            inside = self.direction(constraints, margin)
            if inside and self.promise(inside.step, penalties, constraints) >= enough:
                return inside.step
        return step

    def promise(self, step: Vector, penalties: Vector, constraints: Vector | None = None) -> float:
        """The first-order decrease of the objective plus the violations times `penalties`."""
        point = self.point
        values = point.constraints if constraints is None else constraints
        mended = point.violations(values) - point.violations(values + point.normals @ step)
        return float(penalties @ mended - point.gradient @ step)


def convex(hessian: Matrix, fallback: float) -> Matrix:
    """With each eigenvalue made positive. `fallback` stands in where there is no curvature at all."""
    values, vectors = np.linalg.eigh(hessian)
    sizes = np.maximum(np.abs(values), 1e-10 * max(np.abs(values).max(), fallback))
    return np.asarray(vectors * sizes @ vectors.T)
