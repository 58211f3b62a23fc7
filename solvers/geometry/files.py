"""Airfoil coordinate files: reading them as they come, and writing them in Selig order."""

import logging
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np

from globalopt.plugin import InputError, Matrix
from globalopt.plugin.tables import NumericRow, numeric_rows, read_text

from .airfoil import Airfoil
from .measures import area
from .naca import naca_airfoil, naca_parameters

logger = logging.getLogger(__name__)

MIN_POINTS = 7
MAX_POINTS = 100_000

_UNIT = r"(/c| ?[(\[]\w+)?"
_Y_THEN_X = re.compile(rf"\W*y{_UNIT}\W+x{_UNIT}\W*", re.I)  # a header, and no title such as "Clark Y x 2"


def load_airfoil(source: str | Path) -> Airfoil:
    """The airfoil of a name such as "naca2412", or of a coordinate file."""
    if isinstance(source, str) and (parameters := naca_parameters(source)):
        return naca_airfoil(source, parameters)
    return read_airfoil(Path(source))


def read_airfoil(path: Path) -> Airfoil:
    """Reads one loop or two sides, in either direction and any unit of length."""
    # Each point carries its line number as a third column, for the messages.
    table = _to_unit_chord(_without_outliers(path, _coordinates(path)))
    first, second = (_without_base(side) for side in _sides(path, table))
    loop = _closed(path, np.vstack([first[::-1], second]))
    loop = loop[np.r_[True, np.linalg.norm(np.diff(loop[:, :2], axis=0), axis=1) > 1e-9]]
    _check_count(path, len(loop))
    _check_spikes(path, loop)
    points = loop[:, :2]
    return Airfoil.through(str(path), points if area(points) > 0 else points[::-1])


def write_selig(path: Path, title: str, outline: Matrix) -> None:
    rows = (f"{x:11.8f} {y:11.8f}" for x, y in outline.round(8) + 0.0)
    path.write_text("\n".join([" ".join(title.split()), *rows, ""]), encoding="utf-8")


def _check_count(path: Path, count: int) -> None:
    if not MIN_POINTS <= count <= MAX_POINTS:
        raise InputError(
            f"{path}: holds {count} points. An airfoil needs from {MIN_POINTS} to {MAX_POINTS:,}, "
            'one "x y" on each line.'
        )


def _coordinates(path: Path) -> Matrix:
    text = read_text(path, "airfoil file")
    rows = numeric_rows(text)
    widths = Counter(len(row.numbers) for row in rows if len(row.numbers) > 1)
    width = max(widths, key=widths.__getitem__, default=2)
    points = [row for row in rows if len(row.numbers) == width]
    _check_count(path, len(points))
    for row in (row for row in rows if len(row.numbers) != width and not _is_count(row)):
        fault = f'{path}: line {row.line}: "{row.text[:60]}" is not a point "x y"'
        if points[0].line < row.line < points[-1].line and not row.placeholder:
            raise InputError(f"{fault}.")
        # At either end it may be a title, a note or the bounds of a grid, but it may be the trailing edge.
        if row.is_like_numbers and len(row.numbers) < width:
            logger.warning("%s, so it is left out.", fault)
    values = np.array([row.numbers for row in points])
    if not (finite := (np.abs(values) < 1e100).all(axis=1)).all():
        raise InputError(f"{path}: line {points[finite.argmin()].line}: this number is too large.")
    bracketed = [row for row in points if row.bracketed]
    if len(bracketed) > 2 and values.min() >= 0:
        raise InputError(
            f"{path}: line {bracketed[0].line}: parentheses may mean a negative number here. Use minus signs."
        )
    if width > 2:  # CAD exports add a constant z, and spreadsheets a running number
        steps = np.diff(values, axis=0)
        values = values[:, steps.any(axis=0) & ~(steps == 1).all(axis=0)]
    if values.shape[1] != 2:
        raise InputError(
            f'{path}: its lines hold {width} numbers. An airfoil file has one "x y" on each line.'
        )
    if any(map(_Y_THEN_X.fullmatch, text.split("\n")[: points[0].line])):
        values = values[:, ::-1]
    table = np.column_stack([values, [row.line for row in points]])
    # Lednicer's counts are often wrong or swapped, so the sides are told apart by their shape instead.
    counted = _is_count(points[0]) and (
        abs(values[0].sum() - len(values[1:])) <= 2 or values[0].min() > np.abs(values[1:]).max()
    )
    return table[1:] if counted else table


def _is_count(row: NumericRow) -> bool:
    return bool(row.numbers) and all(number > 1 and number.is_integer() for number in row.numbers)


