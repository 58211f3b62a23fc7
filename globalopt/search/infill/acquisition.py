"""The acquisition function: log expected improvement, weighted by the chance that it is feasible."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from scipy.special import erfcx, log_ndtr, ndtr

from ...arrays import Matrix, Vector
from ...problem.space import Space
from ...strategy.failures import FailureModel
from .responses import ResponseModel

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_BACK_OFF = 0.5  # standard deviations by which a climb keeps inside an inequality, which then holds at 69%
_CONSTRAINT_SCALE = 1e3  # SLSQP has one tolerance, and the constraints need a tighter one than the score
_TOLERANCE, _LINE_STEPS = 1e-4, 8  # of a climb: loose, since the score is itself an estimate
_MARGIN_TOLERANCE = 1e-3  # a climb ends on the failure model's margin only to within its own accuracy


def log_expected_improvement(mean: Vector, std: Vector, best: float) -> tuple[Vector, Vector, Vector]:
    """Log of E[max(best - Y, 0)] for normal Y, and its derivatives by the mean and by the deviation.

    It stays finite where the plain form underflows.
    """
    z = (best - mean) / std
    below, above = np.minimum(z, 0.0), np.maximum(z, 0.0)
    # Below zero the density is factored out of h(z) = pdf(z) + z cdf(z), which leaves Mills's ratio.
    mills = math.sqrt(math.pi / 2) * erfcx(-below / math.sqrt(2))
    rest = np.where(below > -1e3, 1 + below * mills, 1 / np.maximum(below**2, 1.0))
    density, share = np.exp(-0.5 * above**2 - _LOG_ROOT_TWO_PI), ndtr(above)
    plain = density + above * share
    log_h = np.where(z < 0, np.log(rest) - 0.5 * below**2 - _LOG_ROOT_TWO_PI, np.log(plain))
    by_mean = -np.where(z < 0, mills / rest, share / plain)
    return np.log(std) + log_h, by_mean / std, np.where(z < 0, 1 / rest, density / plain) / std


def log_feasibility(mean: Vector, std: Vector) -> Vector:
    """Log of P[Y <= 0] for normal Y."""
    return np.asarray(log_ndtr(-mean / std))


def log_closeness(mean: Vector, std: Vector, width: float) -> Vector:
    """Log of E[exp(-Y^2 / (2 width^2))]: a smooth stand-in for the chance that an equality holds."""
    spread = std**2 + width**2
    return np.asarray(-0.5 * (mean**2 / spread + np.log(spread / width**2)))


@dataclass(frozen=True)
class Acquisition:
    """`best` is the warped objective to beat, infinite before any design is feasible.

    An equality counts as held within `width`.
    """

    objective: ResponseModel
    best: float
    inequalities: Sequence[ResponseModel]
    equalities: Sequence[ResponseModel]
    width: float
    failures: FailureModel | None
    back_off: float = _BACK_OFF

    def __call__(self, x: Matrix) -> Vector:
        total = self.feasibility(x)
        if self.best < math.inf:
            total += self.gain(x)
        if self.failures is None:
            return total
        # Improvement is often expected only inside a failing region, so a mere weight would not keep out.
        shortfall = self.failures.safe - self.failures.margin(x)
        return np.where(shortfall > _MARGIN_TOLERANCE, -1e30 * (1 + shortfall), total)

    def gain(self, x: Matrix) -> Vector:
        """The log of the expected improvement."""
        return log_expected_improvement(*self.objective.predict(x), self.best)[0]

    def gain_with_gradient(self, x: Vector) -> tuple[float, Vector]:
        mean, std, mean_slope, std_slope = self.objective.predict_with_gradients(x[None])
        value, by_mean, by_std = log_expected_improvement(mean, std, self.best)
        return value[0], by_mean @ mean_slope + by_std @ std_slope

    def feasibility(self, x: Matrix) -> Vector:
        """The log of the chance that the constraints hold."""
        total = np.zeros(len(x))
        for model in self.inequalities:
            total += log_feasibility(*model.predict(x))
        for model in self.equalities:
            total += log_closeness(*model.predict(x), self.width)
        return total

    def climb(self, space: Space, start: Vector, steps: int) -> Vector:
        """A local maximum of expected improvement over the continuous axes, on the modelled constraints.

        The chance of feasibility falls off like a cliff, which a solver follows far better as a constraint.
        """
        free = space.continuous

        def whole(part: Vector) -> Vector:
            x = start.copy()
            x[free] = part
            return x

        def loss(part: Vector) -> tuple[float, Vector]:
            if self.best == math.inf:
                mean, _, mean_slope, _ = self.objective.predict_with_gradients(whole(part)[None])
                return mean[0], mean_slope[0, free]
            value, slope = self.gain_with_gradient(whole(part))
            # Where no improvement is likely the score falls quadratically; asinh flattens that and moves no maximum.
            return -math.asinh(value), -slope[free] / math.hypot(1, value)

        @lru_cache(maxsize=1)
        def limits(part: bytes) -> list[tuple[Vector, Matrix]]:
            return self._limits(space, whole(np.frombuffer(part)))

        constraints = [
            {
                "type": kind,
                "fun": lambda part, side=side: _CONSTRAINT_SCALE * limits(part.tobytes())[side][0],
                "jac": lambda part, side=side: _CONSTRAINT_SCALE * limits(part.tobytes())[side][1][:, free],
            }
            for side, kind in enumerate(["ineq", "eq"])
            if len(limits(start[free].tobytes())[side][0])
        ]
        result = minimize(
            loss,
            start[free],
            jac=True,
            method="SLSQP" if constraints else "L-BFGS-B",
            bounds=[(0.0, 1.0)] * int(free.sum()),
            constraints=constraints,
            options={"maxiter": steps, "ftol": _TOLERANCE}
            | ({} if constraints else {"maxfun": steps, "maxls": _LINE_STEPS}),
        )
        return space.repair(whole(result.x)) if np.isfinite(result.x).all() else start

    def _limits(self, space: Space, x: Vector) -> list[tuple[Vector, Matrix]]:
        """What must not be negative and what must be zero, each with its Jacobian."""
        above = [(space.b_ub - space.a_ub @ x, -space.a_ub)]
        zero = [(space.a_eq @ x - space.b_eq, space.a_eq)]
        values, slopes, equal = space.known_at(x)
        above.append((-values[~equal], -slopes[~equal]))
        zero.append((values[equal], slopes[equal]))
        for model in self.inequalities:
            mean, std, mean_slope, std_slope = model.predict_with_gradients(x[None])
            above.append((-mean - self.back_off * std, -mean_slope - self.back_off * std_slope))
        for model in self.equalities:
            mean, _, mean_slope, _ = model.predict_with_gradients(x[None])
            zero.append((mean, mean_slope))
        if self.failures is not None:
            above.append(
                (self.failures.margin(x[None]) - self.failures.safe, self.failures.margin_gradients(x[None]))
            )
        return [
            (np.concatenate([v for v, _ in side]), np.vstack([j for _, j in side])) for side in (above, zero)
        ]
