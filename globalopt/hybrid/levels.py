"""Tries the best design with one discrete variable changed, which no refiner would."""

import numpy as np

from ..strategy.archive import Archive
from ..strategy.base import Request, Task


class LevelSweep:
    """Goes through every other choice and every neighbouring integer, always from the best design so far.

    It starts again when the best design's levels have changed.
    """

    def __init__(self, task: Task, archive: Archive) -> None:
        self._task, self._archive = task, archive
        self._moves: list[tuple[int, int]] = []  # an axis, and a choice or a step
        self._swept: set[bytes] = set()

    def ask(self) -> Request | None:
        space, archive = self._task.space, self._archive
        if archive.best is None or space.continuous.all():
            return None
        if not self._moves and (levels := archive.best.x[~space.continuous].tobytes()) not in self._swept:
            self._swept.add(levels)
            self._moves = self._list_moves()
        while self._moves:
            axis, move = self._moves.pop()
            x, count = archive.best.x.copy(), space.levels[axis]
            x[axis] = (move + 0.5) / count if space.categorical[axis] else space.step(axis, x[axis], move)
            if (x := space.repair(x)) not in archive.visited:
                return archive.expect(Request(x, "search", "levels"))
        return None

    def _list_moves(self) -> list[tuple[int, int]]:
        """In a random order, and no more than a third of the budget that is left."""
        task, space = self._task, self._task.space
        moves = [
            (axis, move)
            for axis in np.flatnonzero(space.levels).tolist()
            for move in (range(space.levels[axis]) if space.categorical[axis] else (-1, 1))
        ]
        room = max(task.budget - self._archive.spent, 0) // 3
        return [moves[place] for place in task.rng.permutation(len(moves))[:room]]
