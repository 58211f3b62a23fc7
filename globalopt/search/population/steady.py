"""What the population searches share: all but the rule that makes a new point from the members."""

import math
from abc import abstractmethod
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from ...arrays import Integers, Matrix, Vector
from ...sampling.latin import initial_design
from ...strategy.base import Outcome, Request, Strategy, Task
from ...strategy.visited import Visited
from ...surrogates import Surrogate, make_surrogate
from .members import Population
from .recent import Recent
from .screening import Screen
from .steering import Steering

# The operators were chosen with `benchmarks.population --tuning`. Each comment gives the reason for a size.
_SCREENED = 0.85  # the rest go unjudged: a model never favours the mutation that would prove it wrong
_SHORTEST_SCREENED = 0.3  # of a bred step: a model is best near its data, so it also gets shorter steps
_FAILURE_TRIES = 8  # candidates among which to find a safe one: if half are, one time in 256 none is
_MIN_MEMBERS = 4  # to breed: differential evolution draws on four
_MIN_SIZE, _MAX_SIZE = 6, 200  # of a default population: enough to select from, and cheap to rank
_SIZE, _SIZE_PER_AXIS = 20, 10  # nor is it larger than this, which samples the space well enough
_WORKERS_PER_MEMBER = 4  # with more, most results of a wave would find no place
_NEAR_BEST, _NEAR_BEST_STEP = 0.5, 0.1  # share and spread of samples beside a success, while most fail
# Feasibility comes first in the last tenth of the budget or the last waves of workers, which leaves time for
# a few corrections, but never in the first half.
_ENDING, _ENDING_WAVES, _EARLIEST_ENDING = 0.9, 4, 0.5
# A restart discards all progress, so it waits for many idle generations, or for a spread that is negligible.
_PATIENCE, _PATIENCE_PER_AXIS, _PATIENCE_PER_WAVE, _COLLAPSED = 30, 5, 5, 1e-9
_LEVEL_CHANGES = 0.2  # random steps of an integer in a candidate: most keep the levels that were selected
_KEPT_CATEGORY = 0.7  # the others come from a second member, so that good choices spread
_LONGEST_MUTATION, _MUTATION_RANGE = 0.5, 0.02  # log-uniform, as the distance between basins is unknown


def _made(surrogate: Any) -> Surrogate | None:
    """Made while the options are checked, so that a misspelt name is refused before a study begins."""
    return None if surrogate is None else make_surrogate(surrogate)


class _Origin(NamedTuple):
    """Where a pending point came from."""

    restart: int
    parent: int | None = None  # a slot, if it was bred
    corrects: Outcome | None = None


