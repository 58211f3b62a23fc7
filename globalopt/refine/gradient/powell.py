"""Powell's conjugate directions, from SciPy."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize

from ...arrays import Matrix, Vector
from ..base import Steps
from ..callbacks import turn_around
from ..descent.point import Point
from ..frame import length
from .base import Proposal
from .tangent import Tangent

_FIRST_STEP = 0.3  # of the radius, which leaves SciPy's bracketing room to expand
_FREE_RADIUS = 4  # first radii, which is most of the box
# The sweeps are rough, because each round starts afresh with a shorter first step.
_RESOLUTION = 3e-3  # of a line minimization, against the first step
_SWEEP_GAIN = 1e-6  # a sweep that adds less than this share to the round's decrease is the last


class Powell(Tangent):
    """Line minimizations with no derivatives, of the Lagrangian along whichever constraints are active.

    Between rounds of sweeps, one set of differences tells which those are, and gives the multipliers.
    """

    name = "powell"
    asks_for_gradients = False

    def steer(self, point: Point, projected: Proposal, along: Matrix) -> Steps[Vector]:
        weights = self.weights(point, projected.multipliers)
        slope = length(along.T @ point.gradient)
        if not projected.multipliers.any():  # only a Lagrangian needs to be kept near its point
            self.radius = max(self.radius, _FREE_RADIUS * self.first_radius)

        first = min(_FIRST_STEP * self.radius, slope / projected.hessian[0, 0])
        known: list[tuple[Vector, float]] = []

        def allowed(coordinates: Vector) -> Vector:
            step = along @ coordinates
            return self.frame.nearest(point.x, step / max(1.0, np.abs(step).max() / self.radius))

        def rise(coordinates: Vector) -> Steps[float]:
            # SciPy's tolerance is relative to the move, so it would spend many simulations on a move of zero.
            for other, value in known:
                if length(coordinates - other) < _RESOLUTION * first:
                    return value
            known.append((coordinates.copy(), (yield from simulated_rise(coordinates))))
            return known[-1][1]

        def simulated_rise(coordinates: Vector) -> Steps[float]:
            step = allowed(coordinates)
            outcome = yield from self.evaluate(self.frame.move(point.x, step))
            if outcome.failed:
                return slope * length(coordinates)
            # Past a bound or the radius the nearest allowed point is simulated, with a penalty on the distance.
            penalty = slope * length(along @ coordinates - step)
            return float(weights @ (outcome.values - point.outcome.values)) + penalty

        found = yield from turn_around(partial(_sweep, first * np.eye(along.shape[1])), rise)
        return along @ (along.T @ allowed(found))


def _sweep(directions: Matrix, function: Callable[[Vector], float]) -> Vector:
    """As many sweeps as solve a quadratic. The next round starts afresh, as directions tend to fall in line."""
    n = len(directions)
    options = {"direc": directions, "maxiter": n + (n > 1), "xtol": _RESOLUTION, "ftol": _SWEEP_GAIN}
    return np.asarray(minimize(function, np.zeros(n), method="Powell", options=options).x)
