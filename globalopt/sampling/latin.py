"""Latin hypercubes whose points keep apart."""

import numpy as np

from ..arrays import Matrix
from ..problem.space import Space
from .limits import check_size

# The exchanges keep every pairwise distance. A larger plan is a plain random hypercube.
MAX_OPTIMIZED = 1000
_PARTNERS = 24


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator | int | None = None) -> Matrix:
    """One point in each of `count` slices of every axis, with coordinates exchanged to keep the points apart.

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

    Examples
    --------
    >>> points = latin_hypercube(4, 2, rng=0)
    >>> sorted(int(4 * x) for x in points[:, 0])
    [0, 1, 2, 3]
    """
    check_size("a Latin hypercube", count, dimension)
    rng = np.random.default_rng(rng)
    slices = rng.permuted(np.tile(np.arange(count)[:, None], dimension), axis=0)
    x: Matrix = (slices + rng.random((count, dimension))) / max(count, 1)
    if 2 < count <= MAX_OPTIMIZED and dimension > 1:
        _spread(x, rng)
    return x


def initial_design(space: Space, count: int, rng: np.random.Generator) -> Matrix:
    """A hypercube on the levels, its points outside the linear constraints drawn anew. Discrete ones may repeat."""
    x = space.snap(latin_hypercube(count, space.dimension, rng))
    for index in np.flatnonzero(~space.admits(x)):
        x[index] = space.draw(rng)
    return x


def extension(known: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    """Further points in the slices that `known` leaves empty, of as many as there are points in all."""
    total = len(known) + count
    taken = np.minimum(known * total, total - 1).astype(np.int64)
    slices = [rng.permutation(np.setdiff1d(np.arange(total), column))[:count] for column in taken.T]
    return np.asarray((np.column_stack(slices) + rng.random((count, known.shape[1]))) / total)


def _spread(x: Matrix, rng: np.random.Generator) -> None:
    """Lowers Morris and Mitchell's sum of inverse powers of distances, by exchanges within columns."""
    from scipy.spatial.distance import cdist

    count, dimension = x.shape
    squared = cdist(x, x, "sqeuclidean")
    np.fill_diagonal(squared, np.inf)
    crowding = _energy(squared).sum(axis=1)
    for _ in range(min(8 * count, 1000)):
        entrants = rng.integers(count, size=4)
        i, column = entrants[crowding[entrants].argmax()], x[:, rng.integers(dimension)]
        partners = (i + rng.integers(1, count, _PARTNERS)) % count
        shift = (column[partners, None] - column) ** 2 - (column[i] - column) ** 2
        shift[:, i] = shift[np.arange(_PARTNERS), partners] = 0.0  # the pair's own distance stays
        own, theirs = squared[i] + shift, squared[partners] - shift
        gain = crowding[i] + crowding[partners] - (_energy(own) + _energy(theirs)).sum(axis=1)
        best = gain.argmax()
        if gain[best] > 0:
            j = partners[best]
            column[[i, j]] = column[[j, i]]
            for index, row in ((i, own[best]), (j, theirs[best])):
                crowding += _energy(row) - _energy(squared[index])
                squared[index] = squared[:, index] = row
                crowding[index] = _energy(row).sum()


def _energy(squared: Matrix) -> Matrix:
    fourth = squared * squared
    return 1.0 / (fourth * fourth)
