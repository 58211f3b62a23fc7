"""How well a surrogate predicts points that it has not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Vector
from ..errors import InputError
from .catalogue import make_surrogate
from .refitted import checked


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """How well a model predicts points that it was not fitted to.

    Attributes
    ----------
    predictions : ndarray of shape (m,)
        Each point's prediction by a model fitted without it.
    rmse, max_error : float
        The root mean square of the errors, and the largest in size.
    r2 : float
        1 for a perfect model, 0 for one as good as the mean.
    """

    predictions: Vector
    rmse: float
    max_error: float
    r2: float


def cross_validate(
    model: Any,
    x: ArrayLike,
    y: ArrayLike,
    gradients: ArrayLike | None = None,
    *,
    folds: int = 5,
    seed: int = 0,
) -> CrossValidation:
    """K-fold cross-validation.

    Parameters
    ----------
    model : str, mapping or model
        Anything that `make_surrogate` takes.
    x, y, gradients : array_like
        As for `Surrogate.fit`.
    folds : int
        `len(y)` leaves out one point at a time.
    seed : int
        For the assignment of points to folds.

    Returns
    -------
    CrossValidation
    """
    x, y, slopes = checked(x, y, gradients)
    # Repeats of a point share a fold, or each would give the other away.
    distinct, group = np.unique(x, axis=0, return_inverse=True)
    if min(folds, len(distinct)) < 2:
        raise InputError(
            f"cross-validation needs 2 folds and 2 distinct points, not {folds} and {len(distinct)}."
        )
    fold = np.random.default_rng(seed).permutation(len(distinct))[group] % folds
    blank, predictions = make_surrogate(model), np.zeros(len(y))
    for held in (fold == each for each in np.unique(fold)):
        surrogate = make_surrogate(blank)
        surrogate.fit(x[~held], y[~held], None if gradients is None else slopes[~held])
        predictions[held] = surrogate.predict(x[held])[0]
    errors = predictions - y
    squared = float(np.mean(errors**2))
    r2 = 1 - squared / float(y.var()) if np.ptp(y) > 0 else float(np.allclose(predictions, y))
    return CrossValidation(predictions, squared**0.5, float(np.abs(errors).max()), r2)
