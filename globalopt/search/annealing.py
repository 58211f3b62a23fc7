"""Simulated annealing, with as many moves from the current point under way as there are workers."""

import math

import numpy as np

from ..arrays import Integers, Matrix, Vector
from ..strategy.base import Outcome
from .population.recent import Ring
from .population.steady import SteadyState, mutation

_COOLING = 1e-9  # the last temperature over the first
_ACCEPTED = 0.25  # the share of moves to accept, which sets their length


class SimulatedAnnealing(SteadyState):
    """A Metropolis chain that cools over the budget. The members are the best points it has passed."""

    name = "annealing"
    _crowd = 0.3

    def _reset(self) -> None:
        self._current: Outcome | None = None
        self._track = Ring(20 + 5 * self._space.dimension)
        self._step = 0.2
        self._heat = 0.0
        self._first_progress = self._progress
        self._jumps: set[int] = set()  # pending moves whose length was not the step's
        self._jumping = False

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        population, rng, n = self._population, self._rng, self._space.dimension
        if self._current is None:
            objectives = [population[slot].objective for slot in range(len(population))]
            self._current, self._heat = population.best, float(np.median(objectives) - min(objectives)) / n
            self._track.add(self._current.x)
            self._step = min(self._step, float(population.x.std(axis=0).mean()))
        kind = rng.random()
        self._jumping = kind < 0.4
        if kind < 0.15:
            moves = mutation(rng, count, n)
        elif self._jumping:
            # Onward along the chain's own track: on a ridge or a rim, random moves only shorten the step.
            track = self._current.x - rng.choice(self._track.rows, count)
            moves = np.exp(rng.standard_normal((count, 1))) * (
                track + self._step * rng.normal(0, 0.3, track.shape)
            )
        else:
            lengths = self._step * np.exp(0.5 * rng.standard_normal((count, 1)))
            moves = lengths * rng.standard_normal((count, n))
        return np.full(count, population.nearest(self._current.x)), self._current.x + moves

    def _launch(self, parent: int, x: Vector) -> None:
        if self._jumping:
            self._jumps.add(self._visited.key(x))

    def _select(self, outcome: Outcome, parent: int) -> None:
        population = self._population
        population.offer(outcome)
        accepted = self._within(outcome, self._current, self._rng.exponential())
        if accepted:
            self._current = outcome
            self._track.add(outcome.x)
        key = self._visited.key(outcome.x)
        if key in self._jumps:
            self._jumps.remove(key)
        elif not outcome.failed:
            # Moves that are under way together were all made with one step, and count as one.
            rate = 0.4 / (1 + len(self._pending))
            self._step = min(max(self._step * math.exp(rate * (accepted - _ACCEPTED)), 1e-10), 0.3)
        if not self._within(self._current, population.best, 5 + self._space.dimension):
            self._current = population.best  # frozen in a worse basin

    def _adopt(self, outcome: Outcome, slot: int) -> None:
        if self._current is not None and self._within(outcome, self._current, 0.0):
            self._current = outcome

    def _within(self, outcome: Outcome | None, other: Outcome | None, temperatures: float) -> bool:
        """Whether `outcome` is worse than `other` by no more than so many times the temperature."""
        assert outcome is not None and other is not None
        cooled = (self._progress - self._first_progress) / max(1 - self._first_progress, 1e-9)
        violation, energy = self._population.rank(other)
        return self._population.rank(outcome) <= (
            violation,
            energy + temperatures * self._heat * _COOLING**cooled**1.5,
        )
