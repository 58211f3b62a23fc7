"""The l1 merit function and the rules of a line search on it, for the refiners and the one-shot methods."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Vector
from ...strategy.base import CONSTRAINTS
from .point import Point

# Herskovits et al. (4.3) allow any share below a half. One this small lets through every step that gains.
_ARMIJO = 1e-4
# The penalty is exact for any factor above one. Near one, it holds back steps along curved constraints least.
_PENALTY_FACTOR = 1.5
# The share of the slope that a deflection into the interior must leave: alpha of Herskovits et al. (eq. 12),
# who allow any in (0, 1). Laporte and Le Tallec (eq. 4.7) take a half; more stays nearer to Newton's step.
KEPT_DESCENT = 0.7
_NOISE_WIDTH = 4  # a difference of two values, each within two standard deviations


@dataclass(frozen=True, eq=False)
class Merit:
    """The objective plus the violations times `penalties`, near `point`."""

    point: Point
    penalties: Vector

    def penalty(self, constraints: Vector) -> float:
        """The penalty term for constraints of these values."""
        return float(self.penalties @ self.point.violations(constraints))

    def predicted_decrease(self, step: Vector) -> float:
        """To first order."""
        point = self.point
        after = self.penalty(point.constraints + point.normals @ step)
        return self.penalty(point.constraints) - after - float(point.gradient @ step)

    @property
    def noise(self) -> float:
        """How much of a change in the penalty term may come from errors in the constraints."""
        return float(_NOISE_WIDTH * self.penalties @ self.point.errors[CONSTRAINTS])


def updated_penalties(penalties: Vector, multipliers: Vector, factor: float = _PENALTY_FACTOR) -> Vector:
    """Powell's rule: they rise above the multipliers at once, and fall halfway toward them."""
    sizes = np.abs(multipliers)
    return np.maximum(factor * sizes, (penalties + sizes) / 2)


def sufficient_decrease(rise: float, t: float, slope: float, noise: float = 0.0) -> bool:
    """Armijo's test at `t`, for a merit that falls by `slope` for each unit of t at first."""
    return bool(rise <= noise - _ARMIJO * t * slope)


def parabola_minimum(rise: float, t: float, slope: float) -> float:
    """The t at the bottom of the parabola with that slope at 0 and that rise at `t`; infinite if it has none."""
    excess = rise + t * slope
    return 0.5 * slope * t**2 / excess if excess > 0 else np.inf
