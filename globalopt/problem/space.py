"""The unit box that strategies search, with its discrete axes and its linear and known constraints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Integers, Mask, Matrix, Vector
from ..errors import NoRoomError
from .known import KnownRows
from .variable import Variable

if TYPE_CHECKING:
    from .feasible import FeasibleSet

# Rows have unit length, so this is a distance in the unit box.
LINEAR_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Space:
    """[0, 1]^n, cut by `a_ub @ x <= b_ub` and `a_eq @ x == b_eq`, and by the `known` constraints.

    `levels` is 0 on a continuous axis. An axis with k levels takes the values (i + 0.5) / k, so that a
    uniform draw makes each equally likely. The levels of a `categorical` axis have no order.
    """

    levels: Integers
    categorical: Mask
    a_ub: Matrix
    b_ub: Vector
    a_eq: Matrix
    b_eq: Vector
    log_integers: Mapping[int, Variable] = field(default_factory=dict)  # by axis; a value has several levels
    known: KnownRows | None = None
    zeros: Mapping[int, float] = field(
        default_factory=dict
    )  # by axis: where a positive variable would be zero

    @classmethod
    def box(cls, dimension: int) -> "Space":
        """A continuous space with no linear constraints."""
        rows, limits = np.zeros((0, dimension)), np.zeros(0)
        return cls(np.zeros(dimension, np.int64), np.zeros(dimension, np.bool_), rows, limits, rows, limits)

    @property
    def dimension(self) -> int:
        return len(self.levels)

    @property
    def continuous(self) -> Mask:
        return np.equal(self.levels, 0)

    @property
    def has_linear(self) -> bool:
        return len(self.b_ub) + len(self.b_eq) > 0

    @property
    def is_cut(self) -> bool:
        """Whether there are points of the box that may not be simulated."""
        return self.has_linear or self.known is not None

    @property
    def size(self) -> float:
        """The number of points in the box; infinite when any axis is continuous."""
        return math.prod(float(k) or math.inf for k in self.levels)

    def snap(self, x: Matrix) -> Matrix:
        """Clips points of shape (..., n) to the box and moves discrete axes to the nearest level."""
        x = np.clip(x, 0.0, 1.0)
        if not self.levels.any():
            return x
        k = np.maximum(self.levels, 1)
        return np.where(self.continuous, x, (np.minimum(np.floor(x * k), k - 1) + 0.5) / k)

    def step(self, axis: int, unit: float, steps: int) -> float:
        """The place on an ordered discrete axis that is so many values from `unit`."""
        if variable := self.log_integers.get(axis):
            return variable.encode(int(variable.decode(unit)) + steps)
        return unit + steps / int(self.levels[axis])

    def admits(self, x: Matrix) -> Mask:
        """Whether each point of shape (..., n) keeps the linear and the known constraints."""
        kept = self.keeps_linear(x)
        return kept if self.known is None else kept & self.known.holds(self.known.values(x)).all(axis=-1)

    def keeps_linear(self, x: Matrix) -> Mask:
        below = (x @ self.a_ub.T - self.b_ub <= LINEAR_TOLERANCE).all(axis=-1)
        on = (np.abs(x @ self.a_eq.T - self.b_eq) <= LINEAR_TOLERANCE).all(axis=-1)
        return np.asarray(below & on)

    def repair(self, x: Vector) -> Vector:
        """The nearest point that may be simulated: in the box, on the levels, within the constraints."""
        x = self.onto_linear(x)
        return x if self.known is None else self._feasible_set().nearest(x)

    def onto_linear(self, x: Vector) -> Vector:
        snapped = self.snap(x)
        if not self.has_linear or self.keeps_linear(snapped):
            return snapped
        return self._project(snapped)

    def linear_room(self, x: Vector) -> tuple[Matrix, Vector, Vector]:
        """The linear constraints as lower <= rows @ step <= upper, from a point that keeps them."""
        on = np.zeros(len(self.b_eq))
        lower, upper = np.full(len(self.b_ub), -np.inf), np.maximum(self.b_ub - self.a_ub @ x, 0.0)
        return np.vstack([self.a_ub, self.a_eq]), np.append(lower, on), np.append(upper, on)

    def known_at(self, x: Vector, moving: Mask | None = None) -> tuple[Vector, Matrix, Mask]:
        """The known constraints' values and Jacobian for a solver, and which of them are equalities.

        Outside the box they go on linearly, and so they do between the levels of discrete axes that are `moving`.
        """
        if self.known is None:
            return np.zeros(0), np.zeros((0, len(x))), np.zeros(0, np.bool_)
        at = self.snap(x)
        values, jacobian = self.known.values(at), self.known.jacobian(at).copy()
        for axis in () if moving is None else np.flatnonzero(moving & ~self.continuous).tolist():
            ends = np.array([at, at])
            ends[:, axis] = [self.step(axis, at[axis], side) for side in (-1, 1)]
            low, high = self.known.values(ends := self.snap(ends))
            jacobian[:, axis] = np.nan_to_num((high - low) / (np.ptp(ends[:, axis]) or 1.0))
        # One that has no value counts as broken by its typical size.
        return np.nan_to_num(values, nan=1.0) + jacobian @ (x - at), jacobian, self.known.equality

    def _feasible_set(self) -> "FeasibleSet":
        from .feasible import FeasibleSet  # loads the QP solver

        assert self.known is not None
        return FeasibleSet(self, self.known)

    def _project(self, x: Vector) -> Vector:
        from .projection import project_continuous, project_mixed  # loads SciPy's optimizers

        rows, limits = np.vstack([self.a_ub, self.a_eq]), np.concatenate([self.b_ub, self.b_eq])
        linear = (rows, limits, np.arange(len(rows)) >= len(self.b_ub))
        # Keeping the discrete values needs one small QP; only when that fails are they moved.
        nearest = project_continuous(x, self.continuous, *linear)
        if nearest is None or not self.keeps_linear(nearest):
            nearest = self.snap(project_mixed(x, self.levels, *linear))
            if not self.keeps_linear(nearest):
                nearest = project_continuous(nearest, self.continuous, *linear)
        if nearest is None or not self.keeps_linear(nearest):
            raise NoRoomError("The linear constraints leave no room within the bounds, to working precision.")
        return nearest

    def draw(self, rng: np.random.Generator) -> Vector:
        """A random point that may be simulated; uniform unless the constraints leave little room."""
        if not self.is_cut:
            return self.snap(rng.random(self.dimension))
        tries = self.snap(rng.random((64, self.dimension)))
        admitted = tries[self.admits(tries)]
        if len(admitted):
            return np.array(admitted[0])
        if self.known is not None and not len(self.b_eq):
            return self._feasible_set().walk(self.repair(tries[0]), rng)
        # Projections fall on faces and corners; a blend of several lies inside.
        corners = np.array([self.repair(x) for x in tries[:3]])
        return self.repair(rng.dirichlet(np.full(3, 0.5)) @ corners)
