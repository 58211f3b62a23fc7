"""Sampling plans as methods by themselves."""

import logging
import math
from abc import abstractmethod
from bisect import bisect_right
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from .. import sampling
from ..arrays import Matrix, Vector
from ..sampling.classical import array_digits, is_prime
from ..sampling.latin import extension
from ..sampling.limits import MAX_POINTS
from ..sampling.optimal import MAX_D_OPTIMAL, d_optimal_in
from ..strategy.base import Outcome, Request, Strategy, Task
from ..strategy.visited import Visited

logger = logging.getLogger(__name__)


class Plan(Strategy):
    """Evaluates a plan of at most `points`, by default what the budget allows.

    The seed and the size fix the plan, so a resume builds the same one and skips what is known.
    """

    name: ClassVar[str]
    _fills: ClassVar[bool] = False  # whether any other point may stand in for one that cannot be used

    def __init__(
        self, task: Task, *, points: Annotated[int, Field(ge=1, le=MAX_POINTS)] | None = None
    ) -> None:
        self._task, self._space = task, task.space
        self._seed = int(task.rng.integers(2**63))
        self._rng = np.random.default_rng(self._seed)
        self._visited = Visited(task.space, self._rng)
        self._count = points or min(max(task.budget - (task.start is not None), 1), MAX_POINTS)
        self._plan = self._build()
        self._next = 0
        if len(self._plan) > self._count:
            message = 'The smallest "%s" plan has %d points, and there is budget for %d of them.'
            logger.warning(message, self.name, len(self._plan), min(len(self._plan), task.budget))

    @abstractmethod
    def _build(self) -> Matrix:
        """The points, in an order of which any first part is spread over the box."""

    def ask(self) -> Request | None:
        while not self.done:
            x, self._next = self._point(self._next), self._next + 1
            # Rounding to levels makes repeats. A neighbour stands in, unless one did before a resume.
            due = self._count + (self._task.start is not None) - (len(self._plan) - self._next)
            short = self._fills and len(self._visited) < due
            if (short or x not in self._visited) and (new := self._visited.claim(x)) is not None:
                return Request(new, "sample", self.name)
        return None

    def tell(self, outcome: Outcome) -> None:
        self._visited.add(outcome.x)

    @property
    def done(self) -> str | None:
        return self._visited.done or ("the plan is complete" if self._next >= len(self._plan) else None)

    @property
    def lead(self) -> int:
        return len(self._plan)

    def _point(self, index: int) -> Vector:
        space = self._space
        x = space.snap(self._plan[index])
        if self._fills and not space.admits(x):
            # Projected points would gather on the faces.
            return space.draw(np.random.default_rng([self._seed, index]))
        return space.repair(x)


class LatinHypercube(Plan):
    name, _fills = "lhs", True
    _earlier: list[Vector] | None

    def _build(self) -> Matrix:
        self._earlier = []
        return sampling.latin_hypercube(self._count, self._space.dimension, self._rng)

    def tell(self, outcome: Outcome) -> None:
        if self._earlier is not None and outcome.x not in self._visited:
            self._earlier.append(outcome.x)
        super().tell(outcome)

    def ask(self) -> Request | None:
        earlier, self._earlier = self._earlier, None
        start = self._task.start is not None
        if (
            earlier
            and sum(self._point(i) in self._visited for i in range(self._count)) < len(earlier) - start
        ):
            # The budget has grown: complete the hypercube that the stored points began.
            self._plan = extension(np.array(earlier), max(self._count + start - len(earlier), 0), self._rng)
        return super().ask()


class Sobol(Plan):
    name, _fills = "sobol", True

    def _build(self) -> Matrix:
        return sampling.sobol(self._count, self._space.dimension, self._rng)


class Hammersley(Plan):
    name, _fills = "hammersley", True

    def _build(self) -> Matrix:
        return self._rng.permutation(sampling.hammersley(self._count, self._space.dimension, self._rng))


class OrthogonalArray(Plan):
    name = "orthogonal-array"

    def _build(self) -> Matrix:
        n, count, space = self._space.dimension, self._count, self._space
        most = count if n == 1 else math.isqrt(count)
        most = most if space.continuous.any() else min(most, 2 * int(space.levels.max()) - 1)
        fitting = (q for q in range(most, 2, -1) if is_prime(q) and q ** array_digits(q, n) <= count)
        return self._rng.permutation(sampling.orthogonal_array(next(fitting, 2), n))


class Factorial(Plan):
    name = "factorial"

    def _build(self) -> Matrix:
        space = self._space
        most = np.where(space.continuous, MAX_POINTS, space.levels)

        def levels(each: int) -> list[int]:
            return [int(k) for k in np.where(space.categorical, most, np.minimum(most, each))]

        each = 2 + bisect_right(range(3, MAX_POINTS), self._count, key=lambda each: math.prod(levels(each)))
        return self._rng.permutation(sampling.full_factorial(levels(each)))


class CentralComposite(Plan):
    name = "central-composite"

    def _build(self) -> Matrix:
        return sampling.central_composite(self._space.dimension)


class DOptimal(Plan):
    name = "d-optimal"

    def _build(self) -> Matrix:
        return d_optimal_in(self._space, min(self._count, MAX_D_OPTIMAL), self._rng)
