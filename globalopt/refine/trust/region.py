"""An ellipsoid whose size and shape adapt, in the directions that a refiner may move."""

import numpy as np
from scipy.linalg import null_space

from ...arrays import Mask, Matrix, Vector
from ...problem.space import Space
from .local_model import LocalModel

_MAX_ASPECT = 1e5
# How fast the shape follows the model's curvatures, follows its likelihood, and returns to a ball.
_CURVATURE_RATE, _LIKELIHOOD_RATE, _RELAXATION = 0.3, 0.4, 0.1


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
        return np.asarray(self.radius * self._basis @ self._shape)

    @property
    def variable_directions(self) -> Matrix:
        return np.asarray(self.axes[self._moving])

    def locate(self, offsets: Matrix) -> Matrix:
        """The z of each offset."""
        return np.asarray(offsets @ (self._basis @ self._inverse_shape / self.radius))

    def walls(self, centre: Vector) -> tuple[Matrix, Vector]:
        """The bounds and linear inequalities that cut the ball, as unit rows @ z <= limits."""
        space, axes, moving = self._space, self.axes, self._moving
        rows = np.vstack([axes[moving], -axes[moving], space.a_ub @ axes])
        margin = 0.5 * ~space.continuous / np.maximum(space.levels, 1)
        limits = np.concatenate(
            [(1 - margin - centre)[moving], (centre - margin)[moving], space.b_ub - space.a_ub @ centre]
        )
        lengths = np.linalg.norm(rows, axis=1)
        cuts = (limits < lengths) & (lengths > 1e-12 * self.radius)
        return rows[cuts] / lengths[cuts, None], np.maximum(limits[cuts], 0.0) / lengths[cuts]

    def resize(self, radius: float) -> None:
        self.radius = min(max(radius, 1e-14), self.dimension**0.5)

    def reshape(self, model: LocalModel, factors: Vector) -> None:
        """Moves toward the shape in which the responses, summed with these factors, look round.

        On a rough response the likelihood only chases the ripples, so there the region returns to a ball.
        """
        weights = np.abs(factors) * model.reach()
        weights /= weights.sum()
        regularity = weights @ model.regularity()
        curvatures, directions = model.curvatures(factors)
        logs = np.log(np.maximum(curvatures, 0.01 * curvatures.max()))
        change = _CURVATURE_RATE * _compose(logs, directions)
        gradient = np.sum(
            [weights[i] * model.stretch_gradient(i) for i in np.flatnonzero(weights).tolist()], axis=0
        )
        slopes, directions = np.linalg.eigh(gradient)
        change += _LIKELIHOOD_RATE * _compose(np.arcsinh(slopes - slopes.mean()), directions)
        logs, directions = np.linalg.eigh(regularity * change)
        turned, lengths, _ = np.linalg.svd(self._shape @ (directions * np.exp(-0.5 * logs)))
        logs = np.log(np.maximum(lengths, lengths[0] / _MAX_ASPECT))
        logs -= _RELAXATION * (1 - regularity) * np.tanh((logs - np.median(logs)) / 0.3)
        lengths = np.exp(logs - logs.mean())
        self._shape, self._inverse_shape = _compose(lengths, turned), _compose(1 / lengths, turned)


def _compose(eigenvalues: Vector, eigenvectors: Matrix) -> Matrix:
    return (eigenvectors * eigenvalues) @ eigenvectors.T
