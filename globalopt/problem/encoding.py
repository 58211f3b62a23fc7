"""Between the user's designs and points of the unit box."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Matrix, Vector
from ..errors import NoRoomError
from .conditional import Conditions
from .formulation import Formulation, LinearConstraint
from .known import KnownRows
from .space import Space
from .variable import FAR, Design, Value, size_of

logger = logging.getLogger(__name__)

UNIT_BOX = np.array([[0.0], [1.0]])  # its lower and upper sides, along any number of axes


class Encoding:
    """Fixed variables have no axis, so strategies never meet them.

    `limits` (2, n) are the places of the bounds. They are the sides of the unit box, except where a bound is so far
    from the start that it lies beyond. Points may then do so too, and strategies see them through a `Window`.
    """

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation
        self.axes = [variable for variable in formulation.variables if not variable.fixed]
        self.limits: Matrix = np.reshape([axis.limits for axis in self.axes], (-1, 2)).T
        self.conditions = Conditions(formulation.variables)
        self._centre = {variable.name: variable.decode(0.5) for variable in formulation.variables}
        # For each linear row: its constraint's name, and d(row) / d(limit).
        self.linear_inequalities: list[tuple[str, float]] = []
        self.linear_equalities: list[tuple[str, float]] = []
        a_ub, b_ub, a_eq, b_eq = self._linear_rows()
        levels = np.array([axis.positions for axis in self.axes], np.int64)
        categorical = np.array([bool(axis.choices) for axis in self.axes], np.bool_)
        log_integers = {index: axis for index, axis in enumerate(self.axes) if axis.log and axis.integer}
        known = [each for each in formulation.known_constraints if each.can_be_evaluated]
        rows = KnownRows(known, formulation.variables) if known else None
        zeros = {
            index: axis.encode(0.0)
            for index, axis in enumerate(self.axes)
            if not (axis.count or axis.log) and axis.min > 0
        }
        self.space = Space(levels, categorical, a_ub, b_ub, a_eq, b_eq, log_integers, rows, zeros)

    def decode(self, point: Vector) -> dict[str, Value]:
        moved = {axis.name: axis.decode(unit) for axis, unit in zip(self.axes, point.tolist(), strict=True)}
        return self.complete(self._centre | moved)

    def complete(self, design: dict[str, Value]) -> dict[str, Value]:
        """With the default for each variable that does not exist in it."""
        return design | self.conditions.absent(design)

    def encode(self, design: Design) -> Vector:
        return np.array([axis.encode(design[axis.name]) for axis in self.axes], float)

    def slopes(self, design: Design) -> Vector:
        """d(variable) / d(axis) at a design."""
        absent = self.conditions.absent(design)
        return np.array(
            [0 if axis.name in absent else axis.slope(design[axis.name]) for axis in self.axes], float
        )

    def sizes(self, point: Vector) -> Vector:
        """The size of each value at a point, as a length on its axis. Infinite where no start sets a scale."""
        sizes = np.full(len(point), np.inf)
        for place, axis in enumerate(self.axes):
            if not (axis.start is None or axis.count or axis.log):
                value = float(axis.decode(point[place]))
                sizes[place] = size_of(value) / axis.slope(value)
        return sizes

    def admits(self, point: Vector) -> bool:
        """Whether a point may be simulated: within the bounds, on the levels and within the constraints."""
        space = self.space
        if not np.array_equal(point, np.where(space.continuous, point.clip(*self.limits), space.snap(point))):
            return False
        if known := space.known:
            # The start is simulated as it was given, and any other point as it is decoded.
            values = (
                known.values(point)
                if np.array_equal(point, known.start)
                else known.at_design(self.decode(point))
            )
            if not known.holds(values).all():
                return False
        # A window that is wider than the unit box keeps the linear constraints to its own, wider tolerance.
        return bool((self.limits != UNIT_BOX).any() or space.keeps_linear(point))

    def repair(self, point: Vector) -> Vector:
        """As `Space.repair`, within the bounds and not just the unit box."""
        if (self.limits == UNIT_BOX).all():
            return self.space.repair(point)
        box = np.array([np.minimum(point, 0.0), np.maximum(point, 1.0)])
        errors = []
        for reach in (0.0, FAR, FAR**2):
            window = Window(self, np.clip(box + reach * (2 * UNIT_BOX - 1), *self.limits))
            try:
                return window.outward(window.encoding.space.repair(window.inward(point)))
            except NoRoomError as error:
                errors.append(error)
        raise errors[0]

    def relocated(self, point: Vector, design: Design) -> Vector:
        """A stored point on today's axes. In older stores the unit box always reached the bounds."""
        places = self.encode(design)
        moved = (self.limits != UNIT_BOX).any(axis=0) & ~np.isclose(point, places, rtol=1e-14, atol=1e-14)
        return np.where(moved, places, point)

    def gradients(
        self, design: Design, derivatives: Mapping[str, Mapping[str, float]], names: Iterable[str]
    ) -> dict[str, Vector]:
        """Those of the named responses that have any, in the unit box."""
        slopes = self.slopes(design)
        return {
            name: slopes * [derivatives[name].get(axis.name, 0.0) for axis in self.axes]
            for name in names
            if name in derivatives
        }

    def start(self) -> tuple[dict[str, Value], Vector] | None:
        """The start design and its point, if there is one. A variable without a start is at its centre."""
        given = {axis.name: axis.start for axis in self.axes if axis.start is not None}
        design = self._centre | given
        point = self.encode(design)
        repaired = self.repair(point)  # also finds out early whether there is any room
        if not (given or self.formulation.relative or not self.axes):
            return None
        if self.space.admits(point):
            # Decoding would round the user's own numbers.
            exact = {axis.name: float(design[axis.name]) for axis in self.axes if not axis.count}
            return self.complete(self.decode(point) | exact), point
        if given:
            name = self.space.known and self.space.known.broken(self.complete(design))
            broken = f'known constraint "{name}"' if name else "a linear constraint"
            logger.warning("The start design breaks %s; starting from the nearest that does not.", broken)
        return self.decode(repaired), repaired

    def _linear_rows(self) -> tuple[Matrix, Vector, Matrix, Vector]:
        below: list[Vector] = []
        on: list[Vector] = []
        for constraint in self.formulation.linear_constraints:
            row, offset = self._affine(constraint)
            length = float(np.linalg.norm(row))
            equal = constraint.min if constraint.min == constraint.max else None
            equal = equal if constraint.equals is None else constraint.equals
            sides = [(-1.0, constraint.min), (1.0, constraint.max)] if equal is None else [(1.0, equal)]
            rows, names = (below, self.linear_inequalities) if equal is None else (on, self.linear_equalities)
            for sign, limit in sides:
                if limit is None:
                    continue
                if length > 0:
                    rows.append(sign / length * np.append(row, limit - offset))
                    names.append((constraint.name, -sign / length))
                    continue
                excess = sign * (offset - limit) if equal is None else abs(offset - limit)
                if excess > 1e-12 * max(abs(offset), 1.0):
                    raise NoRoomError(f'The fixed variables break linear constraint "{constraint.name}".')
        upper, exact = (np.reshape(rows, (len(rows), len(self.axes) + 1)) for rows in (below, on))
        return upper[:, :-1].copy(), upper[:, -1].copy(), exact[:, :-1].copy(), exact[:, -1].copy()

    def _affine(self, constraint: LinearConstraint) -> tuple[Vector, float]:
        """The constraint's sum as row @ point + offset."""
        widths = [axis.count * (axis.spacing or 1) or axis.span[1] - axis.span[0] for axis in self.axes]
        row = np.array([constraint.terms.get(axis.name, 0.0) for axis in self.axes], float) * widths
        at_centre = sum(factor * float(self._centre[name]) for name, factor in constraint.terms.items())
        return row, at_centre - float(row @ self.encode(self._centre))


