"""Dominance among several objectives, all minimized: the front, its extent and its best compromise."""

from typing import Generic, TypeVar

import numpy as np

from ..arrays import Integers, Matrix, Vector

Member = TypeVar("Member")

MARGIN = 0.1  # of the front's range: how far the hypervolume's reference point lies beyond its worst values


class Front(Generic[Member]):
    """The members that no other dominates, in the order in which they came. Equal ones are all kept."""

    def __init__(self, objectives: int) -> None:
        self.members: list[Member] = []
        self.values: Matrix = np.zeros((0, objectives))

    def __len__(self) -> int:
        return len(self.members)

    def dominates(self, values: Vector) -> bool:
        known = self.values  # one read, since another thread may be adding
        return bool(((known <= values).all(axis=1) & (known < values).any(axis=1)).any())

    def add(self, member: Member, values: Vector) -> bool:
        """Says whether it joined the front."""
        if self.dominates(values):
            return False
        beaten = (values <= self.values).all(axis=1) & (values < self.values).any(axis=1)
        for place in np.flatnonzero(beaten)[::-1]:
            del self.members[place]
        self.members.append(member)
        self.values = np.vstack([self.values[~beaten], values])
        return True


def ranges(front: Matrix) -> Vector:
    """Of each objective over the front. Where it has none, its size stands in."""
    sizes = np.abs(front).max(axis=0)
    spread = np.ptp(front, axis=0)
    return np.where(spread > 0, spread, np.where(sizes > 0, sizes, 1.0))


def scaled(front: Matrix) -> Matrix:
    """Each objective from 0 at its best to 1 at its worst."""
    return np.asarray((front - front.min(axis=0)) / ranges(front))


def compromise(front: Matrix) -> int:
    """The place of the point nearest to the ideal one, with each objective scaled by its range."""
    return int(np.square(scaled(front)).sum(axis=1).argmin())


def reference_point(front: Matrix) -> Vector:
    return np.asarray(front.max(axis=0) + MARGIN * ranges(front))


def spread_out(front: Matrix, count: int) -> Integers:
    """The places of up to `count` points: the best compromise, and then always the farthest from those taken."""
    points, places = scaled(front), [compromise(front)]
    distances = np.full(len(front), np.inf)
    while len(places) < min(count, len(front)):
        distances = np.minimum(distances, np.linalg.norm(points - points[places[-1]], axis=1))
        distances[places[-1]] = -1.0
        places.append(int(distances.argmax()))
    return np.array(places[:count], np.int64)
