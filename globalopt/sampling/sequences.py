"""Points of low discrepancy."""

import numpy as np

from ..arrays import Matrix
from .limits import check_size

_PLAIN_AXES = 8  # the radical inverses of larger primes run side by side unless their digits are scrambled


def sobol(count: int, dimension: int, rng: np.random.Generator | int | None = None) -> Matrix:
    """The start of a scrambled Sobol sequence; a larger count with the same seed continues it.

    Parameters
    ----------
    count, dimension : int
        The numbers of points and of axes.
    rng : numpy.random.Generator or int, optional
        For the scrambling.

    Returns
    -------
    ndarray of shape (count, dimension)
        Points in the unit box.
    """
    from scipy.stats import qmc

    check_size("a Sobol plan", count, dimension)
    return np.asarray(
        qmc.Sobol(dimension, bits=52, rng=rng).random_base2(int(count - 1).bit_length())[:count]
    )


def hammersley(count: int, dimension: int, rng: np.random.Generator | int | None = None) -> Matrix:
    """Even steps along the first axis and radical inverses along the others.

    Parameters
    ----------
    count, dimension : int
        The numbers of points and of axes.
    rng : numpy.random.Generator or int, optional
        For the scrambling, which only plans with many axes get.

    Returns
    -------
    ndarray of shape (count, dimension)
        Points in the unit box.
    """
    from scipy.stats import qmc

    check_size("a Hammersley plan", count, dimension)
    steps = (np.arange(count)[:, None] + 0.5) / max(count, 1)
    if dimension == 1:
        return steps
    return np.hstack(
        [steps, qmc.Halton(dimension - 1, scramble=dimension > _PLAIN_AXES, rng=rng).random(count)]
    )
