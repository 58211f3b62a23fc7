"""What the population searches share: all but the rule that makes a new point from the members."""

import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ..arrays import Integers, Matrix, Vector
from ..sampling.latin import initial_design
from ..strategy import FEASIBILITY, Outcome, Request, Strategy, Task
from .population import Population
from .recent import Recent
from .visited import Visited

_RESTORED = 0.85  # the share of candidates moved onto the modelled constraints; the rest may cross them
_CORRECTED = 0.15  # the share of proposals that only restore the best member, while that is infeasible
_FAILURE_TRIES = 8
_REPAIRS = 8  # candidates projected onto the linear rows for one proposal; a projection may be a MILP
_COLLAPSED = 1e-9


class SteadyState(Strategy):
    """A population that breeds on every `ask` and takes in every outcome at once, so it never waits.

    `population` is its size. With a `surrogate`, by name or as an object, each proposal is the most
    promising of `candidates`, judged by a model that is `local` to them or else global.
    """

    name: ClassVar[str]
    _crowd: ClassVar[float] = 1.0  # multiplies the default size

    def __init__(
        self,
        task: Task,
        *,
        population: Annotated[int, Field(ge=4, le=10_000)] | None = None,
        surrogate: Any = None,
        candidates: Annotated[int, Field(ge=2, le=10_000)] = 50,
        local: bool = True,
    ) -> None:
        self._task, self._space, self._rng = task, task.space, task.rng
        self._size = population or self._default_size()
        self._visited, self._recent = Visited(task.space, task.rng), Recent(task.space)
        self._screen = None
        self._candidates = candidates
        self._pending: dict[int, tuple[int, int | None]] = {}  # by point: the restart it is from, its parent
        self._told = self._restarts = 0
        self._begin()

    @abstractmethod
    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        """The slots of the parents (count,) and their candidates (count, n), which may leave the box."""

    def _reset(self) -> None:
        """Sets up a method's own state for an empty population."""

    def _launch(self, parent: int, x: Vector) -> None:
        """Hears which candidate is to be evaluated."""

    def _select(self, outcome: Outcome, parent: int) -> None:
        """Takes the outcome of a candidate."""
        self._population.offer(outcome)

    def _adopt(self, outcome: Outcome, slot: int) -> None:
        """Hears that a point which was not bred here took a slot."""

    @property
    def done(self) -> str | None:
        return self._visited.done

    def ask(self) -> Request | None:
        if self._stale:
            self._restarts += 1
            self._begin()
        x, parent = self._sample(), None
        sampled = x is not None
        if x is None:
            x, parent = self._propose()
        if (x := self._visited.claim(x)) is None:
            return None
        if parent is not None:
            self._launch(parent, x)
        self._pending[self._visited.key(x)] = self._restarts, parent
        return Request(x, "sample" if sampled else "search", self.name)

    def tell(self, outcome: Outcome) -> None:
        request, population = outcome.request, self._population
        ticket = self._pending.pop(self._visited.key(request.x if request else outcome.x), None)
        if not self._visited.add(outcome.x) and ticket is None:
            return
        self._told += 1
        self._recent.add(outcome)
        restart, parent = ticket or (self._restarts, None)
        if restart != self._restarts:
            return  # it would draw the new population straight back into the old basin
        if parent is not None:
            self._select(outcome, parent)
        elif not outcome.failed:
            self._admit(outcome, refined=request is not None and request.phase == "refine")
        if not outcome.failed:
            self._violations.append(outcome.violation)
            if len(self._violations) >= max(population.size, 10):
                self._review()

    @property
    def _progress(self) -> float:
        return min(self._told / max(self._task.budget, 1), 1.0)

    def _default_size(self) -> int:
        """Small enough to converge within the budget, and large enough to use what many workers find."""
        n, task = self._space.dimension, self._task
        size = self._crowd * 0.5 * math.sqrt(task.budget)
        return int(np.clip(max(size, min(task.workers, task.budget) / 4), 6, min(20 + 10 * n, 200)))

    def _begin(self) -> None:
        self._population = Population(self._size, self._space.dimension)
        self._design: list[Vector] | None = None
        self._violations: list[float] = []
        self._tightest = math.inf
        self._leader: Outcome | None = None
        self._idle = 0
        self._stale = False
        self._reset()

    def _admit(self, outcome: Outcome, refined: bool) -> None:
        population = self._population
        if refined and len(population):
            # A refiner's steps and differences lie close together, and would crowd all else out.
            slot = population.challenge(outcome, population.nearest(outcome.x))
        else:
            slot = population.offer(outcome)
        if slot is not None:
            self._adopt(outcome, slot)

    def _review(self) -> None:
        """Once a generation: tightens the slack to what candidates achieve, and looks for a standstill."""
        population, violations = self._population, sorted(self._violations)
        self._violations.clear()
        self._tightest = min(self._tightest, violations[len(violations) // 3])
        population.slack = self._tightest * min(max(4 * (0.85 - self._progress), 0.0), 1.0) ** 4
        self._idle = self._idle + 1 if population.best is self._leader or self._tied() else 0
        self._leader = population.best
        patience = 30 + 5 * self._space.dimension + 5 * len(self._pending) / population.size
        self._stale = self._idle > patience or np.ptp(population.x, axis=0).max() < _COLLAPSED

    def _tied(self) -> bool:
        rank = self._population.rank
        return self._leader is not None and rank(self._population.best) == rank(self._leader)

    def _sample(self) -> Vector | None:
        """A point of the initial design, or a random one while there are too few members to breed."""
        population, rng, task = self._population, self._rng, self._task
        if self._design is None:
            missing = max(self._size - len(population), 0 if self._told else min(task.workers, task.budget))
            self._design = list(initial_design(self._space, missing, rng))
        while self._design:
            if (x := self._design.pop()) not in self._visited:
                return x
        if len(population) >= max(4, self._size // 2):
            return None
        if len(population) and self._recent.failing and rng.random() < 0.5:
            return population.best.x + 0.1 * rng.standard_normal(self._space.dimension)
        return self._space.draw(rng)

    def _propose(self) -> tuple[Vector, int | None]:
        population, recent, rng = self._population, self._recent, self._rng
        if population.best.violation > FEASIBILITY and rng.random() < _CORRECTED:
            x = recent.restore(population.best.x[None], rng)[0]
            if x not in self._visited:
                return x, None
        count = self._candidates if self._screen else _FAILURE_TRIES if recent.failing else 1
        parents, x = self._breed(count)
        x = self._settle(x, population.x[parents])
        if recent.failing and (safe := recent.safe(x)).any():
            parents, x = parents[safe], x[safe]
        if not self._screen:
            x = x[:1]
        if recent.constrained and rng.random() < _RESTORED:
            x = recent.restore(x, rng)
        return x[0], int(parents[0])

    def _settle(self, x: Matrix, parents: Matrix) -> Matrix:
        """Brings candidates into the box and onto the levels."""
        space, rng = self._space, self._rng
        if x.min() < 0 or x.max() > 1:
            # Half land on the bound, where many designs end, and half short of it.
            edge = np.clip(x, 0.0, 1.0)
            x = edge + (edge != x) * np.maximum(rng.uniform(-1, 1, x.shape), 0) * (parents - edge)
        if not space.levels.any():
            return x
        chance, rate = rng.random(x.shape), 0.2 / max(np.count_nonzero(space.levels), 2)
        # Members soon agree on a level, and no blend of them would ever leave it.
        stepped = x + (chance < rate) * rng.choice([-1.0, 1.0], x.shape) / np.maximum(space.levels, 1)
        donors = self._population.x[self._population.pick(rng, len(x), 2)]
        category = np.where(chance < 2 * rate, rng.random(x.shape), np.where(chance > 0.7, donors, parents))
        return space.snap(np.where(space.continuous, x, np.where(space.categorical, category, stepped)))


def mutation(rng: np.random.Generator, count: int, dimension: int) -> Matrix:
    """Steps along one axis each, from a hundredth of its range to half of it."""
    steps = np.zeros((count, dimension))
    lengths = 0.5 * 0.02 ** rng.random(count) * rng.standard_normal(count)
    steps[np.arange(count), rng.integers(dimension, size=count)] = lengths
    return steps
