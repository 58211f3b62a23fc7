"""A real-coded steady-state genetic algorithm."""

import numpy as np

from ..arrays import Integers, Matrix
from ..strategy.base import Outcome
from .population.steady import SteadyState, mutation

# The operators were chosen with `benchmarks.population --tuning`. Each comment gives the reason for a size.
_BLENDED = 0.6  # the share of children from the blend; the larger one, as most problems are coupled
_MUTATED = 0.3  # high, because a small population soon loses its variety
_REPLACES_PARENT = 0.7  # the share of children that compete with their parent alone, which keeps variety
_TOURNAMENT, _MATE_TOURNAMENT = 4, 1.5  # a good parent, and a mate that is nearly random
_MIN_WIDTH, _WIDTH_RANGE = 0.4, 1.3  # of a blend, over the members' spread; about 1 on average, to keep it
_EXTRAPOLATION = 1.5  # the most by which a blend leads its parent, over the parent's distance from the centre
_BATCHES = 10  # in a generation: a tenth of the members changes while a batch of children is used up


class GeneticSearch(SteadyState):
    """Tournaments choose the parents. A child replaces its parent or the worst member, if it is no worse."""

    name = "ga"

    def _reset(self) -> None:
        self._offspring: list[tuple[Integers, Matrix]] = []

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        if count > 1:
            return self._children(count)
        if not self._offspring:
            # A large population changes slowly, and several children cost hardly more than one.
            parents, x = self._children(max(len(self._population) // _BATCHES, 1))
            self._offspring = list(zip(parents[:, None], x[:, None], strict=True))
        return self._offspring.pop()

    def _children(self, count: int) -> tuple[Integers, Matrix]:
        rng = self._rng
        parents = self._population.pick(rng, count, _TOURNAMENT)
        x = self._population.x[parents]
        blended, mutated = rng.random((2, count)) < [[_BLENDED], [_MUTATED]]
        if blended.any():
            x[blended] = self._blend(x[blended])
        if not blended.all():
            x[~blended] = self._exchange(x[~blended])
        if mutated.any():
            x[mutated] += mutation(rng, int(mutated.sum()), x.shape[1])
        return parents, x

    def _select(self, outcome: Outcome, parent: int) -> None:
        self._population.offer(outcome, parent if self._rng.random() < _REPLACES_PARENT else None)

    def _blend(self, x: Matrix) -> Matrix:
        """Crossover of all members, centred beyond a parent. It follows valleys that lie across the axes."""
        members, rng = self._population.x, self._rng
        centre = members.mean(axis=0)
        noise = rng.standard_normal((len(x), len(members))) @ (members - centre) / np.sqrt(len(members))
        width, lead = rng.random((2, len(x), 1))
        return np.asarray(
            x + (_MIN_WIDTH + _WIDTH_RANGE * width) * noise + _EXTRAPOLATION * lead * (x - centre)
        )

    def _exchange(self, x: Matrix) -> Matrix:
        """Deb's simulated binary crossover of index 1. It mixes what was found on separate axes."""
        population, rng = self._population, self._rng
        mates = population.x[population.pick(rng, len(x), _MATE_TOURNAMENT)]
        if (same := (mates == x).all(axis=1)).any():
            mates[same] = population.x[rng.integers(len(population), size=same.sum())]
        u, crossed, swapped = rng.random((3, *x.shape))
        spread = np.sqrt(np.where(u < 0.5, 2 * u, 0.5 / (1 - u)))
        crossing = (x + mates + np.copysign(spread, swapped - 0.5) * (x - mates)) / 2
        return np.where(crossed <= np.maximum(crossed.min(axis=1, keepdims=True), 0.5), crossing, x)
