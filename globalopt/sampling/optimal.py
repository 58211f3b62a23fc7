"""D-optimal plans: the points that best pin down the coefficients of a polynomial."""

import math

import numpy as np

from ..arrays import Integers, Matrix
from ..problem.space import Space
from .classical import full_factorial, on_levels
from .limits import check_size

MAX_D_OPTIMAL = 2000
_MAX_TERMS = 500
_POOL = 3000
_RIDGE = 1e-6  # keeps the information matrix regular while it has fewer points than terms


def d_optimal(count: int, dimension: int, rng: np.random.Generator | int | None = None) -> Matrix:
    """Distinct points for a quadratic, or for a linear model when `count` is too small for that.

    Parameters
    ----------
    count, dimension : int
        The numbers of points and of axes.
    rng : numpy.random.Generator or int, optional
        A generator or a seed.

    Returns
    -------
    ndarray of shape (count, dimension)
        Points in the unit box.
    """
    check_size("a D-optimal plan", count, dimension, MAX_D_OPTIMAL)
    return d_optimal_in(Space.box(dimension), count, np.random.default_rng(rng))


def d_optimal_in(space: Space, count: int, rng: np.random.Generator) -> Matrix:
    """The same on a space's levels and within its linear constraints, which may leave fewer points."""
    from ..surrogates.features import features
    from ..surrogates.polynomial import Monomials

    pool = _candidates(space, count, rng)
    if len(pool) <= count:
        return pool
    columns = features(space, pool)
    quadratic = math.comb(columns.shape[1] + 2, 2) <= min(count, _MAX_TERMS)
    return pool[_exchange(Monomials(columns.shape[1], 1 + quadratic)(columns), count, rng)]


def _candidates(space: Space, count: int, rng: np.random.Generator) -> Matrix:
    """A grid with a middle level and more points than wanted, or a random part of one."""
    each = 3
    while each**space.dimension < count:
        each += 2
    levels = np.where(space.categorical, space.levels, each)
    if math.prod(levels.tolist()) <= _POOL + count:
        grid = full_factorial(levels.tolist())
    else:
        grid = on_levels(rng.integers(levels, size=(_POOL + count, space.dimension)), levels)
        corners = rng.random((len(grid), 1)) < 0.5  # what a linear model wants, and chance would seldom give
        grid = np.where(corners & ~space.categorical, rng.integers(2, size=grid.shape), grid)
    grid = space.snap(grid)
    admitted = space.admits(grid)
    repaired = [space.repair(x) for x in rng.permutation(grid[~admitted])[: 4 * count]]
    pool = np.vstack([grid[admitted], *repaired])
    return pool[np.unique(pool.round(10), axis=0, return_index=True)[1]]


def _exchange(terms: Matrix, count: int, rng: np.random.Generator) -> Integers:
    """Rows that make det(X'X) large: chosen one by one, then each swapped for the best that is left."""
    inverse = np.eye(terms.shape[1]) / _RIDGE
    variance = np.square(terms).sum(axis=1) / _RIDGE  # adding a row multiplies the determinant by 1 + this
    free = np.ones(len(terms), np.bool_)

    def update(row: int, sign: int) -> int:
        direction = inverse @ terms[row]
        factor = sign / (1 + sign * (terms[row] @ direction))
        inverse[:] -= factor * np.outer(direction, direction)
        variance[:] -= factor * (terms @ direction) ** 2
        free[row] = sign < 0
        return row

    def add_best() -> int:
        return update(int(np.argmax(free * (1 + variance) * rng.uniform(1, 1 + 1e-6, len(terms)))), 1)

    chosen = [add_best() for _ in range(count)]
    for _ in range(min(8, MAX_D_OPTIMAL // max(count, 1))):
        inverse[:] = np.linalg.inv(terms[chosen].T @ terms[chosen] + _RIDGE * np.eye(len(inverse)))
        variance[:] = (terms @ inverse * terms).sum(axis=1)
        for place in range(count):
            update(chosen[place], -1)
            chosen[place] = add_best()
    return np.array(chosen, np.int64)
