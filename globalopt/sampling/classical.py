"""Plans on a few evenly spaced levels of each axis, the bounds among them."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Integers, Matrix
from ..errors import InputError
from .limits import MAX_POINTS, check_size


def full_factorial(levels: Sequence[int]) -> Matrix:
    """Every combination of evenly spaced values.

    Parameters
    ----------
    levels : sequence of int
        The number of values on each axis. A single level is the middle.

    Returns
    -------
    ndarray of shape (prod(levels), len(levels))
        Points in the unit box.
    """
    if min(levels, default=0) < 1:
        raise InputError(f"a full factorial needs at least one level on each axis, not {list(levels)}.")
    check_size("a full factorial", count := math.prod(levels), len(levels))
    strides = [math.prod(levels[axis + 1 :]) for axis in range(len(levels))]
    return on_levels(np.arange(count)[:, None] // strides % levels, np.array(levels))


def orthogonal_array(levels: int, dimension: int) -> Matrix:
    """An array of strength two: any two axes show every pair of levels equally often.

    Parameters
    ----------
    levels : int
        The number of values on each axis, a prime.
    dimension : int

    Returns
    -------
    ndarray of shape (a power of levels, dimension)
        Points in the unit box.
    """
    if not is_prime(levels):
        raise InputError(f"an orthogonal array needs a prime number of levels (2, 3, 5, ...), not {levels}.")
    digits = array_digits(levels, dimension)
    check_size("an orthogonal array", levels**digits, dimension)
    # Rao and Hamming: the rows are all vectors over the field, the columns are linear forms of them, and no
    # column is a multiple of another. Forms of one digit come first, then those that mix the most.
    rows = np.arange(levels**digits)[:, None] // levels ** np.arange(digits) % levels
    forms = rows[rows[np.arange(len(rows)), (rows > 0).argmax(axis=1)] == 1]
    mixed = np.count_nonzero(forms, axis=1)
    forms = forms[np.lexsort((-mixed, mixed > 1))[:dimension]]
    return on_levels(rows @ forms.T % levels, np.array(levels))


def central_composite(dimension: int) -> Matrix:
    """Face-centred: the centre, the middle of each face, and corners enough to fit a full quadratic.

    Parameters
    ----------
    dimension : int

    Returns
    -------
    ndarray of shape (points, dimension)
        Points in the unit box.
    """
    check_size("a central composite design", 0, dimension)
    words = _resolution_five(dimension)
    runs = np.arange(2 ** words[-1].bit_length())
    corners = np.bitwise_count(runs[:, None] & words) % 2
    faces = 0.5 + 0.5 * np.vstack([np.eye(dimension), -np.eye(dimension)])
    return np.vstack([np.full(dimension, 0.5), faces, *([corners] if dimension > 1 else [])])


def on_levels(index: Integers, levels: Integers) -> Matrix:
    return np.where(levels > 1, index / np.maximum(levels - 1, 1), 0.5)


def is_prime(number: int) -> bool:
    return number > 1 and all(number % factor for factor in range(2, math.isqrt(number) + 1))


def array_digits(levels: int, dimension: int) -> int:
    """An orthogonal array has `levels` to this power as its number of points."""
    digits = 1
    while (levels**digits - 1) // (levels - 1) < dimension:
        digits += 1
    return digits


def _resolution_five(dimension: int) -> list[int]:
    """Each axis as a product of basic factors, one a bit, such that no four or fewer axes cancel."""
    words: list[int] = []
    pairs = np.zeros(1, np.int64)  # the products of up to two words
    taken = np.arange(MAX_POINTS) == 0  # and of up to three
    for _ in range(dimension):
        if taken.all():
            raise InputError(
                f"a central composite design takes up to {len(words)} variables, not {dimension}."
            )
        word = int(taken.argmin())
        taken[pairs ^ word] = True
        pairs = np.append(pairs, np.array([0, *words]) ^ word)
        words.append(word)
    return words
