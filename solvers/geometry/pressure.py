"""A pressure distribution on an airfoil, and its table."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from globalopt.arrays import Matrix, Vector
from globalopt.errors import InputError
from globalopt.text import read_text

from .rows import numeric_rows


class Pressure(NamedTuple):
    """The pressure coefficient at places in Selig order."""

    x: Vector
    cp: Vector

    def at(self, x: Vector) -> Vector:
        """Interpolated, side by side, to other places in Selig order."""
        return np.asarray(np.interp(_around(x), _around(self.x), self.cp))

    def velocity_at(self, x: Vector, mach: float) -> Vector:
        """The isentropic speed along the wall, signed like Selig order, so that it is smooth through stagnation."""
        heating = np.maximum(1 + 0.7 * mach**2 * self.cp, 0) ** (2 / 7)
        squares = 1 - (5 * (heating - 1) / mach**2 if mach > 1e-4 else self.cp)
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
    """Reads "x cp" or "x y cp" rows, from the trailing edge over the upper side and back along the lower."""
    rows = numeric_rows(read_text(path, "pressure file"))
    while rows and len(rows[0].numbers) < 2:  # a title may start with a number
        del rows[0]
    for row in rows:
        if (
            len(row.numbers) != len(rows[0].numbers)
            or len(row.numbers) > 3
            or not np.isfinite(row.numbers).all()
        ):
            raise InputError(f'{path}: line {row.line}: "{row.text[:60]}" is not a row "x cp" or "x y cp".')
    x = np.array([row.numbers[0] for row in rows])
    if len(x) < 7 or not (0.9 < min(x[0], x[-1]) <= x.max() < 1.1 and abs(x.min()) < 0.05):
        raise InputError(
            f"{path}: a pressure file needs 7 rows or more, with x running from 1 over the upper side to 0 "
            "and back along the lower to 1."
        )
    return Pressure(x, np.array([row.numbers[-1] for row in rows]))


def write_pressure(path: Path, points: Matrix, cp: Vector) -> Path:
    np.savetxt(path, np.column_stack([points, cp]), fmt="%.10f", delimiter=",", header="x,y,cp", comments="")
    return path
