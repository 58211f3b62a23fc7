"""A pressure distribution on an airfoil, and its table."""

import logging
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from globalopt.plugin import InputError, Matrix, Vector
from globalopt.plugin.tables import (
    MEGABYTE,
    Sheet,
    is_no_value,
    numeric_rows,
    read_sheet,
    read_text,
    stands_for_number,
    workbook,
)

from .files import MIN_POINTS, runs_along_chord

logger = logging.getLogger(__name__)

_MAX_BYTES = 10 * MEGABYTE
# As XFOIL, SU2, Fluent, Tecplot, ParaView and people name the columns. The first that a file has is read.
_X = (
    "x/c",
    "x_c",
    "xc",
    "x",
    "x_coord",
    "x_coordinate",
    "x-coordinate",
    "CoordinateX",
    "Points:0",
    "Points_0",
)
_Y = (*(name.replace("x", "y").replace("X", "Y").replace("0", "1") for name in _X), "z/c")
_CP = ("cp", "c_p", "pressure_coefficient", "pressure-coefficient", "pressure_coeff", "CoefPressure", "-cp")
_SIDE = re.compile(r"\W*(upper|lower)(\W+(side|surface))?\W*|zone\b.*", re.I)
_NO_LIFT = 0.02  # what coarse or measured pressures give on a symmetric section
_BACKSTEP = 0.01  # in chords: a surface may curl that far at the nose


class Pressure(NamedTuple):
    """The pressure coefficient at places in Selig order."""

    x: Vector
    cp: Vector

    def at(self, x: Vector) -> Vector:
        """Interpolated, side by side, to other places in Selig order."""
        return np.asarray(np.interp(_around(x), _around(self.x), self.cp))

    def velocity_at(self, x: Vector, mach: float) -> Vector:
        """The isentropic speed along the wall, signed like Selig order, so that it is smooth through stagnation."""
        temperature_ratio = np.maximum(1 + 0.7 * mach**2 * self.cp, 0) ** (2 / 7)
        squares = 1 - (5 * (temperature_ratio - 1) / mach**2 if mach > 1e-4 else self.cp)
        speeds = np.sqrt(np.maximum(squares, 0))
        slowest = 2 + np.argmin((speeds + 10 * (self.x > 0.5))[2:-2])
        speeds[:slowest] *= -1
        # The slowest place takes the sign of the cubic through its neighbours.
        speeds[slowest] = np.copysign(speeds[slowest], speeds[slowest - 2 : slowest + 3] @ [-1, 4, 0, 4, -1])
        return np.asarray(np.interp(_around(x), _around(self.x), speeds))


def _around(x: Vector) -> Vector:
    """A coordinate that grows all the way round, and is smooth at the nose."""
    # The nose lies between the places, at the vertex of a parabola through the foremost three.
    first = int(np.clip(x.argmin(), 1, len(x) - 2))
    before, foremost, after = x[first - 1 : first + 2]
    shift = (before - after) / (2 * (before + after - 2 * foremost) or 1)
    sides, behind = np.sign(np.arange(len(x)) - first - shift), x - foremost + shift * (before - after) / 4
    return np.maximum.accumulate(sides * np.sqrt(np.maximum(behind, 0)))


def read_pressure(path: Path) -> Pressure:
    """Reads the columns x and cp by name or, with no header, rows of "x cp" or "x y cp"."""
    sheet = read_sheet(path, "pressure file", [*_X, *_Y, *_CP], _MAX_BYTES)
    # A title may mention cp or y.
    if sheet and (
        _column(sheet, _X) is not None or (sheet.separator != " " and _column(sheet, _CP) is not None)
    ):
        rows, labels = _named_rows(sheet)
    elif path.suffix.lower() in workbook.SUFFIXES:
        raise InputError(f'{path}: no row names the columns. It needs a header with "x" and "cp".')
    else:
        rows, labels = _plain_rows(path)
    table = _in_selig_order(path, np.array(rows).reshape(-1, 4), labels)
    return Pressure(table[:, 0], table[:, 2])


def _column(sheet: Sheet, names: tuple[str, ...]) -> int | None:
    return next((sheet.only(name, found) for name in names if (found := sheet.columns(name))), None)


