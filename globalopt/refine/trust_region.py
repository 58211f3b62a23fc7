"""An ellipsoid whose size and shape adapt, in the directions that a refiner may move."""

import numpy as np
from scipy.linalg import null_space

from ..arrays import Mask, Matrix, Vector
from ..space import Space
from ._knobs import P
from .local_model import LocalModel

_MAX_ASPECT = 1e5


class Region:
    """Offsets are `axes @ z` for z in the unit ball. They keep the linear equalities and the held axes."""

    def __init__(self, space: Space, free: Mask, radius: float) -> None:
        self._space, self.radius = space, radius
        self._basis = np.eye(space.dimension)[:, free]
        if len(space.b_eq) and free.any():
            self._basis = self._basis @ null_space(space.a_eq[:, free])
        self.dimension = self._basis.shape[1]
        self._moving = np.abs(self._basis).max(axis=1, initial=0.0) > 1e-12
        self._shape = self._inverse_shape = np.eye(self.dimension)  # of determinant 1

    @property
    def axes(self) -> Matrix:
        return self.radius * self._basis @ self._shape

    @property
    def variable_directions(self) -> Matrix:
        return self.axes[self._moving]

    def locate(self, offsets: Matrix) -> Matrix:
        """The z of each offset."""
        return offsets @ (self._basis @ self._inverse_shape / self.radius)

    def walls(self, centre: Vector) -> tuple[Matrix, Vector]:
        """The bounds and linear inequalities that cut the ball, as unit rows @ z <= limits."""
        space, axes, moving = self._space, self.axes, self._moving
        rows = np.vstack([axes[moving], -axes[moving], space.a_ub @ axes])
        margin = 0.5 * ~space.continuous / np.maximum(space.levels, 1)
        limits = np.concatenate([(1 - margin - centre)[moving], (centre - margin)[moving], space.b_ub - space.a_ub @ centre])
        lengths = np.linalg.norm(rows, axis=1)
        cuts = (limits < lengths) & (lengths > 1e-12 * self.radius)
        return rows[cuts] / lengths[cuts, None], np.maximum(limits[cuts], 0.0) / lengths[cuts]

    def resize(self, radius: float) -> None:
        self.radius = min(max(radius, 1e-14), self.dimension**0.5)

    def reshape(self, model: LocalModel, factors: Vector) -> None:
        """Moves toward the shape in which the responses, summed with these factors, look round."""
        n = self.dimension
        curvatures, directions = model.curvatures(factors)
        logs = np.log(np.maximum(curvatures, P.get("clip", 0.01) * curvatures.max()))
        change = P.get("eta", 0.3) * (5 / n) ** P.get("etap", 0) * (directions * (logs - logs.mean())) @ directions.T
        weights = np.abs(factors) * model.reach()
        gradient = sum(weights[i] / weights.sum() * model.stretch_gradient(i) for i in np.flatnonzero(weights))
        slopes, directions = np.linalg.eigh(gradient)
        slopes -= slopes.mean()
        slopes *= slopes**2 / (slopes**2 + P.get("dead", 1e-9) ** 2)
        change += P.get("ml", 0.3) * (5 / n) ** P.get("mlp", 0) * (directions * np.arcsinh(slopes)) @ directions.T
        logs, directions = np.linalg.eigh(change)
        turned, lengths, _ = np.linalg.svd(self._shape @ (directions * np.exp(-0.5 * logs)))
        logs = np.log(np.maximum(lengths, lengths[0] / _MAX_ASPECT))
        logs -= P.get("pull", 0.0) * np.tanh((logs - np.median(logs)) / 0.3)
        lengths = np.exp(logs - logs.mean())
        self._shape, self._inverse_shape = (turned * lengths) @ turned.T, (turned / lengths) @ turned.T
