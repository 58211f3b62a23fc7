"""The points that no model suggests: starts, the first points of a model, and probes of bounds."""

import math
from collections.abc import Iterator

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ...strategy.archive import Archive
from ...strategy.base import Task
from . import tuning
from .data import Nearby
from .region import Region


class Sampler:
    def __init__(self, task: Task, free: Mask) -> None:
        self._task = task
        self.starts = self._starts(free)
        self.probed: set[int] = set()  # the axes whose bound has been tested

    def _starts(self, free: Mask) -> Iterator[Vector]:
        """The start, then points ever farther from it, in case it fails."""
        task, space = self._task, self._task.space
        start = np.full(space.dimension, 0.5) if task.start is None else task.start
        for tried in range(tuning.START_TRIES + 1):
            reach = min(1.0, tuning.START_REACH * (tuning.START_GROWTH**tried - 1))
            yield space.repair(start + reach * free * (task.rng.random(space.dimension) - start))

    def spanning(self, region: Region, centre: Vector, taken: Matrix) -> Vector:
        """A point on the region's surface, as far as may be from the span of the offsets taken."""
        n = region.dimension
        span = np.linalg.qr(taken.T)[0] if len(taken) < n else np.zeros((n, 0))
        across = np.eye(n) - span @ span.T
        directions = self._task.rng.standard_normal((3, n)) @ across
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        ends = centre + np.vstack([directions, -directions]) @ region.axes.T
        tries = np.array([self._task.space.repair(x) for x in ends])
        return np.array(tries[np.linalg.norm(region.locate(tries - centre) @ across, axis=1).argmax()])

    def off_bound(self, region: Region, centre: Vector, near: Nearby, archive: Archive) -> Vector | None:
        """A step back from a bound that the centre is on, where only distant points say that it should be."""
        space, probe = self._task.space, tuning.BOUND_PROBE
        offsets = np.vstack([near.successes, near.failures]) @ region.axes.T
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        seen = ((lengths < 3 * probe) & (lengths > 0.01 * probe) & (abs(offsets) > 0.3 * lengths)).any(axis=0)
        for axis in np.flatnonzero(space.continuous & (abs(centre - 0.5) > 0.5 - 1e-6) & ~seen).tolist():
            if axis not in self.probed:
                self.probed.add(axis)
                x = centre.copy()
                x[axis] += math.copysign(probe, 0.5 - x[axis])
                if (x := space.repair(x)) not in archive.visited:
                    return x
        return None
