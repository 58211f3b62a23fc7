"""Tries the best design with other values of its discrete variables, which no refiner would."""

import numpy as np

from ..refine.trust.branching import Branching
from ..strategy.archive import Archive
from ..strategy.base import Request, Task


class LevelSweep:
    """Tries the integers that local models favour, then every other choice and every neighbouring integer.

    It starts again when the best design's levels have changed.
    """

    def __init__(self, task: Task, archive: Archive) -> None:
        self._task, self._archive = task, archive
        self._moves: list[tuple[int, int]] = []  # an axis, and a choice or a step
        self._swept: set[bytes] = set()
        self._branching: dict[bytes, Branching] = {}  # for the best design's levels only
        self._moved = False  # whether the last request was one of the moves

    def ask(self) -> Request | None:
        space, archive = self._task.space, self._archive
        if archive.best is None or space.continuous.all():
            return None
        if (levels := archive.best.x[~space.continuous].tobytes()) not in self._branching:
            self._branching = {levels: Branching(self._task, archive, archive.best)}
        moved, self._moved = self._moved, False
        if (proposal := self._branching[levels].propose(archive.best, moved)) is not None:
            return archive.expect(Request(proposal, "search", "levels"))
        if not self._moves and levels not in self._swept:
            self._swept.add(levels)
            self._moves = self._list_moves()
        while self._moves:
            axis, move = self._moves.pop()
            x, count = archive.best.x.copy(), space.levels[axis]
            x[axis] = (move + 0.5) / count if space.categorical[axis] else space.step(axis, x[axis], move)
            if (x := space.repair(x)) not in archive.visited:
                self._moved = True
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
