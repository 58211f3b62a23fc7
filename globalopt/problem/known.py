"""The known constraints as functions on the unit box, with their gradients."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..errors import InputError
from .conditional import Conditions
from .formulation import KnownConstraint
from .variable import Design, Value, Variable

# Shares of a constraint's typical size. An inequality forgives only rounding, so that 0.1 + 0.2 <= 0.3 holds.
_ROUNDING, _EQUALITY = 1e-15, 1e-10
_MOST_SIZE = 1e4  # in limits: a steep function's typical size must not loosen those tolerances
_SIZE_POINTS = 16
LISTED = 100_000  # a finite space up to this size is searched whole for designs that keep them
_STEP = 1e-6  # of central differences, in each axis's scale
_SAME = 5e-16  # a point this close to the start is the start


class Row(NamedTuple):
    """One side of one constraint, or of one element of it."""

    name: str
    column: int  # among the values of all constraints
    side: int  # 1 for a max, -1 for a min, 0 for an equality
    limit: float


class KnownRows:
    """Rows g(x) <= 0 and then h(x) = 0, each divided by its typical size. A row is NaN where it has no value.

    They are evaluated at the very design that would be simulated, so a design that passes keeps them exactly.
    """

    def __init__(self, constraints: Sequence[KnownConstraint], variables: Sequence[Variable]) -> None:
        self._constraints, self._conditions = constraints, Conditions(variables)
        self._names = {name for each in constraints if each.parsed for name in each.parsed.names}
        self._conditional = any(each.when for each in variables)
        self._axes = axes = [each for each in variables if not each.fixed]
        self._start = {each.name: each.decode(0.5) for each in variables}
        self._start |= {each.name: each.start for each in axes if each.start is not None}
        self._start_point = np.array([each.encode(self._start[each.name]) for each in axes], float)
        self._has_start = any(each.start is not None for each in axes)
        self._outward: Callable[[Matrix], Matrix] = np.asarray
        self._widths = np.ones(len(axes))
        self._last: tuple[bytes, Matrix] = b"?", np.zeros((0, 0))
        self.scales: Vector = np.array([each.scale for each in axes], float)
        self.start: Vector = self._start_point  # or the centre
        self.feasible_points: Matrix | None = None  # some, once they have been looked for
        self.fault = ""  # why a function last had no value

        shifts = np.random.default_rng(0).uniform(-0.5, 0.5, (_SIZE_POINTS, len(axes)))
        points = np.vstack([self.start, np.clip(self.start + shifts * self.scales, 0.0, 1.0)])
        designs = self._designs(points)
        self._counts = [self._count(each, designs) for each in constraints]
        self.rows = sorted(self._rows(), key=lambda row: not row.side)
        self.equality: Mask = np.array([not row.side for row in self.rows])
        self._columns = [row.column for row in self.rows]
        self._limits = limits = np.array([row.limit for row in self.rows])
        gaps = abs(self._table(points)[:, self._columns] - limits).T
        typical = np.array([np.median(gap[gap > 0]) if (gap > 0).any() else 0.0 for gap in gaps])
        sizes = np.where(limits != 0, np.clip(typical, abs(limits), _MOST_SIZE * abs(limits)), typical)
        self.factors: Vector = np.array([row.side or 1 for row in self.rows]) / np.where(sizes, sizes, 1.0)

    def seen_through(self, outward: Callable[[Matrix], Matrix], sides: Matrix) -> "KnownRows":
        """The same rows on a window's unit box, which `outward` maps to these axes."""
        inner = copy(self)
        inner._outward, inner._widths, inner._last = outward, sides[1] - sides[0], (b"?", np.zeros((0, 0)))
        inner.scales = np.minimum(self.scales / inner._widths, 1.0)
        inner.start = np.clip((self.start - sides[0]) / inner._widths, 0.0, 1.0)
        inner.feasible_points = None
        return inner

    def values(self, x: Matrix) -> Matrix:
        """Of shape (..., rows), for points of shape (..., n) in the box."""
        points = self._outward(x).reshape(int(np.prod(x.shape[:-1])), x.shape[-1])
        return self._scaled(self._table(points)).reshape(*x.shape[:-1], len(self.rows))

    def at_design(self, design: Design) -> Vector:
        return self._scaled(np.concatenate([self._of(each, design) for each in range(len(self._counts))]))

    def holds(self, values: Matrix, exactly: bool = False) -> Mask:
        """For each of the values, whether its row holds. `exactly` forgives an inequality no rounding."""
        return np.where(self.equality, abs(values) <= _EQUALITY, values <= (0.0 if exactly else _ROUNDING))

    def broken(self, design: Design) -> str | None:
        """The name of a constraint that the design breaks, if there is one."""
        held = self.holds(self.at_design(design))
        return None if held.all() else self.rows[int(held.argmin())].name

    def unscaled(self, values: Vector) -> Vector:
        """Each row's constraint in the user's units."""
        return np.asarray(values / self.factors + self._limits)

    def jacobian(self, x: Vector) -> Matrix:
        """Of shape (rows, n); zero on discrete axes. Exact for expressions, and by differences for functions."""
        if x.tobytes() != self._last[0]:
            exact = self._partials(x)
            self._last = x.tobytes(), self._differences(x) if exact is None else exact
        return self._last[1]

    def hessian(self, x: Vector, weights: Vector) -> Matrix:
        """Of a weighted sum of the rows, by differences of its gradient."""
        steps = (
            np.sqrt(_STEP) * self.scales * np.where(x < 0.5, 1, -1) * [not axis.count for axis in self._axes]
        )
        here, table = weights @ self.jacobian(x), np.zeros((len(x), len(x)))
        for axis in np.flatnonzero(steps):
            moved = x + steps * (np.arange(len(x)) == axis)
            table[axis] = (weights @ self.jacobian(moved) - here) / steps[axis]
        return (table + table.T) / 2

    def _designs(self, points: Matrix) -> list[dict[str, Value]]:
        """For points on the outermost axes, as are those of `_table`."""
        columns = self._decoded(points, self._start)
        designs = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return [each | self._conditions.absent(each) for each in designs] if self._conditional else designs

    def _decoded(self, points: Matrix, names: Collection[str]) -> dict[str, list[Value]]:
        columns = {name: [self._start[name]] * len(points) for name in names}
        # Decoding would round the user's own numbers in the start.
        moved = (abs(points - self._start_point) > _SAME).any(axis=1) | (not self._has_start)
        for axis, units in zip(self._axes, points.T.tolist(), strict=True):
            if axis.name in columns:
                decoded = {unit: axis.decode(unit) for unit in set(units)}
                column = columns[axis.name] = [decoded[unit] for unit in units]
                for row in () if axis.count or moved.all() else np.flatnonzero(~moved):
                    column[row] = float(self._start[axis.name])
        return columns

    def _table(self, points: Matrix) -> Matrix:
        """The values of all constraints in the user's units, with a row for each point."""
        if self._conditional or not all(each.parsed for each in self._constraints):
            designs = self._designs(points)
            lists = {name: [design[name] for design in designs] for name in self._names}
        else:
            designs, lists = [], self._decoded(points, self._names)
        columns = {name: np.array(values, float) for name, values in lists.items()}
        table, first = np.zeros((len(points), sum(self._counts))), 0
        for index, (each, count) in enumerate(zip(self._constraints, self._counts, strict=True)):
            if each.parsed:
                table[:, first] = each.parsed.evaluate_many(columns)
            elif designs:
                table[:, first : first + count] = [self._of(index, design) for design in designs]
            first += count
        return table

    def _scaled(self, table: Matrix) -> Matrix:
        return np.asarray((table[..., self._columns] - self._limits) * self.factors)

    def _of(self, index: int, design: Design) -> Vector:
        constraint, count = self._constraints[index], self._counts[index]
        if parsed := constraint.parsed:  # as for many points, so that both round alike
            return parsed.evaluate_many(
                {name: np.array([design[name]], float) for name in parsed.names}
            ).ravel()
        if (found := self._call(constraint, design)) is None:
            return np.full(count, np.nan)
        if len(found) != count:
            raise InputError(
                f'known constraint "{constraint.name}" returns {len(found)} numbers at {dict(design)}, '
                f"and {count} elsewhere."
            )
        return np.where(np.isfinite(found), found, np.nan)

    def _call(self, constraint: KnownConstraint, design: Design) -> Vector | None:
        """None where it has no value, as for the root of a negative number."""
        what = f'known constraint "{constraint.name}"'
        assert constraint.function is not None
        try:
            with np.errstate(all="ignore"):
                found = constraint.function(dict(design))
        except (ArithmeticError, ValueError) as error:
            self.fault = f"{what} raised {error!r}."
            return None
        except Exception as error:
            raise InputError(f"{what} raised {error!r} at {dict(design)}.") from error
        return _numbers(what, found)

    def _count(self, constraint: KnownConstraint, designs: Sequence[Design]) -> int:
        found = () if constraint.parsed else (self._call(constraint, design) for design in designs)
        return next((len(each) for each in found if each is not None), 1)

    def _rows(self) -> list[Row]:
        rows, column = [], 0
        for each, count in zip(self._constraints, self._counts, strict=True):
            equal = each.min if each.min == each.max else None
            sides = ((-1, each.min), (1, each.max), (0, each.equals)) if equal is None else ((0, equal),)
            for element in range(count):
                name = each.name if count == 1 else f"{each.name}[{element}]"
                rows += [Row(name, column, side, limit) for side, limit in sides if limit is not None]
                column += 1
        return rows

    def _partials(self, x: Vector) -> Matrix | None:
        (design,) = self._designs(self._outward(x)[None])
        absent, table = self._conditions.absent(design), []
        slopes = [0.0 if axis.name in absent else axis.slope(design[axis.name]) for axis in self._axes]
        for each in self._constraints:
            if not each.parsed:
                return None
            try:
                partials = each.parsed.evaluate(design)[1]
            except ArithmeticError:
                return None
            table.append([partials.get(axis.name, 0.0) for axis in self._axes])
        if not np.isfinite(table).all():
            return None
        return np.asarray(np.array(table)[self._columns] * self.factors[:, None] * slopes * self._widths)

    def _differences(self, x: Vector) -> Matrix:
        """Central, or one-sided beside a bound or a place with no value."""
        free = np.flatnonzero([not axis.count for axis in self._axes])
        steps = np.diag(np.maximum(_STEP * self.scales, 1e-14))[free]
        ends = np.clip([x - steps, x + steps], 0.0, 1.0)
        values, places = self.values(ends), ends[:, range(len(free)), free][..., None]
        undefined = np.isnan(values)
        rises = np.diff(np.where(undefined, self.values(x), values), axis=0)[0]
        runs = np.diff(np.where(undefined, x[free, None], places), axis=0)[0]
        jacobian = np.zeros((len(self.rows), len(x)))
        jacobian[:, free] = np.nan_to_num(rises / np.where(runs > 0, runs, np.inf)).T
        return jacobian


def _numbers(what: str, found: Any) -> Vector | None:
    try:
        array = np.asarray(found)
    except ValueError:  # lists of uneven length
        array = np.zeros(0)
    if array.dtype.kind == "c":  # Python's power of a negative number
        return None
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"{what} must return a number or an array of numbers, not {repr(found)[:200]}.")
    return np.asarray(array, float).ravel()
