"""CMA-ES from the cmaes library, fed with outcomes as they come."""

import math

import numpy as np
from cmaes import CMA

from ..arrays import Integers, Matrix, Vector
from ..strategy.base import Outcome
from .population.steady import SteadyState

_FEW_LEVELS = 20  # such an axis is inherited from the members: a Gaussian soon shrinks within one level
_MAX_GENERATION = 128


class CovarianceAdaptation(SteadyState):
    """Any outcomes make up a generation, whichever distribution they were drawn from.

    The members are the best points so far. The distribution starts from them, also after a resume.
    """

    name = "cmaes"

    def _default_size(self) -> int:
        usual = 4 + int(3 * math.log(max(self._space.dimension, 2)))
        return max(usual, min(self._task.workers, self._task.budget // 4, _MAX_GENERATION))

    def _reset(self) -> None:
        space = self._space
        self._axes = space.continuous | ((space.levels > _FEW_LEVELS) & ~space.categorical)
        self._cma: CMA | None = None
        self._generation: list[Outcome] = []

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        parents = self._population.pick(self._rng, count, 4)
        x = self._population.x[parents]
        if self._axes.any():
            cma = self._distribution()
            x[:, self._axes] = cma.mean + self._rng.standard_normal((count, cma.dim)) @ _frame(cma).T
        return parents, x

    def _select(self, outcome: Outcome, parent: int) -> None:
        self._population.offer(outcome)
        if self._cma is not None:
            self._generation.append(outcome)

    def _adopt(self, outcome: Outcome, slot: int) -> None:
        if self._cma is not None and outcome is self._population.best:
            self._generation.append(outcome)
            if _distances(self._cma, outcome.x[None, self._axes])[0] > 10 * _reach(self._cma):
                self._cma = None  # a partner's find, too far off to walk to

    def _distribution(self) -> CMA:
        # Updating more often than once for each wave of workers would repeat a step before its effect shows.
        if self._cma is not None and len(self._generation) >= max(self._size, len(self._pending)):
            self._update(self._cma)
        if self._cma is None:
            population, self._generation = self._population, []
            offsets = (population.x - population.best.x)[:, self._axes]
            sigma = float(np.clip(np.sqrt(np.mean(offsets**2)), 1e-9, 0.2))
            self._cma = CMA(population.best.x[self._axes], sigma, population_size=self._size)
        return self._cma

    def _update(self, cma: CMA) -> None:
        ranked, self._generation = sorted(self._generation, key=self._population.rank), []
        half = self._size // 2
        x = np.array([outcome.x[self._axes] for outcome in ranked[:half] + ranked[half - self._size :]])
        # Late and repaired points are no draws from today's distribution: Hansen's rule for injected ones.
        x = cma.mean + (x - cma.mean) / np.maximum(_distances(cma, x) / _reach(cma), 1.0)[:, None]
        cma.tell([(point, float(place)) for place, point in enumerate(x)])
        widths = np.linalg.norm(_frame(cma), axis=0)
        if not (1e-7 * widths.max() < widths.min() and 1e-13 < widths.max() < 10):
            self._cma = None


def _frame(cma: CMA) -> Matrix:
    """The principal axes as columns, one standard deviation long. The library has no public view of them."""
    directions, lengths = cma._eigen_decomposition()
    return np.asarray(cma._sigma * directions * lengths)


def _distances(cma: CMA, x: Matrix) -> Vector:
    """Mahalanobis distances from the mean."""
    frame = _frame(cma)
    return np.asarray(np.linalg.norm((x - cma.mean) @ frame / np.square(frame).sum(axis=0), axis=1))


def _reach(cma: CMA) -> float:
    return float(math.sqrt(cma.dim) + 2 * cma.dim / (cma.dim + 2))
