"""The region that a front does not dominate, as disjoint boxes, and the volume that a new point may take of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...arrays import Integers, Matrix, Vector
from ..infill.responses import ResponseModel

# Added to the normal distribution's tail, so that there is a slope where an improvement is all but impossible.
_HEAVY_TAIL = 1e-9
_BELOW_FLOOR = 0.01  # the weight of volume there; not zero, since a floor may be only a plateau
_MAX_PRODUCTS = 2_000_000  # of points and boxes at once: bounds the memory


@dataclass(frozen=True, eq=False)
class Boxes:
    """`grid` (objectives, k) holds each objective's values on the front, rising, and then the reference point's.

    `lower` and `upper` (objectives, boxes) count its columns from 1, and 0 is minus infinity.
    """

    grid: Matrix
    lower: Integers
    upper: Integers

    @classmethod
    def around(cls, front: Matrix, reference: Vector) -> "Boxes":
        """One box for each local upper bound (Lacour, Klamroth and Fonseca, 2017)."""
        front = front[(front < reference).all(axis=1)]
        front = front[np.lexsort(front.T)]
        (count, size), axes = front.shape, np.arange(front.shape[1])
        grid = np.vstack([np.sort(front, axis=0), reference]).T
        ranks = 1 + front.argsort(axis=0, kind="stable").argsort(axis=0)  # without ties
        if size == 2:
            ranks = ranks[ranks[:, 0] == np.minimum.accumulate(ranks[:, 0])]
            upper = np.array([[count + 1, *ranks[:, 0]], [*ranks[:, 1], count + 1]])
            return cls(grid, np.array([0 * upper[0], [0, *ranks[:, 1]]]), upper)
        # For each bound, the point that defines it on each axis. The bound is that matrix's diagonal.
        defining, closed = (count + 1) * np.eye(size, dtype=np.int64)[None], []
        beside = 1 - np.eye(size, dtype=np.int64)
        for point in ranks:
            cut = (point < defining[:, axes, axes]).all(axis=1)
            parents, along = np.nonzero(point >= (defining[cut] * beside).max(axis=1))
            children = defining[cut][parents]
            children[np.arange(len(along)), along] = point
            # The points come in order of the last objective, so none cuts a bound that ends below it there.
            closed.append(children[along == size - 1])
            defining = np.concatenate([defining[~cut], children[along < size - 1]])
        defining = np.concatenate([defining, *closed])
        return cls(grid, np.triu(defining, 1).max(axis=1).T, defining[:, axes, axes].T)


@dataclass(frozen=True, eq=False)
class ExpectedVolume:
    """The expected hypervolume improvement of independent objectives, each normal after a monotone warp.

    `warped` is the boxes' grid after the warps, and `stretch` the unwarped length of a warped unit below each of its
    values. So volumes are in the objectives' own units, with each warp taken as linear between the grid's values.
    """

    boxes: Boxes
    warped: Matrix
    stretch: Matrix

    @classmethod
    def under(
        cls, boxes: Boxes, models: Sequence[ResponseModel], units: Vector, floors: Vector
    ) -> "ExpectedVolume":
        """With these models' warps, and each objective measured in its `units`. Below its floor, little counts."""
        grid = boxes.grid
        warped = np.array([model.warp(levels) for model, levels in zip(models, grid, strict=True)])
        slopes = np.array([model.warp_slope(levels) for model, levels in zip(models, grid, strict=True)])
        steps, lengths = (np.diff(each, prepend=each[:, :1]) for each in (warped, grid))
        stretch = np.divide(lengths, steps, out=1 / slopes, where=steps > 1e-9) / units[:, None]
        return cls(boxes, warped, stretch * np.where(grid <= floors[:, None], _BELOW_FLOOR, 1.0))

    def log(self, mean: Matrix, std: Matrix) -> Vector:
        """For means and standard deviations (objectives, points)."""
        step = max(_MAX_PRODUCTS // self.boxes.lower.size, 1)
        parts = [
            self._sides(_shortfall(self.warped, mean[:, at : at + step], std[:, at : at + step])[0])
            .prod(axis=0)
            .sum(axis=0)
            for at in range(0, mean.shape[1], step)
        ]
        return np.asarray(np.log(np.maximum(np.concatenate(parts), 1e-300)))

    def log_with_gradients(self, mean: Vector, std: Vector) -> tuple[float, Vector, Vector]:
        """At one point, with its derivatives by each mean and by each standard deviation."""
        sides = self._sides(np.concatenate(_shortfall(self.warped, mean[:, None], std[:, None]), axis=2))
        lengths = np.maximum(sides[..., 0], 1e-60)
        volumes = lengths.prod(axis=0)
        total = float(volumes.sum())
        by_mean, by_std = np.einsum("jb,jbk->kj", volumes / total / lengths, sides[..., 1:])
        return math.log(total), by_mean, by_std

    def _sides(self, shortfalls: Matrix) -> Matrix:
        """The expected length (objectives, boxes, points) of each box's side that lies above the point."""
        cells = np.diff(shortfalls, axis=1, prepend=0.0) * self.stretch[..., None]
        below = np.concatenate([np.zeros_like(cells[:, :1]), cells.cumsum(axis=1)], axis=1)
        axes = np.arange(len(below))[:, None]
        return np.asarray(below[axes, self.boxes.upper] - below[axes, self.boxes.lower])


def _shortfall(levels: Matrix, mean: Matrix, std: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """E[max(level - Y, 0)] (objectives, levels, points), and its derivatives by the mean and by the deviation."""
    z = ((levels[..., None] - mean[:, None]) / std[:, None]).clip(-1e50, 1e50)
    share, density = ndtr(z), np.exp(-0.5 * np.minimum(z * z, 400.0)) / math.sqrt(2 * math.pi)
    root = np.sqrt(1 + z * z)
    tail = _HEAVY_TAIL * np.where(z < 0, 1 / (root + abs(z)), root + z)
    by_z, by_std = share + tail / root, density + _HEAVY_TAIL / root
    return std[:, None] * (z * share + density + tail), -by_z, by_std
