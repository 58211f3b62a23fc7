"""An ellipsoid whose size and shape adapt, in the directions that a refiner may move."""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from scipy.linalg import null_space

from ...arrays import Mask, Matrix, Vector
from ...problem.space import Space
from . import tuning
from .local_model import LocalModel

KnownInRegion: TypeAlias = Callable[[Vector], tuple[Vector, Matrix, Mask]]


class Region:
    """Offsets are `axes @ z` for z in the unit ball. They keep the linear equalities and the held axes."""

    def __init__(self, space: Space, free: Mask, radius: float) -> None:
        self.space, self.free, self.radius = space, free, radius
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

    def holds(self, offset: Vector) -> bool:
        return not offset[~self.free].any() and bool(np.linalg.norm(self.locate(offset)) <= 1)

    def linear_constraints(self, centre: Vector) -> tuple[Matrix, Vector]:
        """The bounds and linear inequalities that cut the ball, as unit rows @ z <= limits."""
        space, axes, moving = self.space, self.axes, self._moving
        rows = np.vstack([axes[moving], -axes[moving], space.a_ub @ axes])
        margin = 0.5 * ~space.continuous / np.maximum(space.levels, 1)
        limits = np.concatenate(
            [(1 - margin - centre)[moving], (centre - margin)[moving], space.b_ub - space.a_ub @ centre]
        )
        lengths = np.linalg.norm(rows, axis=1)
        cuts = (limits < lengths) & (lengths > 1e-12 * self.radius)
        return rows[cuts] / lengths[cuts, None], np.maximum(limits[cuts], 0.0) / lengths[cuts]

    def known_constraints(self, centre: Vector) -> KnownInRegion | None:
        """From z to the known constraints' values in radii, their Jacobian, and which are equalities."""
        space, axes = self.space, self.axes
        if space.known is None:
            return None
        values, slopes, _ = space.known_at(centre, self.free)
        units = np.linalg.norm(slopes @ axes, axis=1) + abs(values)
        units[units == 0] = 1.0

        @lru_cache(maxsize=1)
        def at(z: bytes) -> tuple[Vector, Matrix, Mask]:
            values, slopes, equality = space.known_at(centre + axes @ np.frombuffer(z), self.free)
            return values / units, slopes @ axes / units[:, None], equality

        return lambda z: at(np.nan_to_num(z).tobytes())

    def resize(self, radius: float) -> None:
        self.radius = min(max(radius, tuning.MIN_RADIUS), self.dimension**0.5)

    def fit_to(self, reach: Vector) -> None:
        """Takes the size and the shape that reach this far along each variable."""
        squares, directions = np.linalg.eigh((self._basis.T / reach**2) @ self._basis)
        lengths = squares**-0.5
        self.radius = float(np.exp(np.log(lengths).mean()))
        self._shape = _compose(lengths / self.radius, directions)
        self._inverse_shape = _compose(self.radius / lengths, directions)

    def reshape(self, model: LocalModel, factors: Vector) -> None:
        """Moves toward the shape in which the responses, summed with these factors, look round.

        On a rough response the likelihood only chases the ripples, so there the region returns to a ball.
        """
        weights = np.abs(factors) * model.typical_changes()
        weights /= weights.sum()
        regularity = weights @ model.regularity()
        curvatures, directions = model.curvatures(factors)
        logs = np.log(np.maximum(curvatures, tuning.LEAST_CURVATURE * curvatures.max()))
        change = tuning.CURVATURE_RATE * _compose(logs, directions)
        gradient = np.sum(
            [weights[i] * model.stretch_gradient(i) for i in np.flatnonzero(weights).tolist()], axis=0
        )
        slopes, directions = np.linalg.eigh(gradient)
        change += tuning.LIKELIHOOD_RATE * _compose(np.arcsinh(slopes - slopes.mean()), directions)
        logs, directions = np.linalg.eigh(regularity * change)
        rotation, lengths, _ = np.linalg.svd(self._shape @ (directions * np.exp(-0.5 * logs)))
        logs = np.log(np.maximum(lengths, lengths[0] / tuning.MAX_ASPECT))
        excess = np.tanh((logs - np.median(logs)) / tuning.RELAXATION_WIDTH)
        logs -= tuning.RELAXATION_RATE * (1 - regularity) * excess
        lengths = np.exp(logs - logs.mean())
        self._shape, self._inverse_shape = _compose(lengths, rotation), _compose(1 / lengths, rotation)


def _compose(eigenvalues: Vector, eigenvectors: Matrix) -> Matrix:
    return (eigenvectors * eigenvalues) @ eigenvectors.T