def _named_rows(sheet: Sheet) -> tuple[list[list[float]], list[str]]:
    """Rows of x, y, cp and the line, and the text up to the first one that may name its side."""
    x, y, cp = (_column(sheet, names) for names in (_X, _Y, _CP))
    if x is None or cp is None:
        name, known = ("x", _X[:4]) if x is None else ("cp", _CP[:3])
        raise InputError(
            f"{sheet.source}: no column holds {name}. Name one {' or '.join(known)}. "
            f"Its columns are: {', '.join(filter(None, sheet.header[:40]))}."
        )
    rows: list[list[float]] = []
    sign = -1 if sheet.header[cp].startswith("-") else 1
    given = sheet.rows([x, cp])
    labels = [" ".join(sheet.units)]
    while given and not any(stands_for_number(cell) or is_no_value(cell) for cell in given[-1][1]):
        logger.warning(
            "%s: line %d holds no number, so it is taken for a note.", sheet.source, given.pop()[0]
        )
    for row in given:
        text = " ".join(row[1])
        labels += [] if rows else [text, *row[1]]
        if _SIDE.fullmatch(text):
            continue
        values = {column: sheet.number(row, column) for column in (x, y, cp) if column is not None}
        known_values = {
            key: value for key, value in values.items() if value is not None and math.isfinite(value)
        }
        for column in {x, cp} - known_values.keys():
            raise sheet.error(row, column, "is no value, and every row needs x and cp")
        height = math.nan if y is None else known_values.get(y, math.nan)
        rows.append([known_values[x], height, sign * known_values[cp], row[0]])
    return rows, labels


def _plain_rows(path: Path) -> tuple[list[list[float]], list[str]]:
    text = read_text(path, "pressure file", _MAX_BYTES)
    rows = numeric_rows(text)
    while rows and len(rows[0].numbers) < 2 and not rows[0].is_like_numbers:
        logger.warning('%s: line %d: "%s" is taken for a title.', path, rows[0].line, rows.pop(0).text[:60])
    width = 3 if sum(len(row.numbers) == 3 for row in rows) > len(rows) / 2 else 2
    for row in rows:
        place = f'{path}: line {row.line}: "{row.text[:60]}"'
        if len(row.numbers) != width or not np.isfinite(row.numbers).all():
            raise InputError(
                f'{place} is not a row "x cp" or "x y cp". Other columns need a header that names them.'
            )
        if row.bracketed:
            raise InputError(f"{place}: parentheses may mean a negative number here. Use minus signs.")
        if len(row.numbers) == 3 and abs(row.numbers[1]) > 0.5:
            raise InputError(
                f'{place} is no row "x y cp", since y is too large. Name the columns in a header.'
            )
    table = [[x, y[0] if y else math.nan, cp, row.line] for row in rows for x, *y, cp in [row.numbers]]
    return table, text.split("\n")[: rows[0].line if rows else 0]


def _in_selig_order(path: Path, table: Matrix, labels: list[str]) -> Matrix:
    """Either side may come first and run either way. Unless y or a label tells, the first is the upper."""
    runs = runs_along_chord(table) if len(table) >= MIN_POINTS else []
    if len(runs) > 2:
        raise InputError(
            f"{path}: x runs along the chord a third time near line {runs[2][0, 3]:.0f}. A pressure file holds "
            "one upper and one lower side, each in order."
        )
    sides = [run if run[0, 0] < run[-1, 0] else run[::-1] for run in runs]
    if len(sides) < 2 or not all(abs(side[0, 0]) < 0.05 and 0.9 < side[:, 0].max() < 1.1 for side in sides):
        raise InputError(
            f"{path}: a pressure file needs {MIN_POINTS} rows or more, with x running between 0 and 1 along the "
            "upper side and along the lower."
        )
    astray = [line for side in sides for line in side[1:, 3][np.diff(side[:, 0]) < -_BACKSTEP]]
    if astray := astray or list(np.setdiff1d(table[:, 3], np.vstack(sides)[:, 3])):
        raise InputError(f"{path}: near line {astray[0]:.0f}, an x is mistyped or out of order.")
    first, second = (np.trapezoid(side[:, 1], side[:, 0]) for side in sides)
    named = [found[1].lower() for label in labels if (found := _SIDE.fullmatch(label)) and found[1]]
    known = first < second or first > second
    upper, lower = sides[::-1] if (first < second if known else named[:1] == ["lower"]) else sides
    lift = np.trapezoid(lower[:, 2], lower[:, 0]) - np.trapezoid(upper[:, 2], upper[:, 0])
    if not (known or named) and lift < -_NO_LIFT:
        logger.warning(
            "%s: its first side is taken for the upper, which gives a negative lift. If that is wrong, add a column y.",
            path,
        )
    return np.vstack([upper[::-1], lower[1:] if (lower[0, ::2] == upper[0, ::2]).all() else lower])


def write_pressure(path: Path, points: Matrix, cp: Vector) -> Path:
    np.savetxt(path, np.column_stack([points, cp]), fmt="%.10f", delimiter=",", header="x,y,cp", comments="")
    return path
