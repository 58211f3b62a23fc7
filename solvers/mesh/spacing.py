"""Where the lines of a boundary-layer mesh go: along the wall, away from it, and down the wake."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from globalopt.plugin import Vector

from ..geometry.airfoil import Airfoil, cosine_stations


def wall_unit(reynolds: float) -> float:
    """The height at which y+ is 1, in chords, from the turbulent flat plate's cf = 0.026 Re^(-1/7)."""
    return float(1 / (reynolds * np.sqrt(0.013 * reynolds ** (-1 / 7))))


def first_height(reynolds: float, laminar: bool) -> float:
    """Of the cells on the wall: under 1% of Blasius's layer, and y+ = 1 at most if turbulent."""
    blasius = 0.035 / float(np.sqrt(reynolds))
    return blasius if laminar else min(blasius, wall_unit(reynolds))


def wall_stations(airfoil: Airfoil, count: int) -> Vector:
    """`count` + 1 stations, half on each side, that crowd at the tail and within the nose's radius."""
    dense = cosine_stations(4000)
    points = airfoil.at(dense)
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    from_nose = np.abs(lengths - lengths[len(dense) // 2])
    from_tail = np.minimum(lengths, lengths[-1] - lengths)
    # A parabola's radius, from its width a little behind the nose.
    upper, lower = airfoil.at(np.interp(lengths[len(dense) // 2] + np.array([-0.02, 0.02]), lengths, dense))
    depth = np.linalg.norm((upper + lower) / 2 - points[len(dense) // 2])
    radius = np.clip(np.sum((upper - lower) ** 2) / (8 * depth), 0.002, 0.05)
    density = 70 + 8 / (from_nose + radius) + 4 / (from_tail + 0.004)
    number = _integral(density, lengths)
    places = np.interp(np.linspace(-1, 1, count + 1), [-1, 0, 1], number[[0, len(dense) // 2, -1]])
    return np.asarray(np.interp(places, number, dense))


def row_heights(first: float, last: float, count: int) -> Vector:
    """`count` heights in the half plane, from zero. They grow slowest within a chord of the airfoil.

    Coarse rows there make more spurious drag than coarse rows in the boundary layer do.
    """
    return _stretched(
        first, last, count - 1, lambda height: 1 - 0.68 / (1 + (np.log(height / 0.25) / 3) ** 2)
    )


def wake_distances(first: float, last: float, steps: int) -> Vector:
    """From zero at the trailing edge. They grow faster after the first chord."""
    return _stretched(first, last, steps, lambda distance: 1 + 0.5 * distance / (1 + distance))


def _stretched(first: float, last: float, steps: int, growth: Callable[[Vector], Vector]) -> Vector:
    """Places from 0 to `last` whose spacing starts at `first`, and grows at a rate in proportion to `growth`."""
    dense = np.geomspace(first / 100, last, 2000)

    def places(log_offset: float) -> Vector:
        number = _integral(1 / ((dense + np.exp(log_offset)) * growth(dense)), dense)
        return np.append(0.0, np.interp(np.linspace(0, number[-1], steps + 1)[1:], number, dense))

    return places(brentq(lambda offset: places(offset)[1] - first, np.log(first) - 12, np.log(last) + 5))


def _integral(values: Vector, places: Vector) -> Vector:
    return np.append(0.0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(places)))
