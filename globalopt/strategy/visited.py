"""The points that are known or pending, so that a search never proposes one of them again."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Matrix, Vector
from ..problem.known import LISTED
from ..problem.space import LINEAR_TOLERANCE, Space

USED_UP = "the space is used up: every design has been tried"

# Continuous values this close are one point, whatever rounding did to them in the store or a projection.
_RESOLUTION = 2.0**-40
# Substitutes for a point that is taken. The counts bound the cost of a claim.
_NEIGHBOURS, _DRAWS = 24, 200
_STEPS = (0.01, 0.5)  # from close by to across half the box
_MOVED_AXES = 1.5  # on average: enough that most neighbours differ from the point


class Visited:
    """`add` every outcome and `claim` every proposal. Each costs a constant time, and keeps one integer."""

    def __init__(self, space: Space, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self._keys: set[int] = set()
        self._cells = np.where(space.continuous, 1 / _RESOLUTION, space.levels)
        self._offset = 0.5 * space.continuous
        self._size = space.size
        # Known constraints rule out no branch of the listing, which could then run for ever between two points.
        self._listable = space.known is None or space.size <= LISTED
        self._unlisted = _lattice(space) if self._listable and not space.continuous.any() else None
        self._exhausted = False

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, x: Vector) -> bool:
        return self.key(x) in self._keys

    def key(self, x: Vector) -> int:
        """Equal for points that count as the same. It differs from one process to the next."""
        return hash((x * self._cells + self._offset).astype(np.int64).tobytes())

    def add(self, x: Vector) -> bool:
        """Marks a point, and says whether it was new."""
        before = len(self._keys)
        self._keys.add(self.key(x))
        return len(self._keys) > before

    def claim(self, x: Vector) -> Vector | None:
        """Marks and returns `x`, repaired, or if that is taken a new point near it. None when none is left."""
        if self.done:
            return None
        x = self._space.repair(x)
        if self.add(x):
            return x
        for other in self._alternatives(x):
            if self.add(other):
                return other
        self._exhausted = True
        return None

    @property
    def done(self) -> str | None:
        """The reason to stop once no point is left. With linear rows that shows when a `claim` fails."""
        if self._exhausted and not self._listable:
            return "no further design was found that keeps the known constraints"
        return USED_UP if self._exhausted or len(self._keys) >= self._size else None

    def _alternatives(self, x: Vector) -> Iterator[Vector]:
        space = self._space
        near = self._neighbours(x)
        admitted = space.admits(near)
        yield from (point.copy() for point in near[admitted])
        if self._unlisted is None:
            yield from map(space.repair, near[~admitted])
            # Linear rows can pin every continuous axis, and then draws are the only way to know.
            yield from (space.draw(self._rng) for _ in range(_DRAWS))
            return
        far = space.snap(self._rng.random((_NEIGHBOURS, len(x))))
        yield from (point.copy() for point in far[space.admits(far)])
        # Not `yield from`, which would close the listing when the caller stops early.
        while (point := next(self._unlisted, None)) is not None:
            yield point

    def _neighbours(self, x: Vector) -> Matrix:
        """Points that differ from x on a few axes, the nearest first."""
        space, rng, shape = self._space, self._rng, (_NEIGHBOURS, len(x))
        reach = np.geomspace(*_STEPS, _NEIGHBOURS)[:, None] * np.abs(rng.standard_normal(shape))
        step = np.maximum(reach, 1 / self._cells) * rng.choice([-1.0, 1.0], shape)
        moved = np.where(space.categorical, rng.random(shape), x + step)
        return space.snap(np.where(rng.random(shape) < _MOVED_AXES / max(len(x), 2), moved, x))


def _lattice(space: Space) -> Iterator[Vector]:
    """Every point of a finite space, depth first, skipping the branches that a linear row rules out."""
    rows = np.vstack([space.a_ub, space.a_eq, -space.a_eq])
    limits = np.concatenate([space.b_ub, space.b_eq, -space.b_eq]) + LINEAR_TOLERANCE
    steps = rows / space.levels
    room = limits - 0.5 * steps.sum(axis=1)
    least = np.minimum(steps * (space.levels - 1), 0.0)
    least_after = least[:, ::-1].cumsum(axis=1)[:, ::-1] - least
    index = np.zeros(space.dimension)

    def choices(axis: int) -> Iterator[int]:
        slack, step = room - steps[:, :axis] @ index[:axis] - least_after[:, axis], steps[:, axis]
        count = int(space.levels[axis])
        low = (slack[step < 0] / step[step < 0]).max(initial=0)
        high = (slack[step > 0] / step[step > 0]).min(initial=count - 1)
        return iter(range(math.ceil(low), math.floor(high) + 1))

    stack = [choices(0)]
    while stack:
        if (level := next(stack[-1], None)) is None:
            stack.pop()
            continue
        index[len(stack) - 1] = level
        if len(stack) < space.dimension:
            stack.append(choices(len(stack)))
        elif space.admits(x := (index + 0.5) / space.levels):
            yield x
