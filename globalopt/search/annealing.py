"""Simulated annealing, with as many moves from the current point under way as there are workers."""

import math

import numpy as np

from ..arrays import Integers, Matrix, Vector
from ..strategy.base import Outcome
from .population.recent import Ring
from .population.steady import SteadyState, mutation

# The operators were chosen with `benchmarks.population --tuning`. Each comment gives the reason for a size.
_COOLING = 1e-9  # the last temperature over the first: below the benchmark's finest target, 1e-8
_COOLING_POWER = 1.5  # above 1, so that more of the budget is spent warm
_ACCEPTED = 0.25  # the share of moves to accept; near the 0.234 that is best for a random-walk chain
_ADAPTATION = 0.4  # of the log step for each move: about 25 rejections shorten it tenfold
_FIRST_STEP, _MIN_STEP, _MAX_STEP = 0.2, 1e-10, 0.3  # a uniform sample's standard deviation is 0.29
_STEP_SPREAD = 0.5  # of a move's log length, so that a step which is wrong twofold still makes progress
_MUTATED, _JUMPS = 0.15, 0.4  # shares of mutations, and of those and moves along the track: most are plain
_TRACK_NOISE = 0.3  # in steps: small, to keep the track's direction
_TRACK, _TRACK_PER_AXIS = 20, 5  # accepted points to remember: several times what spans the space
_FROZEN = 5  # temperatures above the best point, besides the n that bound a chain's usual excess


class SimulatedAnnealing(SteadyState):
    """A Metropolis chain that cools over the budget. The members are the best points it has passed."""

    name = "annealing"
    _size_factor = 0.3  # small: the members only seed the chain

    def _reset(self) -> None:
        self._current: Outcome | None = None
        self._track = Ring(_TRACK + _TRACK_PER_AXIS * self._space.dimension)
        self._step = _FIRST_STEP
        self._first_temperature = 0.0
        self._first_progress = self._progress
        self._jumps: set[int] = set()  # pending moves whose length was not the step's
        self._jumping = False

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        population, rng, n = self._population, self._rng, self._space.dimension
        if self._current is None:
            objectives = [population[slot].objective for slot in range(len(population))]
            self._current, self._first_temperature = (
                population.best,
                float(np.median(objectives) - min(objectives)) / n,
            )
            self._track.add(self._current.x)
            self._step = min(self._step, float(population.x.std(axis=0).mean()))
        kind = rng.random()
        self._jumping = kind < _JUMPS
        if kind < _MUTATED:
            moves = mutation(rng, count, n)
        elif self._jumping:
            # Onward along the chain's own track: on a ridge or a boundary, random moves only shorten the step.
            track = self._current.x - rng.choice(self._track.rows, count)
            moves = np.exp(rng.standard_normal((count, 1))) * (
                track + self._step * rng.normal(0, _TRACK_NOISE, track.shape)
            )
        else:
            lengths = self._step * np.exp(_STEP_SPREAD * rng.standard_normal((count, 1)))
            moves = lengths * rng.standard_normal((count, n))
        return np.full(count, population.nearest(self._current.x)), self._current.x + moves

    def _on_request(self, parent: int, x: Vector) -> None:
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
            rate = _ADAPTATION / (1 + len(self._pending))
            self._step = min(max(self._step * math.exp(rate * (accepted - _ACCEPTED)), _MIN_STEP), _MAX_STEP)
        if not self._within(self._current, population.best, _FROZEN + self._space.dimension):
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
            energy + temperatures * self._first_temperature * _COOLING**cooled**_COOLING_POWER,
        )
