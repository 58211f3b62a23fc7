"""How promising a point is: log expected improvement, weighted by the chance that it is feasible."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.special import erfcx, log_ndtr, ndtr

from ..arrays import Matrix, Vector
from ..space import Space
from .failures import FailureModel
from .responses import ResponseModel

# From a normal variable's mean and standard deviation: a score, and its derivative with respect to each.
Score: TypeAlias = Callable[[Vector, Vector], tuple[Vector, Vector, Vector]]

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_SAFE_MARGIN = 0.6  # on the failure model's scale, where 0 is an even chance


def log_expected_improvement(mean: Vector, std: Vector, best: float) -> tuple[Vector, Vector, Vector]:
    """Log of E[max(best - Y, 0)] for normal Y; stays finite where the plain form underflows."""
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


def log_feasibility(mean: Vector, std: Vector) -> tuple[Vector, Vector, Vector]:
    """Log of P[Y <= 0] for normal Y."""
    z = -mean / std
    hazard = math.sqrt(2 / math.pi) / erfcx(-np.minimum(z, 30.0) / math.sqrt(2))
    return log_ndtr(z), -hazard / std, -hazard * z / std


def log_closeness(mean: Vector, std: Vector, width: float) -> tuple[Vector, Vector, Vector]:
    """Log of E[exp(-Y^2 / (2 width^2))]: a smooth stand-in for the chance that an equality holds."""
    spread = std**2 + width**2
    ratio = mean**2 / spread
    return -0.5 * (ratio + np.log(spread / width**2)), -mean / spread, (ratio - 1) * std / spread


@dataclass(frozen=True)
class Acquisition:
    """A sum of scores of modelled responses, kept to where simulations should succeed."""

    terms: Sequence[tuple[ResponseModel, Score]]
    equalities: Sequence[ResponseModel] = ()
    failures: FailureModel | None = None

    def __call__(self, x: Matrix) -> Vector:
        total = sum((score(*model.predict(x))[0] for model, score in self.terms), np.zeros(len(x)))
        if self.failures is None:
            return total
        # Improvement is often expected only inside a failing region, so a mere weight would not keep out.
        shortfall = _SAFE_MARGIN - self.failures.margin(x)
        return np.where(shortfall > 1e-3, -1e30 * (1 + shortfall), total)

    def with_gradient(self, x: Vector) -> tuple[float, Vector]:
        total, gradient = 0.0, np.zeros(len(x))
        for model, score in self.terms:
            mean, std, mean_gradient, std_gradient = model.predict_with_gradients(x[None])
            value, by_mean, by_std = score(mean, std)
            total += value[0]
            gradient += by_mean @ mean_gradient + by_std @ std_gradient
        return total, gradient

    def climb(self, space: Space, start: Vector, steps: int) -> Vector:
        """A local maximum over the continuous axes, on the modelled equalities and within the linear rows."""
        free = space.continuous

        def whole(part: Vector) -> Vector:
            x = start.copy()
            x[free] = part
            return x

        def loss(part: Vector) -> tuple[float, Vector]:
            value, gradient = self.with_gradient(whole(part))
            # Far from any promise the score falls quadratically; this tames it and moves no maximum.
            return -math.asinh(value), -gradient[free] / math.hypot(1, value)

        constraints = [
            {
                "type": kind,
                "fun": lambda p, f=rows: f(whole(p))[0],
                "jac": lambda p, f=rows: f(whole(p))[1][:, free],
            }
            for kind, rows in self._constraints(space)
        ]
        result = minimize(
            loss,
            start[free],
            jac=True,
            method="SLSQP" if constraints else "L-BFGS-B",
            bounds=[(0.0, 1.0)] * int(free.sum()),
            constraints=constraints,
            options={"maxiter": steps, "ftol": 1e-4} | ({} if constraints else {"maxfun": steps, "maxls": 8}),
        )
        return space.repair(whole(result.x)) if np.isfinite(result.x).all() else start

    def _constraints(self, space: Space) -> list[tuple[str, Callable[[Vector], tuple[Vector, Matrix]]]]:
        """In SLSQP's signs: each gives values and their Jacobian."""
        found: list[tuple[str, Callable[[Vector], tuple[Vector, Matrix]]]] = []
        if len(space.b_ub):
            found.append(("ineq", lambda x: (space.b_ub - space.a_ub @ x, -space.a_ub)))
        if len(space.b_eq):
            found.append(("eq", lambda x: (space.a_eq @ x - space.b_eq, space.a_eq)))
        if (failures := self.failures) is not None:
            found.append(
                (
                    "ineq",
                    lambda x: (failures.margin(x[None]) - _SAFE_MARGIN, failures.margin_gradients(x[None])),
                )
            )
        for model in self.equalities:
            found.append(("eq", lambda x, model=model: model.predict_with_gradients(x[None])[::2]))  # type: ignore[misc]
        return found
