"""How far a solve has come: one measure for every method and every start."""

from typing import NamedTuple

import numpy as np

from globalopt.arrays import Matrix

from ..jax_setup import Array, jax
from . import fluxes
from .equations import Case, Equations

_free_stream = jax.jit(fluxes.free_stream)


class Solved(NamedTuple):
    flow: Matrix
    steps: int
    drop: float


class Progress:
    """Residuals are weighted so that small and large cells both count, and compared with the free stream's."""

    def __init__(self, equations: Equations, case: Case) -> None:
        self.free_stream = np.tile(
            np.asarray(_free_stream(case.mach, case.angle)), (len(case.metrics.points), 1)
        )
        weights = np.asarray(equations.wave_rates(self.free_stream, case))[:, None] ** -0.5
        first = np.asarray(equations.residual(self.free_stream, case, 0.0))
        self.weights = weights / np.linalg.norm(weights * first)

    def drop(self, residual: Array) -> float:
        return float(np.linalg.norm(self.weights * np.asarray(residual)))


def is_physical(flow: Matrix) -> bool:
    return bool(np.isfinite(flow).all() and flow[:, [0, 3]].min() > 0)
