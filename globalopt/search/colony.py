"""Ant colony optimization for continuous variables, after Socha and Dorigo."""

import numpy as np

from ..arrays import Integers, Matrix
from .population.steady import SteadyState

# The operators were chosen with `benchmarks.population --tuning`. Each comment gives the reason for a size.
_EVAPORATION = 0.9  # a kernel's width over its mean distance to the other members; below 1, so they contract
_TOURNAMENT = 8  # large, since the width of the kernels keeps up the variety
_AXIS_ALIGNED = 0.5  # even odds, as it is unknown whether the variables are coupled


class AntColony(SteadyState):
    """The members are the pheromone: each is the centre of a Gaussian kernel, weighted by its rank."""

    name = "aco"
    _size_factor = 0.8  # large: the members must also estimate a covariance

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        members, rng = self._population.x, self._rng
        guides = self._population.pick(rng, count, _TOURNAMENT)
        x = members[guides]
        for ant in x:
            offsets = members - ant
            if rng.random() < _AXIS_ALIGNED:
                widths = np.abs(offsets).sum(axis=0) / (len(members) - 1)
                ant += _EVAPORATION * widths * rng.standard_normal(len(ant))
            else:
                # A kernel in the members' own frame, for variables that are coupled.
                ant += _EVAPORATION * rng.standard_normal(len(members)) @ offsets / np.sqrt(len(members))
        return guides, x
