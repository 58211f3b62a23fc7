"""An asynchronous particle swarm."""

import numpy as np

from ..arrays import Integers, Matrix, Vector
from ..strategy.base import Outcome
from .population.steady import SteadyState, mutation

_PULL = 1.6
_INFORMANTS = 8
_SCOUTS = 0.15  # the share of proposals that search around the best point


class ParticleSwarm(SteadyState):
    """The members are the particles' best points. Particles fly in turn, without waiting for their outcomes."""

    name = "pso"

    def _reset(self) -> None:
        self._positions, self._velocities = np.zeros((2, self._size, self._space.dimension))
        self._turn = 0
        self._scouting = False

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        population, rng = self._population, self._rng
        self._scouting = rng.random() < _SCOUTS
        if self._scouting:
            return np.full(count, population.order[0]), self._scout(count)
        i = self._turn = (self._turn + 1) % len(population)
        x, leaders = self._positions[i], population.x[population.pick(rng, count, _INFORMANTS)]
        pulls = _PULL * rng.random((2, count, len(x)))
        # One factor for all axes keeps a pull's direction, which a valley across the axes needs.
        pulls = np.where(rng.random((count, 1)) < 0.3, pulls[:, :, :1], pulls)
        inertia = 0.7 - 0.3 * self._progress
        step = inertia * self._velocities[i] + pulls[0] * (population.x[i] - x) + pulls[1] * (leaders - x)
        return np.full(count, i), x + step

    def _scout(self, count: int) -> Matrix:
        """Points around the best one. A swarm that has closed in has no other way to move."""
        population, rng = self._population, self._rng
        first, second = population.x[population.pick(rng, 2 * count, 2).reshape(2, count)]
        jumps = mutation(rng, count, self._space.dimension)
        steps = rng.random((count, 1)) * (first - second)
        jump = (rng.random(count) < 0.5) | ~steps.any(axis=1)
        return population.best.x + np.where(jump[:, None], jumps, steps)

    def _launch(self, parent: int, x: Vector) -> None:
        if not self._scouting:
            self._velocities[parent] = x - self._positions[parent]
            self._positions[parent] = x

    def _select(self, outcome: Outcome, parent: int) -> None:
        self._population.challenge(outcome, parent)

    def _adopt(self, outcome: Outcome, slot: int) -> None:
        self._positions[slot], self._velocities[slot] = outcome.x, 0.0
