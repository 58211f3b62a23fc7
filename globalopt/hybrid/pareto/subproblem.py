"""A problem with one objective whose optimum lies on the front, so that any refiner can work on it."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Vector
from ...strategy.base import OBJECTIVE, Outcome


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Minimizes a weighted sum of the objectives, each in its `units` and below its limit, if that is finite.

    A weighted sum alone would slide off a concave part of the front. The maximum of the objectives would not, but has
    a kink at its optimum.
    """

    weights: Vector
    units: Vector
    limits: Vector

    @property
    def is_limited(self) -> bool:
        return bool(np.isfinite(self.limits).any())

    def view(self, outcome: Outcome) -> Outcome:
        """The limits follow the outcome's own inequalities."""
        if outcome.failed:
            return outcome
        limited, factors, jacobian = np.isfinite(self.limits), self.weights / self.units, None
        if outcome.jacobian is not None and outcome.other_jacobian is not None:
            slopes = np.vstack([outcome.jacobian[OBJECTIVE], outcome.other_jacobian])
            above, on = np.split(outcome.jacobian[OBJECTIVE + 1 :], [len(outcome.inequalities)])
            jacobian = np.vstack([factors @ slopes, above, (slopes / self.units[:, None])[limited], on])
        excess = ((outcome.objectives - self.limits) / self.units)[limited]
        return replace(
            outcome,
            objective=float(factors @ outcome.objectives),
            inequalities=np.append(outcome.inequalities, excess),
            jacobian=jacobian,
            other_objectives=np.zeros(0),
            other_jacobian=None,
            noisy=None,
        )
