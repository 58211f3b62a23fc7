"""CMA-ES from the cmaes library, fed with outcomes as they come."""

import math

import numpy as np
from cmaes import CMA

from ..arrays import Integers, Matrix, Vector
from ..strategy.base import Outcome
from .population.steady import SteadyState

_FEW_LEVELS = 20  # such an axis is inherited from the members: a Gaussian soon shrinks within one level
_MAX_GENERATION = 128  # more workers than this get more generations, which gain more than larger ones
_TOURNAMENT = 4  # for the member that gives the discrete axes, as in the genetic algorithm
_MIN_SIGMA, _MAX_SIGMA = 1e-9, 0.2  # at a start; a uniform sample's standard deviation is 0.29
_TOO_FAR = 10  # times the longest injected step: the mean would take many generations to get there
# Restarts. The ratio is a condition number of 1e14, at which the library stops too; the widths are those at
# which draws differ by rounding alone, and at which nearly all leave the box.
_MIN_AXIS_RATIO, _MIN_WIDTH, _MAX_WIDTH = 1e-7, 1e-13, 10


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
        parents = self._population.pick(self._rng, count, _TOURNAMENT)
        x = self._population.x[parents]
        if self._axes.any():
            cma = self._distribution()
            x[:, self._axes] = cma.mean + self._rng.standard_normal((count, cma.dim)) @ self._frame.T
        return parents, x

    def _select(self, outcome: Outcome, parent: int) -> None:
        self._population.offer(outcome)
        if self._cma is not None:
            self._generation.append(outcome)

    def _adopt(self, outcome: Outcome, slot: int) -> None:
        if self._cma is not None and outcome is self._population.best:
            self._generation.append(outcome)
            if self._step_lengths(self._cma, outcome.x[None, self._axes])[0] > _TOO_FAR:
                self._cma = None  # a partner's find, too far off to walk to

    def _distribution(self) -> CMA:
        # Updating more often than once for each wave of workers would repeat a step before its effect shows.
        if self._cma is not None and len(self._generation) >= max(self._size, len(self._pending)):
            self._update(self._cma)
        if self._cma is None:
            population, self._generation = self._population, []
            offsets = (population.x - population.best.x)[:, self._axes]
            sigma = float(np.clip(np.sqrt(np.mean(offsets**2)), _MIN_SIGMA, _MAX_SIGMA))
            self._cma = CMA(population.best.x[self._axes], sigma, population_size=self._size)
            self._frame = principal_axes(self._cma)
        return self._cma

    def _update(self, cma: CMA) -> None:
        ranked, self._generation = sorted(self._generation, key=self._population.rank), []
        half = self._size // 2
        x = np.array([outcome.x[self._axes] for outcome in ranked[:half] + ranked[half - self._size :]])
        # Late and repaired points are no draws from today's distribution: Hansen's rule for injected ones.
        x = cma.mean + (x - cma.mean) / np.maximum(self._step_lengths(cma, x), 1.0)[:, None]
        cma.tell([(point, float(place)) for place, point in enumerate(x)])
        self._frame = principal_axes(cma)
        widths = np.linalg.norm(self._frame, axis=0)
        if not (_MIN_AXIS_RATIO * widths.max() < widths.min() and _MIN_WIDTH < widths.max() < _MAX_WIDTH):
            self._cma = None

    def _step_lengths(self, cma: CMA, x: Matrix) -> Vector:
        """Mahalanobis distances from the mean, over the longest that Hansen allows an injected point."""
        distances = np.linalg.norm((x - cma.mean) @ self._frame / np.square(self._frame).sum(axis=0), axis=1)
        return np.asarray(distances / (math.sqrt(cma.dim) + 2 * cma.dim / (cma.dim + 2)))


def principal_axes(cma: CMA) -> Matrix:
    """The distribution's principal axes as columns, one standard deviation long.

    The library shows its covariance only through draws. Those are a linear map of what a standard normal
    distribution draws from the same seed, so a few more draws than axes determine the map.
    """
    standard = CMA(np.zeros(cma.dim), 1.0, seed=0)
    cma.reseed_rng(0)
    normals, draws = (np.array([each.ask() for _ in range(cma.dim + 2)]) for each in (standard, cma))
    return np.asarray(np.linalg.lstsq(normals, draws - cma.mean)[0].T)
