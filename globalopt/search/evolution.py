"""Asynchronous differential evolution."""

import numpy as np

from ..arrays import Integers, Matrix
from ..strategy.base import Outcome
from .population.steady import SteadyState

# The operators were chosen with `benchmarks.population --tuning`. Each comment gives the reason for a size.
_TOURNAMENT = 8  # for the leader, which is then typically among the best tenth
_FACTORS = (0.4, 1.0)  # smaller ones collapse a small population, and larger ones overshoot the leader
# Crossover rates. Few axes at a time suit separable problems, and nearly all suit the commoner coupled ones.
_SEPARABLE_RATE, _COUPLED_RATE, _SEPARABLE_SHARE = 0.3, 0.95, 0.25


class DifferentialEvolution(SteadyState):
    """Current-to-best with binomial crossover and dithered factors. A trial competes with its own target."""

    name = "de"
    _size_factor = 0.6  # above the default: differences of members are its only steps

    def _reset(self) -> None:
        self._turn = 0

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        population, rng = self._population, self._rng
        self._turn = (self._turn + 1) % len(population)
        members, target = population.x, population.x[self._turn]
        first = rng.integers(len(members), size=count)
        second = (first + rng.integers(1, len(members), count)) % len(members)
        leaders = members[population.pick(rng, count, _TOURNAMENT)]
        factor = rng.uniform(*_FACTORS, (count, 1))
        mutants = target + factor * (leaders - target + members[first] - members[second])
        rate = np.where(rng.random((count, 1)) < _SEPARABLE_SHARE, _SEPARABLE_RATE, _COUPLED_RATE)
        draws = rng.random(mutants.shape)
        crossed = draws <= np.maximum(rate, draws.min(axis=1, keepdims=True))
        return np.full(count, self._turn), np.where(crossed, mutants, target)

    def _select(self, outcome: Outcome, parent: int) -> None:
        self._population.challenge(outcome, parent)
