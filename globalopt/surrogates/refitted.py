"""The base of surrogates that have no cheap update."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..arrays import Matrix, Vector
from ..errors import InputError
from .base import Surrogate

_STEP = 1e-5  # of central differences: about the cube root of the machine precision


def checked(x: ArrayLike, y: ArrayLike, gradients: ArrayLike | None) -> tuple[Matrix, Vector, Matrix]:
    """Copies of a user's data, with NaN for the gradients that it lacks."""
    x, y = np.array(x, float), np.array(y, float)
    slopes = np.full(x.shape, np.nan) if gradients is None else np.array(gradients, float)
    if x.ndim != 2 or not x.size or y.shape != x.shape[:1] or slopes.shape != x.shape:
        raise InputError(
            "a surrogate needs points (m, n), values (m,) and gradients (m, n) or None, "
            f"not {x.shape}, {y.shape} and {None if gradients is None else slopes.shape}."
        )
    if len(bad := np.flatnonzero(~(np.isfinite(x).all(axis=1) & np.isfinite(y)))):
        raise InputError(f"a surrogate needs finite data, but row {bad[0]} is not. Leave failed points out.")
    return x, y, slopes


class Refitted(Surrogate):
    """Trains anew at the first prediction after an `add`, on distinct points with standardized values."""

    def __init__(self) -> None:
        self._data: tuple[Matrix, Vector, Matrix] | None = None
        self._trained = False
        self._x, self._y = np.zeros((0, 0)), np.zeros(0)
        self._roughness: tuple[KDTree, float, float] | None = None

    @abstractmethod
    def _train(self, x: Matrix, y: Vector, gradients: Matrix) -> None:
        """Fits two or more points whose values differ."""

    @abstractmethod
    def _mean(self, x: Matrix) -> Vector: ...

    def _mean_gradient(self, x: Matrix) -> Matrix:
        return _differences(self._mean, x)

    def _variance(self, x: Matrix) -> Vector:
        """A rough estimate: the misfit at the data, plus the data's slope over the distance to them."""
        if self._roughness is None:
            tree = KDTree(self._x)
            distances, neighbours = (each[:, 1] for each in tree.query(self._x, 2))
            slope = np.mean((self._y - self._y[neighbours]) ** 2) / np.mean(distances**2)
            self._roughness = tree, float(np.mean((self._mean(self._x) - self._y) ** 2)), float(slope)
        tree, misfit, steepness = self._roughness
        return np.asarray(misfit + steepness * tree.query(x)[0] ** 2)

    def fit(self, x: Matrix, y: Vector, gradients: Matrix | None = None) -> None:
        self._data, self._trained = checked(x, y, gradients), False
        self._prepare()

    def add(self, x: Vector, y: float, gradient: Vector | None = None) -> None:
        new = checked([x], [y], None if gradient is None else [gradient])
        if self._data is not None:
            old = self._data
            new = np.vstack([old[0], new[0]]), np.append(old[1], new[1]), np.vstack([old[2], new[2]])
        self._data, self._trained = new, False

    def predict(self, x: Matrix) -> tuple[Vector, Vector]:
        x = self._queried(x)
        if not self._scale:
            return np.full(len(x), self._offset), np.zeros(len(x))
        return self._offset + self._scale * self._mean(x), self._scale**2 * self._variance(x)

    def predict_gradients(self, x: Matrix) -> tuple[Matrix, Matrix]:
        x = self._queried(x)
        if not self._scale:
            return np.zeros(x.shape), np.zeros(x.shape)
        return self._scale * self._mean_gradient(x), self._scale**2 * _differences(self._variance, x)

    def _queried(self, x: Matrix) -> Matrix:
        if not self._trained:
            self._prepare()
        x = np.asarray(x, float)
        if x.shape[1:] != self._x.shape[1:]:
            raise InputError(f"this surrogate predicts at points (k, {self._x.shape[1]}), not {x.shape}.")
        return x

    def _prepare(self) -> None:
        if self._data is None:
            raise InputError("a surrogate needs data before it can predict: call fit or add.")
        x, y, gradients = self._data
        order = np.argsort(np.isnan(gradients).any(axis=1), kind="stable")  # a repeat with a gradient leads
        _, first, group = np.unique(x[order].round(10), axis=0, return_index=True, return_inverse=True)
        values = np.bincount(group, y[order]) / np.bincount(group)
        self._x, self._offset = x[order[first]], float(values.mean())
        self._scale = float(values.std()) if np.ptp(values) > 4 * np.spacing(abs(self._offset)) else 0.0
        self._roughness = None
        if self._scale:
            self._y = (values - self._offset) / self._scale
            self._train(self._x, self._y, gradients[order[first]] / self._scale)
        self._trained = True


def _differences(function: Callable[[Matrix], Vector], x: Matrix) -> Matrix:
    columns = [function(x + step) - function(x - step) for step in _STEP * np.eye(x.shape[1])]
    return np.column_stack(columns) / (2 * _STEP)
