"""The smallest change that an output can show, found from its values."""

from decimal import Decimal

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Matrix, Vector

# A double holds 15 to 17 digits. The last few are left out, since a change of units disturbs them.
_DIGITS = 14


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


def resolution(points: Matrix, values: Vector) -> Vector:
    """The smallest change that each value could show, or zero. `points` has the design of each in a row."""
    return np.maximum(printed_resolution(values), step_height(points, values))
