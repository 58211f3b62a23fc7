"""The range, mean and spread of each response, gathered one evaluation at a time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..problem.formulation import whole
from .evaluation import Evaluation


@dataclass
class Range:
    """`min_at` and `max_at` are the numbers of evaluations, and `std` is that of the values themselves."""

    count: int = 0
    min: float = math.inf
    min_at: int = 0
    max: float = -math.inf
    max_at: int = 0
    mean: float = 0.0
    std: float = 0.0

    def add(self, value: float, number: int) -> None:
        self.count += 1
        self.min, self.min_at = min((self.min, self.min_at), (value, number))
        self.max, self.max_at = max((self.max, self.max_at), (value, number))
        # Welford's update, in a form that cannot overflow.
        step, others = value / self.count - self.mean / self.count, self.count - 1
        self.mean += step
        self.std = math.hypot(self.std * math.sqrt(others / self.count), step * math.sqrt(others))


def ranges(evaluations: Iterable[Evaluation], before: dict[str, Range] | None = None) -> dict[str, Range]:
    """By response, with single numbers before the elements of arrays. It adds to `before`."""
    found = before or {}
    for each in evaluations:
        for name, value in () if each.failed or each.fidelity else each.responses.items():
            if name not in found:
                found[name] = Range()
            found[name].add(value, each.number)
    return dict(sorted(found.items(), key=lambda item: whole(item[0]) != item[0]))
