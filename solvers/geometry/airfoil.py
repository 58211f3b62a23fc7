"""An airfoil as a smooth curve."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import Akima1DInterpolator, CubicSpline, PchipInterpolator, make_interp_spline

from globalopt.plugin import InputError, Matrix, Vector

from .measures import side_gaps

# Surfaces may overlap by this much of the chord, as rounded coordinates do near a cusp.
OVERLAP = 1e-4


def cosine_stations(per_side: int) -> Vector:
    """2 * per_side + 1 stations that crowd at the trailing edge, with the leading edge in the middle."""
    return np.sin(np.linspace(-np.pi / 2, np.pi / 2, 2 * per_side + 1))


@dataclass(frozen=True, eq=False)
class Airfoil:
    """A curve through `points`, from the trailing edge over the upper side and back along the lower.

    A station is a place on it: -1 and 1 at the trailing edge and 0 at the leading edge.
    """

    name: str
    points: Matrix  # (n, 2)
    stations: Vector  # of the points
    curve: Any  # stations -> (len(stations), 2)

    @classmethod
    def through(cls, name: str, points: Matrix) -> "Airfoil":
        """The spline through points in that order. A sharp trailing edge is both the first and the last."""
        lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
        # A cubic spline can swing through the other side of a thin tail; each next curve is stiffer.
        polygon = partial(make_interp_spline, k=1)
        for interpolator in (CubicSpline, Akima1DInterpolator, PchipInterpolator, polygon):
            curve = _ArcCurve(interpolator(lengths, points), lengths[-1])
            airfoil = cls(name, points, curve.stations(lengths), curve)
            x, gaps = side_gaps(airfoil.outline)
            if gaps.min() > -OVERLAP and gaps.max() > OVERLAP:
                return airfoil
        if gaps.max() <= OVERLAP:
            raise InputError(f"{name}: this outline has no thickness.")
        raise InputError(f"{name}: the upper and lower surfaces cross near x = {x[gaps.argmin()]:.3f}.")

    def at(self, stations: Vector) -> Matrix:
        return np.asarray(self.curve(stations))

    @cached_property
    def outline(self) -> Matrix:
        """The points at `OUTLINE`, which are enough to measure and to draw it."""
        return self.at(OUTLINE)

    def chord_fractions(self, stations: Vector) -> Vector:
        """How far back each station is: 0 at the leading edge and 1 at the end of its own side."""
        upper, nose, lower = self.at(np.array([-1.0, 0.0, 1.0]))
        chord = (upper + lower) / 2 - nose
        ends = np.where(stations < 0, (upper - nose) @ chord, (lower - nose) @ chord)
        return np.asarray(np.clip((self.at(stations) - nose) @ chord / ends, 0, 1))


OUTLINE = cosine_stations(120)


class _ArcCurve:
    """A curve in arc length, whose stations grow as the root of the distance from the leading edge."""

    def __init__(self, spline: Any, length: float) -> None:
        self._spline, self._length = spline, length
        tail = spline([0, length]).mean(axis=0)
        low, high = 0.0, length
        for _ in range(4):  # the leading edge is the point farthest from the trailing edge
            places = np.linspace(low, high, 201)
            best = int(np.clip(np.linalg.norm(spline(places) - tail, axis=1).argmax(), 1, 199))
            low, self._nose, high = places[best - 1 : best + 2]

    # Arc length is (1 - BLEND) |station| + BLEND station^2 of a side: dense at the nose, but never at rest.
    BLEND = 0.85

    def __call__(self, stations: Vector) -> Matrix:
        side = np.where(stations < 0, self._nose, self._length - self._nose)
        lengths = self._nose + side * stations * (1 - self.BLEND + self.BLEND * np.abs(stations))
        return np.asarray(self._spline(np.clip(lengths, 0, self._length)))

    def stations(self, lengths: Vector) -> Vector:
        offsets = lengths - self._nose
        shares = np.abs(offsets) / np.where(offsets < 0, self._nose, self._length - self._nose)
        linear = 1 - self.BLEND
        roots = (np.sqrt(linear**2 + 4 * self.BLEND * shares) - linear) / (2 * self.BLEND)
        return np.asarray(np.sign(offsets) * roots)
