"""The solver states that a gradient can start from."""

from collections import OrderedDict
from typing import Any

_MIN_STATES = 64


class StateCache(OrderedDict[int, Any]):
    """By evaluation number. It keeps those of recent designs and of the best, where gradients are asked for."""

    def keep(self, number: int, state: Any, best: int | None, workers: int) -> None:
        self[number] = state
        if best is not None and best in self:
            self.move_to_end(best)
        while len(self) > max(_MIN_STATES, 2 * workers):
            self.popitem(last=False)
