"""The coordinates that gradient refiners move in."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ..arrays import Matrix, Vector
from ..problem.quadratic import QuadraticSolution, solve_quadratic
from ..problem.space import Space

_ROUNDING = 1e-13
_TURN = 2.4  # the golden angle in radians, whose multiples never repeat a direction


class Frame:
    """Steps that hold the discrete axes and keep the linear equalities, in units of `scales`.

    A step d moves x by `basis @ d`. Bounds and linear inequalities become limits on `rows @ d`.
    """

    def __init__(self, space: Space, scales: Vector) -> None:
        self.space, self.scales = space, scales
        axes = np.diag(scales)
        tied = space.continuous & space.a_eq.any(axis=0)
        self.basis: Matrix = axes[:, space.continuous & ~tied]
        if tied.any():
            equalities = space.a_eq @ axes[:, tied]
            lengths = np.linalg.norm(equalities, axis=1, keepdims=True)
            along = null_space(equalities / np.where(lengths > 0, lengths, 1.0), rcond=1e-11)
            self.basis = np.hstack([self.basis, axes[:, tied] @ along])
        self.inverse: Matrix = self.basis.T / scales**2
        limited = np.vstack([np.eye(space.dimension), space.a_ub])
        lengths = np.linalg.norm(limited @ self.basis, axis=1)
        moving = lengths > 1e-10 * np.linalg.norm(limited * scales, axis=1)
        self._limited = limited[moving] / lengths[moving, None]
        self.rows: Matrix = self._limited @ self.basis
        lower = np.concatenate([np.zeros(space.dimension), np.full(len(space.b_ub), -np.inf)])
        upper = np.concatenate([np.ones(space.dimension), space.b_ub])
        self._lower, self._upper = lower[moving] / lengths[moving], upper[moving] / lengths[moving]
        self._own_rows = len(self.rows)

    @property
    def dimension(self) -> int:
        return int(self.basis.shape[1])

    @cached_property
    def widths(self) -> Vector:
        """How long a step along each coordinate crosses the box."""
        return np.asarray(1.0 / np.abs(self.basis).max(axis=0))

    def around(self, x: Vector) -> "Frame":
        """For probes near `x`: the tangents of the known constraints there limit the steps too."""
        if self.space.known is None:
            return self
        values, normals, equality = self.space.known_at(x)
        lengths = np.linalg.norm(normals @ self.basis, axis=1)
        moving = lengths > 1e-10 * np.linalg.norm(normals * self.scales, axis=1)
        normals, equality = normals[moving] / lengths[moving, None], equality[moving]
        upper = normals @ x - ~equality * values[moving] / lengths[moving]
        frame = copy(self)
        frame._limited = np.vstack([self._limited[: self._own_rows], normals])
        frame._lower = np.append(self._lower[: self._own_rows], np.where(equality, upper, -np.inf))
        frame._upper = np.append(self._upper[: self._own_rows], upper)
        frame.rows = frame._limited @ self.basis
        return frame

    def move(self, x: Vector, step: Vector) -> Vector:
        """The point a step away; exactly on a bound that it reaches to within rounding."""
        change = self.basis @ step
        moved, near = x + change, _ROUNDING * np.abs(change)
        return np.where(moved <= near, 0.0, np.where(moved >= 1 - near, 1.0, moved))

    def between(self, x: Vector, other: Vector) -> Vector:
        """The step from `x` to `other`."""
        return self.inverse @ (other - x)

    def room(self, x: Vector) -> tuple[Vector, Vector]:
        """The lower and upper limits of `rows @ step`, which always allow the zero step."""
        level = self._limited @ x
        return np.minimum(self._lower - level, 0.0), np.maximum(self._upper - level, 0.0)

    def faces(self, x: Vector) -> tuple[Matrix, Vector]:
        """The same limits, one-sided: `normals @ step <= distances`."""
        lower, upper = self.room(x)
        finite = np.isfinite(lower)
        return np.vstack([self.rows, -self.rows[finite]]), np.concatenate([upper, -lower[finite]])

    def reach(self, x: Vector, step: Vector) -> float:
        """The largest multiple of `step` that keeps the bounds and linear constraints."""
        normals, distances = self.faces(x)
        rates = normals @ step
        closing = rates > 1e-10 * np.linalg.norm(step)
        return float((distances[closing] / rates[closing]).min(initial=np.inf))

    def solve(
        self,
        x: Vector,
        hessian: Matrix,
        gradient: Vector,
        constraints: tuple[Matrix, Vector, Vector] | None = None,
        radius: float | Vector = np.inf,
    ) -> QuadraticSolution | None:
        """The step that minimizes a quadratic within the frame's limits, `radius` and (rows, lower, upper).

        The quadratic and the rows may have further variables after the step's, which are not limited.
        The row multipliers begin with those of `constraints`.
        """
        extra = len(gradient) - self.dimension
        rows, (lower, upper) = np.pad(self.rows, ((0, 0), (0, extra))), self.room(x)
        if constraints is not None:
            pairs = zip(constraints, (rows, lower, upper), strict=True)
            rows, lower, upper = (np.concatenate(pair) for pair in pairs)
        box = np.concatenate([np.minimum(radius, self.widths * len(x)), np.full(extra, np.inf)])
        return solve_quadratic(hessian, gradient, (-box, box), rows, (lower, upper))

    def nearest(self, x: Vector, step: Vector, units: Vector | None = None) -> Vector:
        """The allowed step nearest to `step`, with distances measured in `units`."""
        if self.reach(x, step) >= 1:
            return step
        weights = np.ones(len(step)) if units is None else units**-2.0
        solution = self.solve(x, np.diag(weights), -weights * step)
        return solution.x if solution else self.reach(x, step) * step

    def oblique(self, turn: int = 1) -> Vector:
        """A step of about unit size that is along no axis or diagonal; each `turn` gives another."""
        shares: Vector = np.cos(turn * (1.0 + _TURN * np.arange(self.dimension)))
        return shares * np.minimum(self.widths, 1.0)

    def spanning_steps(self, x: Vector, lengths: Vector) -> list[tuple[int, Vector]]:
        """Allowed steps of about these lengths that span all allowed moves, each with its nearest coordinate."""
        steps = []
        for axis, step in enumerate(np.diag(lengths)):
            if side := next((side for side in (1, -1) if self.reach(x, side * step) >= 1), 0):
                steps.append((axis, side * step))
        # In a corner, each further step is the allowed one nearest to a direction that none so far covers.
        covered = np.eye(self.dimension)[[axis for axis, _ in steps]]
        while len(covered) < self.dimension:
            uncovered = np.eye(self.dimension) - covered.T @ covered
            axis = int(np.argmax(np.diag(uncovered)))
            wanted = uncovered[axis] / length(uncovered[axis])
            sides = [self.nearest(x, side * wanted * lengths, lengths) / lengths for side in (1, -1)]
            allowed = max(sides, key=length)
            if length(uncovered @ allowed) > 1e-4:
                steps.append((axis, allowed * lengths))
                wanted = uncovered @ allowed
            covered = np.vstack([covered, wanted / length(wanted)])
        return steps


def length(vector: Vector) -> float:
    return float(np.linalg.norm(vector))