class Window:
    """A box on an encoding's axes, between `sides` (2, n). Its own `encoding` has that box as the unit box."""

    def __init__(self, outer: Encoding, sides: Matrix) -> None:
        self._outer, self.sides, self.widths = outer, sides, sides[1] - sides[0]
        narrowed = {
            axis.name: replace(axis, min=float(axis.decode(low)), max=float(axis.decode(high)), start=None)
            for axis, (low, high) in zip(outer.axes, sides.T.tolist(), strict=True)
            if (low, high) != (0, 1) or axis.limits != (0, 1)
        }
        variables = tuple(narrowed.get(each.name, each) for each in outer.formulation.variables)
        self.encoding = Encoding(replace(outer.formulation, variables=variables, known_constraints=()))
        if known := outer.space.known:  # through the outer axes, whose rounding the simulated design has
            self.encoding.space = replace(self.encoding.space, known=known.seen_through(self.outward, sides))

    def holds(self, point: Vector) -> bool:
        return bool((abs(point - np.clip(point, *self.sides)) <= 1e-12 * self.widths).all())

    def inward(self, point: Vector) -> Vector:
        return np.asarray(np.clip((point - self.sides[0]) / self.widths, 0.0, 1.0))

    def outward(self, inner: Vector) -> Vector:
        return np.asarray(np.where(inner < 1, self.sides[0] + inner * self.widths, self.sides[1]))

    def row_factors(self) -> tuple[Vector, Vector]:
        """Its linear inequalities and equalities, as multiples of the outer ones."""
        inner, outer = (
            np.array([slope for _, slope in each.linear_inequalities + each.linear_equalities])
            for each in (self.encoding, self._outer)
        )
        count = len(self.encoding.linear_inequalities)
        return (inner / outer)[:count], (inner / outer)[count:]