def _without_outliers(path: Path, table: Matrix) -> Matrix:
    """Drops the odd point that lies chords away from the rest, as a slipped decimal point puts it."""
    few = max(1, len(table) // 50)
    x = np.sort(table[:, 0])
    chord = x[-1 - few] - x[few]
    if chord == 0:
        raise InputError(f"{path}: all points have the same x, so this is no airfoil.")
    stray = (np.abs(table[:, :2] - np.median(table[:, :2], axis=0)) > 3 * chord).any(axis=1)
    if stray.sum() > few:
        raise InputError(f"{path}: the points spread further in y than in x. The columns must be x, then y.")
    for x_value, y_value, line in table[stray]:
        logger.warning(
            "%s: line %d: (%g, %g) is far from the other points, so it is left out as mistyped.",
            *(path, line, x_value, y_value),
        )
    return np.asarray(table[~stray])


def spans_unit_chord(front: float, back: float) -> bool:
    """Whether x runs from 0 to 1, near enough. Such points stay as their author gave them."""
    return abs(front) < 0.02 and abs(back - 1) < 0.02


def _to_unit_chord(table: Matrix) -> Matrix:
    front, back = table[:, 0].min(), table[:, 0].max()
    if spans_unit_chord(front, back):
        return table
    height = table[table[:, 0].argmin(), 1]
    origin = [front, height if abs(height) > 0.1 * (back - front) else 0, 0]
    return np.asarray((table - origin) / [back - front, back - front, 1])


def _sides(path: Path, table: Matrix) -> list[Matrix]:
    """The two runs along the chord, each ordered to start at the leading edge."""
    runs = runs_along_chord(table)
    if len(runs) < 2:
        raise InputError(
            f"{path}: the points run along the chord only once, so this is an open curve and not an airfoil. "
            "It needs an upper and a lower surface."
        )
    if len(runs) > 2:
        cause = "holds more than one airfoil" if len(runs) > 3 else "runs along the chord three times"
        raise InputError(
            f"{path}: {cause}: a third surface starts near line {runs[2][0, 2]:.0f}. "
            "Keep one upper and one lower surface in a file, in order."
        )
    for line in np.setdiff1d(table[:, 2], np.vstack(runs)[:, 2]):
        logger.warning(
            "%s: line %d: this point lies a chord from its neighbours, so it is left out.", path, line
        )
    return [run if run[0, 0] < run[-1, 0] else run[::-1] for run in runs]


def runs_along_chord(table: Matrix) -> list[Matrix]:
    """Splits rows that start with x where it jumps by a chord or turns back. A lone row is no run."""
    jumps = np.flatnonzero(np.abs(np.diff(table[:, 0])) > 0.8) + 1
    return [run for block in np.split(table, jumps) for run in _runs(block) if len(run) > 1]


def _runs(block: Matrix) -> list[Matrix]:
    """Splits where x turns back for good. Neighbouring runs share the turning point."""
    x = block[:, 0]
    turns, extreme, direction = [0], 0, 0.0
    for index in range(len(x)):
        change = x[index] - x[extreme]
        if change * direction > 0:
            extreme = index
        elif abs(change) > 0.1:
            turns += [extreme] if direction else []
            extreme, direction = index, np.sign(change)
    return [block[start : stop + 1] for start, stop in pairwise([*turns, len(x) - 1])]


def _without_base(side: Matrix) -> Matrix:
    """Some files draw the upright base of a blunt trailing edge too."""
    while len(side) > 2 and abs(side[-1, 0] - side[-2, 0]) <= 0.01 * abs(side[-1, 1] - side[-2, 1]):
        side = side[:-1]
    return side


def _closed(path: Path, loop: Matrix) -> Matrix:
    """Supplies a sharp trailing edge that only one side lists, and refuses a side that stops well short."""
    along, across = np.abs(loop[0, :2] - loop[-1, :2])
    if loop[0, 0] < loop[-1, 0]:
        loop = loop[::-1]
    if along > max(0.03, across):
        name = "lower" if area(loop[:, :2]) > 0 else "upper"
        raise InputError(
            f"{path}: the {name} surface is cut off: it stops at x = {loop[-1, 0]:.3f} "
            f"(line {loop[-1, 2]:.0f}), short of the trailing edge."
        )
    return np.vstack([loop, loop[0]]) if along > 2 * across else loop


def _check_spikes(path: Path, loop: Matrix) -> None:
    steps = np.diff(loop[:, 0] + 1j * loop[:, 1])
    inner = loop[1:-1]
    spikes = (np.abs(np.angle(steps[1:] / steps[:-1])) > np.radians(100)) & (inner[:, 0] > 0.03)
    if spikes.any():
        x, y, line = inner[spikes.argmax()]
        raise InputError(
            f"{path}: line {line:.0f}: the surface doubles back at ({x:.4g}, {y:.4g}). "
            "Look there for a point that is mistyped or out of order."
        )
