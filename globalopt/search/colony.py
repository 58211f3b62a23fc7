"""Ant colony optimization for continuous variables, after Socha and Dorigo."""

import numpy as np

from ..arrays import Integers, Matrix
from .population.steady import SteadyState

_EVAPORATION = 0.9  # the width of a kernel, over its mean distance to the other members


class AntColony(SteadyState):
    """The members are the pheromone: each is the centre of a Gaussian kernel, weighted by its rank."""

    name = "aco"
    _crowd = 0.8

    def _breed(self, count: int) -> tuple[Integers, Matrix]:
        members, rng = self._population.x, self._rng
        guides = self._population.pick(rng, count, 8)
        x = members[guides]
        for ant in x:
            offsets = members - ant
            if rng.random() < 0.5:
                widths = np.abs(offsets).sum(axis=0) / (len(members) - 1)
                ant += _EVAPORATION * widths * rng.standard_normal(len(ant))
            else:
                # A kernel in the members' own frame, for variables that are coupled.
                ant += _EVAPORATION * rng.standard_normal(len(members)) @ offsets / np.sqrt(len(members))
        return guides, x
