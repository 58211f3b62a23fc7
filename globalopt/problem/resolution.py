"""The smallest change that an output can show, found from its values."""

from decimal import Decimal

import numpy as np

from ..arrays import Matrix, Vector

# A double holds 15 to 17 digits. The last few are left out, since a change of units disturbs them.
_DIGITS = 14
# Solvers that start from another state, or sum in another order, differ by less than a five-digit output shows.
_RELATIVE = 1e-5
# Shares of a response's spread over the study: the most that a large offset may hide, and what counts near zero.
_MOST_OF_SPREAD, _NEAR_ZERO = 1e-3, 1e-6


def printed_resolution(values: Vector) -> Vector:
    """The unit of the last digit of each value, or zero if they are not rounded.

    The values are finite, and of one output. They may have a fixed number of decimals or of significant digits, or
    be in single precision. A few values that happen to be round give too large a unit, never too small a one.
    """
    unit = np.zeros(len(values))
    numbers = [Decimal(f"{value:.{_DIGITS - 1}e}").normalize() for value in values.tolist()]
    places = [(each.adjusted(), len(each.as_tuple().digits)) for each in numbers if each]
    if not places:
        return unit
    if (digits := max(count for _, count in places)) < _DIGITS - 1:
        last = min(first - count + 1 for first, count in places)
        powers = [max(each.adjusted() - digits + 1, last) if each else last for each in numbers]
        return np.array([10.0**power for power in powers])
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return np.spacing(np.abs(single)).astype(float) if np.array_equal(single, values) else unit


def step_height(points: Matrix, values: Vector) -> float:
    """The smallest step of an output that is flat between steps, or zero if it shows no flat part.

    This finds rounding that the digits hide, as in a ratio of two printed numbers.
    """
    from scipy.spatial.distance import cdist

    levels = np.unique(values)
    if len(levels) in (1, len(values)):
        return 0.0
    distances = cdist(points, points)
    distances[distances == 0] = np.inf
    nearest = distances.argmin(axis=1)
    flat = values == values[nearest]
    idle = (points[flat] != points[nearest[flat]]).any(axis=0)
    # Equal values are no sign of rounding if the output just does not depend on the variables that differ.
    others = np.unique(points[:, ~idle], axis=0)
    with_values = np.unique(np.column_stack([points[:, ~idle], values]), axis=0)
    return float(np.diff(levels).min()) if flat.any() and len(with_values) > len(others) else 0.0


def grid_step(values: Vector) -> float:
    """The spacing of an even grid on which all the values lie, or zero.

    This finds rounding after a shift or a change of units, once two values are within 100 steps of each other.
    """
    gaps = np.diff(np.unique(values))
    if len(gaps) < 4:
        return 0.0
    steps = gaps.min() / np.arange(1, 101)
    counts = np.sort(gaps)[:6, None] / steps
    fits = (abs(counts - counts.round()) < 1e-5).all(axis=0) & (counts[-1] < 1e6)
    return float(steps[fits.argmax()]) if fits.any() else 0.0


def agreement_tolerance(table: Matrix) -> tuple[Vector, Vector, Vector]:
    """By how much two exact simulations of the first row's design may differ in each column's output.

    Also gives the unit of each output's last digit, and its spread about the first row.
    """
    unit = np.array([printed_resolution(column)[0] for column in table.T])
    spread = np.array([np.median(gaps[gaps > 0]) if gaps.any() else 0.0 for gaps in abs(table - table[0]).T])
    relative = _RELATIVE * np.abs(table[0])
    tolerance = np.where(spread > 0, np.minimum(relative, _MOST_OF_SPREAD * spread), relative)
    # A few round values suggest a coarser resolution than there is.
    unit = np.minimum(unit, np.maximum(10 * _MOST_OF_SPREAD * spread, 100 * relative))
    return tolerance + _NEAR_ZERO * spread + 1.5 * unit, unit, spread


def resolution(points: Matrix, values: Vector) -> Vector:
    """The smallest change that each value could show, or zero. `points` has the design of each in a row."""
    return np.maximum(printed_resolution(values), step_height(points, values))
