"""Turns a sequential method, written as a generator, into a strategy."""

from abc import abstractmethod
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from ..arrays import Vector
from ..strategy.base import DESCENDING, InSolverMethod, Multipliers, Optimum, Outcome, Request, Strategy, Task
from ..strategy.visited import Visited

T = TypeVar("T")
# Yields a batch of requests, is sent their outcomes in the same order, and returns a T.
Steps: TypeAlias = Generator[Sequence[Request], Sequence[Outcome], T]
_Key: TypeAlias = tuple[bytes, bool, InSolverMethod | None]

# Around a start that fails, the reach grows to the whole box in ten tries. The rest sample all of it.
_START_TRIES, _FIRST_REACH, _REACH_GROWTH = 60, 0.02, 1.6
_IDLE_BATCHES = 500  # in a row with no new point; only ends a method that cycles
# In units of the scales: past any kink or failure at the last iterate, but in its basin.
_RESTART_REACH = 0.01


@dataclass(frozen=True)
class Stop:
    """Why a refiner ended."""

    reason: str
    converged: bool = False


class Refiner(Strategy):
    """A local method. A subclass sets `name` and writes `descend`.

    Its requests depend only on the start and on the outcomes it asked for, never on their order, on
    `task.workers` or on `task.rng`. So a resumed study replays it from the store at no cost. Where the replay
    ends unconverged, the method starts afresh close by.
    """

    name: ClassVar[str]

    def __init__(self, task: Task) -> None:
        self.task = task
        centre = np.full(task.space.dimension, 0.5)
        self.start = task.space.repair(centre if task.start is None else task.start)
        self._path: list[Outcome] = []
        self.evaluated: list[Outcome] = []  # what the method has been sent, in the order that it asked
        self._multipliers: Multipliers | None = None
        self._kkt_residual: float | None = None
        self._stop: Stop | None = None
        self._answers: dict[_Key, Outcome] = {}
        self._batch: list[_Key] | None = None
        self._unasked: deque[Request] = deque()
        self._awaited: set[_Key] = set()
        self._stored = Visited(task.space, task.rng)  # the points told before the first request
        self._replaying = True  # whether the last point asked for was among those
        self._asked = False
        self._steps = self._run()

    @abstractmethod
    def descend(self, start: Outcome) -> Steps[Stop]:
        """The method, from a start that did not fail: `outcome = yield from self.evaluate(x)`, and so on."""

    def evaluate(self, x: Vector, gradient: bool = False) -> Steps[Outcome]:
        """The outcome at the nearest point that may be simulated, which is its `x`."""
        return (yield from self.evaluate_all([x], gradient))[0]

    def evaluate_all(self, points: Iterable[Vector], gradient: bool = False) -> Steps[Sequence[Outcome]]:
        """Evaluates the points side by side."""
        repair = self.task.space.repair
        return (yield [Request(repair(x), "refine", self.name, gradient) for x in points])

    def accept(
        self, outcome: Outcome, multipliers: Multipliers | None = None, kkt_residual: float | None = None
    ) -> None:
        """Makes `outcome` the current iterate. Multipliers that are not given stay, but no other design's residual."""
        if not self._path or not np.array_equal(self._path[-1].x, outcome.x):
            self._path.append(outcome)
            self._kkt_residual = None
        if multipliers is not None:
            self._multipliers, self._kkt_residual = multipliers, kkt_residual

    def conclude(
        self, outcome: Outcome, multipliers: Multipliers | None = None, kkt_residual: float | None = None
    ) -> None:
        """As `accept`, but drops the estimates that are not given."""
        self.accept(outcome)
        self._multipliers, self._kkt_residual = multipliers, kkt_residual

    @property
    def path_so_far(self) -> Sequence[Outcome]:
        """`path`, for the method's own use while it runs."""
        return self._path

    @property
    def path(self) -> Sequence[Outcome]:
        """The iterates so far, from the start to the current one; empty until a start is solved."""
        self._advance()
        return self._path

    def ask(self) -> Request | None:
        self._advance()
        if not self._unasked:
            return None
        self._asked = True
        return self._unasked.popleft()

    def tell(self, outcome: Outcome) -> None:
        if not self._asked:
            self._stored.add(outcome.x)
        if outcome.request is None or (key := _key(outcome.request)) not in self._awaited:
            return
        self._awaited.remove(key)
        self._replaying = outcome.request.x in self._stored and outcome.request.in_solver is None
        # A gradient that happens to be in the store must not change the course of a replay.
        dropped: dict[str, Any] = {} if key[1] else {"jacobian": None, "residual_jacobian": None}
        self._answers[key] = replace(outcome, x=outcome.request.x, **dropped)
        if self._unasked:  # a partner may have asked for the same point
            self._unasked = deque(request for request in self._unasked if _key(request) != key)

    @property
    def done(self) -> str | None:
        self._advance()
        return self._stop.reason if self._stop else None

    @property
    def optima(self) -> Sequence[Optimum]:
        if not self.path:
            return ()
        stop = self._stop or Stop(DESCENDING)
        x = self._path[-1].x
        return (Optimum(x, self.name, stop.converged, stop.reason, self._multipliers, self._kkt_residual),)

    def _advance(self) -> None:
        """Runs the method until it needs an outcome that it does not have."""
        for _ in range(_IDLE_BATCHES):
            if self._stop or self._awaited:
                return
            try:
                if self._batch is None:
                    requests = next(self._steps)
                else:
                    outcomes = [self._answers[key] for key in self._batch]
                    self.evaluated += outcomes
                    requests = self._steps.send(outcomes)
            except StopIteration as end:
                self._stop = end.value
                return
            self._batch = [_key(request) for request in requests]
            new = {_key(request): request for request in requests if _key(request) not in self._answers}
            self._awaited, self._unasked = set(new), deque(new.values())
        if not self._awaited:
            self._stop = Stop("it keeps coming back to points that it has already evaluated")

    def _run(self) -> Steps[Stop]:
        stop = yield from self._attempt(self._starts(self.start, 0))
        if not self.task.space.continuous.any():
            return stop
        attempt = 0
        while not stop.converged and self._replaying and len(self._stored) > 1:
            attempt += 1
            before = (self._path[-1], self._multipliers, self._kkt_residual) if self._path else None
            again = yield from self._attempt(self._starts(before[0].x if before else self.start, attempt))
            if before is None or again.converged or self._path[-1].rank < before[0].rank:
                stop = again
            else:
                self.conclude(*before)
        return stop

    def _attempt(self, starts: Iterator[Vector]) -> Steps[Stop]:
        for x in starts:
            start = yield from self.evaluate(x)
            if not start.failed:
                break
        else:
            return Stop("the simulation failed at the start and at every point tried around it")
        self.conclude(start)
        if not self.task.space.continuous.any():
            return Stop("there is no continuous variable to refine")
        return (yield from self.descend(start))

    def _starts(self, centre: Vector, attempt: int) -> Iterator[Vector]:
        """The start, then points ever farther from it, in case it fails."""
        space, rng = self.task.space, np.random.default_rng(attempt)
        if attempt:
            scales = 1.0 if self.task.scales is None else self.task.scales
            centre = centre + _RESTART_REACH * scales * space.continuous * rng.uniform(-1, 1, space.dimension)
        yield centre
        for tried in range(_START_TRIES):
            reach = min(1.0, _FIRST_REACH * _REACH_GROWTH**tried)
            yield centre + reach * space.continuous * (rng.random(space.dimension) - centre)


def _key(request: Request) -> _Key:
    return request.x.tobytes(), request.gradient, request.in_solver
