"""Asynchronous differential evolution."""

import numpy as np

from ..arrays import Integers, Matrix
from ..strategy.base import Outcome
from .population.steady import SteadyState


class DifferentialEvolution(SteadyState):
    """Current-to-best with binomial crossover and dithered factors. A trial competes with its own target."""

    name = "de"
    _crowd = 0.6

    def _reset(self) -> None:
        self._turn = 0

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        population, rng = self._population, self._rng
        self._turn = (self._turn + 1) % len(population)
        members, target = population.x, population.x[self._turn]
        first = rng.integers(len(members), size=count)
        second = (first + rng.integers(1, len(members), count)) % len(members)
        leaders = members[population.pick(rng, count, 8)]
        factor = rng.uniform(0.4, 1.0, (count, 1))
        mutants = target + factor * (leaders - target + members[first] - members[second])
        # Few axes at a time suit separable problems, and nearly all suit coupled ones.
        rate, draws = np.where(rng.random((count, 1)) < 0.25, 0.3, 0.95), rng.random(mutants.shape)
        crossed = draws <= np.maximum(rate, draws.min(axis=1, keepdims=True))
        return np.full(count, self._turn), np.where(crossed, mutants, target)

    def _select(self, outcome: Outcome, parent: int) -> None:
        self._population.challenge(outcome, parent)
