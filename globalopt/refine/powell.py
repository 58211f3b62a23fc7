"""Powell's conjugate directions, from SciPy."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize

from ..arrays import Matrix, Vector
from .base import Steps
from .callbacks import turn_around
from .frame import length
from .point import Point
from .sqp import Proposal
from .tangent import Tangent


class Powell(Tangent):
    """Line minimizations with no derivatives, of the Lagrangian along whichever constraints are active.

    Between rounds of sweeps, one set of differences tells which those are, and gives the multipliers.
    """

    name = "powell"
    asks_for_gradients = False

    def steer(self, point: Point, projected: Proposal, along: Matrix) -> Steps[Vector]:
        weights = self.weights(point, projected.multipliers)
        slope = length(along.T @ point.gradient)

        def allowed(coordinates: Vector) -> Vector:
            step = along @ coordinates
            return self.frame.nearest(point.x, step / max(1.0, np.abs(step).max() / self.radius))

        def rise(coordinates: Vector) -> Steps[float]:
            step = allowed(coordinates)
            outcome = yield from self.evaluate(self.frame.move(point.x, step))
            if outcome.failed:
                return slope * length(coordinates)
            # Past a bound or the radius the nearest allowed point is simulated, and the distance is charged.
            charge = slope * length(along @ coordinates - step)
            return float(weights @ (outcome.values - point.outcome.values)) + charge

        first = min(0.3 * self.radius, slope / projected.hessian[0, 0])
        found = yield from turn_around(partial(_sweep, first * np.eye(along.shape[1])), rise)
        return along @ (along.T @ allowed(found))


def _sweep(directions: Matrix, function: Callable[[Vector], float]) -> Vector:
    """As many sweeps as solve a quadratic. The next round starts afresh, as directions tend to fall in line."""
    n = len(directions)
    options = {"direc": directions, "maxiter": n + (n > 1), "xtol": 3e-3, "ftol": 1e-6}
    return np.asarray(minimize(function, np.zeros(n), method="Powell", options=options).x)