class SteadyState(Strategy):
    """A population that breeds on every `ask` and takes in every outcome at once, so it never waits.

    `population` is its size. With a `surrogate`, by name or as an object, each proposal is the best
    predicted of `candidates`, judged by a model that is `local` to the best member or else global.
    """

    name: ClassVar[str]
    _size_factor: ClassVar[float] = 0.5  # the default size, over the square root of the budget

    def __init__(
        self,
        task: Task,
        *,
        population: Annotated[int, Field(ge=4, le=10_000)] | None = None,
        surrogate: Annotated[Any, AfterValidator(_made)] = None,
        candidates: Annotated[int, Field(ge=2, le=10_000)] = 100,
        local: bool = True,
    ) -> None:
        self._task, self._space, self._rng = task, task.space, task.rng
        self._size = population or self._default_size()
        self._visited, self._recent = Visited(task.space, task.rng), Recent()
        self._screen = (
            None if surrogate is None else Screen(task, self._recent, make_surrogate(surrogate), local)
        )
        self._candidates = candidates
        self._pending: dict[int, _Origin] = {}
        self._told = self._restarts = 0
        self._begin()

    @abstractmethod
    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        """The slots of the parents (count,) and their candidates (count, n), which may leave the box."""

    def _reset(self) -> None:
        """Sets up a method's own state for an empty population."""

    def _on_request(self, parent: int, x: Vector) -> None:
        """Hears which candidate is to be evaluated."""

    def _select(self, outcome: Outcome, parent: int) -> None:
        """Takes the outcome of a candidate."""
        self._population.offer(outcome)

    def _adopt(self, outcome: Outcome, slot: int) -> None:
        """Hears that a point which was not bred here took a slot."""

    @property
    def done(self) -> str | None:
        return self._visited.done

    @property
    def lead(self) -> int:
        return 0 if self._screen else self._size // 2

    def ask(self) -> Request | None:
        if self._unreviewed >= self._size:
            self._review()
        sample = self._sample()
        wanted, source = self._propose() if sample is None else (sample, _Origin(self._restarts))
        if (x := self._visited.claim(wanted)) is None:
            return None
        if source.parent is not None:
            self._on_request(source.parent, x)
        self._pending[self._visited.key(x)] = source
        return Request(x, "search" if sample is None else "sample", self.name)

    def tell(self, outcome: Outcome) -> None:
        request = outcome.request
        source = self._pending.pop(self._visited.key(request.x if request else outcome.x), None)
        if not self._visited.add(outcome.x) and source is None:
            return
        self._told += 1
        self._recent.add(outcome)
        if self._screen:
            self._screen.add(outcome)
        source = source or _Origin(self._restarts)
        if source.restart != self._restarts:
            return  # it would draw the new population straight back into the old basin
        self._unreviewed += not outcome.failed
        if source.corrects:
            self._steering.judge(source.corrects, outcome, self._population)
        if source.parent is not None:
            self._select(outcome, source.parent)
        elif not outcome.failed:
            refined = request is not None and request.phase == "refine"
            self._admit(outcome, clustered=refined or source.corrects is not None)

    @property
    def _progress(self) -> float:
        return min(self._told / max(self._task.budget, 1), 1.0)

    @property
    def _ending(self) -> bool:
        """Whether so little budget is left that a feasible design matters more than a better one."""
        last_waves = _ENDING_WAVES * len(self._pending) / max(self._task.budget, 1)
        return self._progress > max(_EARLIEST_ENDING, min(_ENDING, 1 - last_waves))

    @property
    def _correcting(self) -> bool:
        """Whether many proposals go to making the best member feasible."""
        return self._ending

    def _default_size(self) -> int:
        """Small enough to converge within the budget, and large enough to use what many workers find."""
        task = self._task
        size = max(
            self._size_factor * math.sqrt(task.budget), min(task.workers, task.budget) / _WORKERS_PER_MEMBER
        )
        return int(np.clip(size, _MIN_SIZE, min(_SIZE + _SIZE_PER_AXIS * self._space.dimension, _MAX_SIZE)))

    def _begin(self) -> None:
        self._population = Population(self._size, self._space.dimension)
        self._steering = Steering(self._space, self._recent, self._rng)
        self._design: list[Vector] | None = None
        self._leader: Outcome | None = None
        self._idle = self._unreviewed = 0
        self._reset()

    def _admit(self, outcome: Outcome, clustered: bool) -> None:
        population = self._population
        if clustered and len(population):
            # The steps of a local method lie close together, and would push out all else.
            slot = population.challenge(outcome, population.nearest(outcome.x))
        else:
            slot = population.offer(outcome)
        if slot is not None:
            self._adopt(outcome, slot)

    def _review(self) -> None:
        """Once a generation: renews the penalties, and starts afresh if the members have come to a halt."""
        population, self._unreviewed = self._population, 0
        if len(population) < _MIN_MEMBERS:
            return
        if len(self._recent.equality):
            population.penalize(None if self._ending else self._steering.penalties(population.best))
        if self._leader is None or population.rank(population.best) < population.rank(self._leader):
            self._leader, self._idle = population.best, 0
        self._idle += 1
        waves = len(self._pending) / self._size
        patience = _PATIENCE + _PATIENCE_PER_AXIS * self._space.dimension + _PATIENCE_PER_WAVE * waves
        if self._idle > patience or np.ptp(population.x, axis=0).max() < _COLLAPSED:
            self._restarts += 1
            self._begin()

    def _sample(self) -> Vector | None:
        """A point of the initial design, or a random one while there are too few members to breed."""
        population, rng, task = self._population, self._rng, self._task
        if self._design is None:
            first_wave = min(task.workers, task.budget) if self._told < self._size else 0
            self._design = list(
                initial_design(self._space, max(self._size - len(population), first_wave), rng)
            )
        while self._design:
            if (x := self._design.pop()) not in self._visited:
                return x
        if len(population) >= max(_MIN_MEMBERS, self._size // 2):
            return None
        if len(population) and self._recent.failing and rng.random() < _NEAR_BEST:
            return population.best.x + _NEAR_BEST_STEP * rng.standard_normal(self._space.dimension)
        return self._space.draw(rng)

    def _propose(self) -> tuple[Vector, _Origin]:
        population, recent = self._population, self._recent
        if correction := self._steering.correction(population.best, urgent=self._correcting):
            origin, corrected = correction
            if corrected not in self._visited:
                return corrected, _Origin(self._restarts, corrects=origin)
            self._steering.judge(origin, origin, population)
        screen = self._screen if self._screen and self._rng.random() < _SCREENED else None
        parents, x = self._breed(self._candidates if screen else _FAILURE_TRIES if recent.failing else 1)
        if screen:
            x += (1 - _SHORTEST_SCREENED ** self._rng.random((len(x), 1))) * (population.x[parents] - x)
        x = self._into_space(x, population.x[parents])
        if recent.failing and (safe := recent.safe(x)).any():
            parents, x = parents[safe], x[safe]
        if len(recent.equality):
            x = self._steering.steer(x if screen else x[:1], population)
        chosen, point = screen.choose(x, population, self._visited) if screen else (0, x[0])
        return point, _Origin(self._restarts, int(parents[chosen]))

    def _into_space(self, x: Matrix, parents: Matrix) -> Matrix:
        """Brings candidates into the box and onto the levels."""
        space, rng = self._space, self._rng
        if x.min() < 0 or x.max() > 1:
            # Half end on the bound, where many optima lie, and half short of it.
            edge = np.clip(x, 0.0, 1.0)
            x = edge + (edge != x) * np.maximum(rng.uniform(-1, 1, x.shape), 0) * (parents - edge)
        if not space.levels.any():
            return x
        chance, rate = rng.random(x.shape), _LEVEL_CHANGES / max(int(np.count_nonzero(space.levels)), 2)
        # Members soon agree on a level, and no blend of them would ever leave it.
        stepped = x + (chance < rate) * rng.choice([-1.0, 1.0], x.shape) / np.maximum(space.levels, 1)
        donors = self._population.x[self._population.pick(rng, len(x), 2)]
        category = np.where(
            chance < 2 * rate, rng.random(x.shape), np.where(chance > _KEPT_CATEGORY, donors, parents)
        )
        return space.snap(np.where(space.continuous, x, np.where(space.categorical, category, stepped)))


def mutation(rng: np.random.Generator, count: int, dimension: int) -> Matrix:
    """Steps along one axis each, from a hundredth of its range to half of it."""
    steps = np.zeros((count, dimension))
    lengths = _LONGEST_MUTATION * _MUTATION_RANGE ** rng.random(count) * rng.standard_normal(count)
    steps[np.arange(count), rng.integers(dimension, size=count)] = lengths
    return steps
