"""The inputs of a model, from points of a space."""

import numpy as np

from ..arrays import Matrix
from ..problem.space import Space

_MAX_CATEGORIES = 12  # an axis with more is modelled by its index


def features(space: Space, x: Matrix) -> Matrix:
    """Categories have no order, so each gets a column of its own."""
    levels = space.levels
    spread = space.categorical & (levels > 2) & (levels <= _MAX_CATEGORIES)
    flags = [np.floor(x[:, [j]] * levels[j]) == np.arange(levels[j]) for j in np.flatnonzero(spread)]
    return np.hstack([x[:, ~spread], *flags])
