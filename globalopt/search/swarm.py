"""An asynchronous particle swarm."""

import numpy as np

from ..arrays import Integers, Matrix, Vector
from ..strategy.base import Outcome
from .population.steady import SteadyState, mutation

# The operators were chosen with `benchmarks.population --tuning`. Each comment gives the reason for a size.
_ACCELERATION = 1.6  # with the first inertia, just inside the range in which a particle's variance decays
_INERTIA, _INERTIA_DROP = 0.7, 0.3  # it falls over the budget, so that the swarm converges by the end
_INFORMANTS = 8  # the leader is the best of so many, and so typically among the best tenth
_ISOTROPIC = 0.3  # the share of moves with one factor for all axes; few, as they keep a particle in a plane
_LOCAL_SHARE = 0.15  # of the proposals, around the best point; few, as they move no particle


class ParticleSwarm(SteadyState):
    """The members are the particles' best points. Particles move in turn, without waiting for their outcomes."""

    name = "pso"

    def _reset(self) -> None:
        self._positions, self._velocities = np.zeros((2, self._size, self._space.dimension))
        self._turn = 0
        self._searching_locally = False

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        population, rng = self._population, self._rng
        self._searching_locally = rng.random() < _LOCAL_SHARE
        if self._searching_locally:
            return np.full(count, population.order[0]), self._near_best(count)
        i = self._turn = (self._turn + 1) % len(population)
        x, leaders = self._positions[i], population.x[population.pick(rng, count, _INFORMANTS)]
        pulls = _ACCELERATION * rng.random((2, count, len(x)))
        # One factor for all axes keeps a pull's direction, which a valley across the axes needs.
        pulls = np.where(rng.random((count, 1)) < _ISOTROPIC, pulls[:, :, :1], pulls)
        inertia = _INERTIA - _INERTIA_DROP * self._progress
        step = inertia * self._velocities[i] + pulls[0] * (population.x[i] - x) + pulls[1] * (leaders - x)
        return np.full(count, i), x + step

    def _near_best(self, count: int) -> Matrix:
        """Points around the best one. A swarm that has closed in has no other way to move."""
        population, rng = self._population, self._rng
        first, second = population.x[population.pick(rng, 2 * count, 2).reshape(2, count)]
        jumps = mutation(rng, count, self._space.dimension)
        steps = rng.random((count, 1)) * (first - second)
        jump = (rng.random(count) < 0.5) | ~steps.any(axis=1)
        return population.best.x + np.where(jump[:, None], jumps, steps)

    def _on_request(self, parent: int, x: Vector) -> None:
        if not self._searching_locally:
            self._velocities[parent] = x - self._positions[parent]
            self._positions[parent] = x

    def _select(self, outcome: Outcome, parent: int) -> None:
        self._population.challenge(outcome, parent)

    def _adopt(self, outcome: Outcome, slot: int) -> None:
        self._positions[slot], self._velocities[slot] = outcome.x, 0.0
