"""Shape variables: how a design vector moves the points of an airfoil.

Every family but "naca" adds modes to the starting outline, so a design of zeros is that outline exactly.
The modes vanish at both edges, which keeps the chord and the angle of attack.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import comb

from globalopt.plugin import Matrix, Variable, Vector

from .airfoil import OUTLINE, Airfoil, cosine_stations
from .measures import side_gaps
from .naca import naca_points


class Surface(Protocol):
    """Chosen stations of a shape, as arrays that compiled code can take."""

    def points(self, design: Any) -> Any:
        """(stations, 2), for a NumPy or JAX design vector."""


class Shape(Protocol):
    variables: tuple[Variable, ...]

    def surface(self, stations: Vector) -> Surface: ...


class _NacaSurface(NamedTuple):
    stations: Vector

    def points(self, design: Any) -> Any:
        return naca_points(design, self.stations)


class NacaShape:
    """The three numbers of a four-digit section."""

    def __init__(self, start: tuple[float, float, float]) -> None:
        ranges = {"camber": (-0.02, 0.08), "camber_position": (0.2, 0.7), "thickness": (0.05, 0.2)}
        self.variables = tuple(
            Variable(name, min(low, value), max(high, value), start=value)
            for (name, (low, high)), value in zip(ranges.items(), start, strict=True)
        )

    def surface(self, stations: Vector) -> Surface:
        return _NacaSurface(stations)


def _cst_modes(x: Vector, count: int) -> Matrix:
    """Kulfan's class function for a round nose and a sharp tail, times the Bernstein polynomials."""
    order, x = np.arange(count), x[:, None]
    return np.asarray(
        np.sqrt(x) * (1 - x) * comb(count - 1, order) * x**order * (1 - x) ** (count - 1 - order)
    )


def _peaks(count: int) -> Vector:
    """Places along the chord, closer together towards both edges."""
    even = np.arange(1, count + 1) / (count + 1)
    return np.asarray((even + (1 - np.cos(np.pi * even)) / 2) / 2)


def _hicks_henne_modes(x: Vector, count: int) -> Matrix:
    return np.asarray(np.sin(np.pi * x[:, None] ** (np.log(0.5) / np.log(_peaks(count)))) ** 3)


def _spline_modes(x: Vector, count: int) -> Matrix:
    """Cubic splines that are 1 at one knot and 0 at the rest. The root of x keeps the nose smooth."""
    knots = np.sqrt(np.r_[0, _peaks(count), 1])
    values = np.eye(count + 2)[:, 1:-1]
    return np.asarray(CubicSpline(knots, values, bc_type=("clamped", "natural"))(np.sqrt(x)))


_MODES: dict[str, Callable[[Vector, int], Matrix]] = {
    "cst": _cst_modes,
    "hicks-henne": _hicks_henne_modes,
    "spline": _spline_modes,
}


class _ModalSurface(NamedTuple):
    start: Matrix  # (stations, 2)
    modes: Matrix  # (stations, 2, variables)

    def points(self, design: Any) -> Any:
        return self.start + self.modes @ design


class ModalShape:
    """`count` modes, half on each side, or all on both if `symmetric`. A positive value thickens.

    With every variable on its bound, a side moves by about `reach` times the local half thickness.
    """

    def __init__(self, airfoil: Airfoil, family: str, count: int, reach: float, symmetric: bool) -> None:
        self._airfoil, self._family = airfoil, family
        # name, count, and the sign of its stations
        self._groups = (
            [("side", count, 0)] if symmetric else [("upper", (count + 1) // 2, -1), ("lower", count // 2, 1)]
        )
        self.variables = tuple(
            Variable(f"{name}_{index}", -bound, bound, start=0.0)
            for name, number, _ in self._groups
            for index, bound in enumerate(self._bounds(number, reach), start=1)
        )

    def _bounds(self, count: int, reach: float) -> list[float]:
        x, gaps = side_gaps(self._airfoil.at(OUTLINE))
        modes = self._modes((x - x[0]) / (x[-1] - x[0]), count)
        peaks = modes.argmax(axis=0)
        bounds = reach * np.maximum(gaps[peaks], 1e-4) / 2 / np.abs(modes[peaks]).sum(axis=1)
        return [float(f"{bound:.2g}") for bound in bounds]

    def surface(self, stations: Vector) -> Surface:
        x = self._airfoil.chord_fractions(stations)
        heights = np.hstack(
            [self._modes(x, count) * (stations * sign >= 0)[:, None] for _, count, sign in self._groups]
        )
        return _ModalSurface(
            self._airfoil.at(stations), self._outward(stations)[:, :, None] * heights[:, None]
        )

    def _modes(self, x: Vector, count: int) -> Matrix:
        return _MODES[self._family](x, count)

    def _outward(self, stations: Vector) -> Matrix:
        if self._family != "spline":
            return np.column_stack([np.zeros_like(stations), -np.sign(stations)])
        return _normals(self._airfoil, stations)


class KnotShape:
    """One cubic spline all the way round, along the normal (Laporte and Le Tallec, 1.4.3).

    The `knots` are in arc length: 0 at the tail, 1 at the nose by the upper side, and 2 at the tail again. The
    variables are the displacement at each, within `reach` times the half thickness, and the slopes at the tail.
    """

    def __init__(self, airfoil: Airfoil, knots: Sequence[float], reach: float) -> None:
        self._airfoil, units = airfoil, np.eye(len(knots) + 2)
        values = np.pad(units[:-2], ((1, 1), (0, 0)))
        self._spline = CubicSpline([0, *knots, 2], values, bc_type=((1, units[-2]), (1, units[-1])))
        bound = float(f"{reach * side_gaps(airfoil.outline)[1].max() / 2:.2g}")
        names = [*(f"knot_{index + 1}" for index in range(len(knots))), "upper_slope", "lower_slope"]
        self.variables = tuple(Variable(name, -bound, bound, start=0.0) for name in names)

    def surface(self, stations: Vector) -> Surface:
        airfoil, fine = self._airfoil, cosine_stations(1000)
        lengths = np.r_[0, np.linalg.norm(np.diff(airfoil.at(fine), axis=0), axis=1).cumsum()]
        places = np.interp(np.interp(stations, fine, lengths), lengths[[0, 1000, -1]], [0, 1, 2])
        modes = _normals(airfoil, stations)[:, :, None] * self._spline(places)[:, None]
        return _ModalSurface(airfoil.at(stations), modes)


def _normals(airfoil: Airfoil, stations: Vector) -> Matrix:
    ahead, behind = (airfoil.at(np.clip(stations + step, -1, 1)) for step in (1e-4, -1e-4))
    along = (ahead - behind) / np.linalg.norm(ahead - behind, axis=1, keepdims=True)
    return np.column_stack([along[:, 1], -along[:, 0]])
