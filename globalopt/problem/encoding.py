"""Between the user's designs and points of the unit box."""

import logging
from collections.abc import Iterable, Mapping

import numpy as np

from ..arrays import Matrix, Vector
from ..errors import NoRoomError
from .conditional import Conditions
from .formulation import Formulation, LinearConstraint
from .space import Space
from .variable import Design, Value

logger = logging.getLogger(__name__)


class Encoding:
    """Fixed variables have no axis, so strategies never meet them."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self.axes = [variable for variable in formulation.variables if not variable.fixed]
        self.conditions = Conditions(formulation.variables)
        self._centre = {variable.name: variable.decode(0.5) for variable in formulation.variables}
        # For each linear row: its constraint's name, and d(row) / d(limit).
        self.linear_inequalities: list[tuple[str, float]] = []
        self.linear_equalities: list[tuple[str, float]] = []
        a_ub, b_ub, a_eq, b_eq = self._linear_rows()
        levels = np.array([axis.positions for axis in self.axes], np.int64)
        categorical = np.array([bool(axis.choices) for axis in self.axes], np.bool_)
        self.space = Space(levels, categorical, a_ub, b_ub, a_eq, b_eq)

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
        repaired = self.space.repair(point)  # also finds out early whether there is any room
        if not (given or self._formulation.relative or not self.axes):
            return None
        if self.space.admits(point):
            # Decoding would round the user's own numbers.
            exact = {axis.name: float(design[axis.name]) for axis in self.axes if not axis.count}
            return self.complete(self.decode(point) | exact), point
        if given:
            logger.warning(
                "The start design breaks a linear constraint; starting from the nearest that does not."
            )
        return self.decode(repaired), repaired

    def _linear_rows(self) -> tuple[Matrix, Vector, Matrix, Vector]:
        below: list[Vector] = []
        on: list[Vector] = []
        for constraint in self._formulation.linear_constraints:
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
        widths = [axis.count * (axis.spacing or 1) or axis.max - axis.min for axis in self.axes]
        row = np.array([constraint.terms.get(axis.name, 0.0) for axis in self.axes], float) * widths
        at_centre = sum(factor * float(self._centre[name]) for name, factor in constraint.terms.items())
        return row, at_centre - float(row @ self.encode(self._centre))
