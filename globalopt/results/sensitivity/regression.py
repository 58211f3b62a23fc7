"""The gradient at a point, by Bayesian regression on values at any distances from it.

The model is a Taylor series plus noise. The terms past the linear one are random, so a far design counts little
because of truncation, and a near one because of noise. The sizes of both are unknown: models with many sizes are
averaged by their restricted likelihood, which carries their uncertainty into the gradient. The terms have one size
along all axes, which few functions obey, so a second fit without the farthest designs checks the first.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, qr, solve_triangular

from ...arrays import Matrix, Vector

# Each Taylor term over the one before, at the farthest design: from a parabola to features of 1% of that distance.
_GROWTHS = (1e-4, 0.1, 0.5, 2.0, 8.0, 32.0, 128.0)
_KINK = 0.0  # in place of a growth: the error of a plane grows as the distance itself
_KINK_PRIOR = 1e-3
_COARSE = 4  # noise levels are tried this many steps apart at first
_NOISE_STEP = 10**0.4
_PLAUSIBLE = 8.0  # models this far below the best log likelihood are dropped
_SIZES = np.exp(np.linspace(-1.5, 3.0, 46))  # of the errors, over their most likely size
_JITTER = 1e-10
_SPARE = 2  # designs beyond those that fix a plane; with fewer, nothing shows its error
_UNEXPLORED = 1e-5  # a direction is unexplored if the unit steps have less than this along it
_SHORTEST = 1e-11  # of the longest step; rounding blurs the direction of a shorter one
# These four were chosen by the intervals' coverage on random smooth functions of 2 to 6 variables.
_NARROWEST = 0.05  # of the widest: the least extent that an axis is scaled by
_NEARER = 2 / 3  # the share of the designs in the second fit
_DISAGREEMENT = 0.5  # the share of the fits' difference that counts as a standard deviation
_TELLING = 10.0  # the second fit counts while its error is below so many times that of the first
_UNKNOWN = (
    1e3  # the standard deviation of a slope that nothing shows, in the values' spread over the longest step
)


@dataclass(frozen=True)
class Gradient:
    """Its covariance is `factor @ factor.T + isotropic**2 * I`."""

    mean: Vector
    factor: Matrix
    isotropic: float = 0.0
    noise: float = 0.0  # the standard deviation of one value

    @property
    def deviation(self) -> Vector:
        return np.asarray(np.hypot(np.hypot.reduce(self.factor, axis=1, initial=0.0), self.isotropic))


class _Fit(NamedTuple):
    likelihood: float
    slopes: Vector
    factor: Matrix
    size: float
    noise: float


def fit_gradient(steps: Matrix, values: Vector, least_noise: Vector) -> Gradient | None:
    """None if there are too few designs.

    `steps` has a row for each value, the nearest first. `least_noise` is the standard deviation that each value is
    known to have, above zero.
    """
    extents = abs(steps).max(axis=0)
    if not extents.any():
        return None
    extents = extents.clip(_NARROWEST * extents.max())
    steps, count = steps / extents, int(_NEARER * len(steps))
    if (found := _averaged(steps, values, least_noise)) is None:
        return None
    parts = [found.factor, found.isotropic * np.eye(len(extents))]
    if nearer := _averaged(steps[:count], values[:count], least_noise[:count]):
        # Where the nearer designs show little of a slope, their own error explains the difference.
        telling = nearer.deviation < _TELLING * found.deviation
        parts.append(_DISAGREEMENT * (telling * (found.mean - nearer.mean))[:, None])
    return Gradient(found.mean / extents, np.hstack(parts) / extents[:, None], noise=found.noise)


def _averaged(steps: Matrix, values: Vector, least_noise: Vector) -> Gradient | None:
    lengths = np.linalg.norm(steps, axis=1)
    if not (longest := lengths.max()):
        return None
    steps, lengths = steps / longest, lengths / longest
    clear = lengths > _SHORTEST
    _, strengths, directions = np.linalg.svd(steps[clear] / lengths[clear, None])
    rank = int(np.sum(strengths > _UNEXPLORED))
    if len(steps) < rank + 1 + _SPARE:
        return None
    spread = np.ptp(values) + least_noise.max()
    models = _Models(steps @ directions[:rank].T, (values - values[0]) / spread, least_noise / spread)
    fits = models.plausible()
    weights = np.exp(
        [each.likelihood - max(fit.likelihood for fit in fits.values()) for each in fits.values()]
    )
    weights /= weights.sum()
    mean = weights @ np.array([each.slopes for each in fits.values()])
    parts = [
        np.sqrt(weight) * np.column_stack([each.factor, each.slopes - mean])
        for weight, each in zip(weights, fits.values(), strict=True)
    ]
    factor = qr(np.hstack(parts).T, mode="r", check_finite=False)[0][:rank].T
    # At a kink the slopes differ from side to side, however many designs there are to average.
    kink = weights @ [each.size**2 * (growth == _KINK) for (growth, _), each in fits.items()]
    unit = spread / longest
    return Gradient(
        unit * directions[:rank].T @ mean,
        unit * np.hstack([directions[:rank].T @ factor, _UNKNOWN * directions[rank:].T]),
        float(unit * np.sqrt(kink)),
        float(spread * np.exp(weights @ np.log([each.noise for each in fits.values()]))),
    )


class _Models:
    """One for each growth of the Taylor terms, and each level of the noise relative to the second-order term."""

    def __init__(self, steps: Matrix, values: Vector, least_noise: Vector) -> None:
        self._columns = np.column_stack([np.ones(len(steps)), steps, values])
        self._least, self._shape = least_noise.min(), least_noise / least_noise.min()
        products = steps @ steps.T
        self._squares = products.diagonal()
        # Most functions have larger second derivatives on the diagonal than off it.
        self._second, self._third = (products**2 + steps**2 @ steps.T**2) / 2, products**3

    def plausible(self) -> dict[tuple[float, int], _Fit]:
        lowest = int(np.log(self._least) / np.log(_NOISE_STEP)) - 2 * _COARSE
        levels = range(2 * _COARSE, lowest, -_COARSE)
        fits = {
            (growth, level): self._fit(growth, level) for growth in (_KINK, *_GROWTHS) for level in levels
        }
        ranked = sorted(fits, key=lambda key: -fits[key].likelihood)
        for growth, level in ranked[:_COARSE]:
            for near in range(level - _COARSE // 2, level + _COARSE // 2 + 1):
                if (growth, near) not in fits:
                    fits[growth, near] = self._fit(growth, near)
        best = max(each.likelihood for each in fits.values())
        return {key: each for key, each in fits.items() if each.likelihood > best - _PLAUSIBLE}

    def _fit(self, growth: float, level: int) -> _Fit:
        noise = _NOISE_STEP**level
        if growth == _KINK:
            covariance, remainder = np.zeros_like(self._second), self._squares
        else:
            covariance, remainder = self._second + growth**2 * self._third, (growth * self._squares) ** 4
        covariance.flat[:: len(covariance) + 1] += remainder + (noise * self._shape) ** 2
        # The variances span thirty orders of magnitude, so it is the correlations that are factorized.
        deviations = np.sqrt(covariance.diagonal())
        covariance /= np.outer(deviations, deviations)
        covariance.flat[:: len(covariance) + 1] += _JITTER
        lower = cholesky(covariance, lower=True, check_finite=False)
        whitened = solve_triangular(
            lower, self._columns / deviations[:, None], lower=True, check_finite=False
        )
        count = whitened.shape[1] - 1
        upper = qr(whitened, mode="r", check_finite=False)[0]
        inverse = np.linalg.inv(upper[:count, :count])[1:]
        residual, spare = abs(upper[count, count]), len(whitened) - count
        smallest = self._least / noise
        sizes = max(residual / np.sqrt(spare), smallest) * _SIZES
        sizes = sizes[sizes >= 0.999 * smallest]
        logs = -spare * np.log(sizes) - (residual / sizes) ** 2 / 2
        weights = np.exp(logs - logs.max())
        size = np.sqrt(weights @ sizes**2 / weights.sum())
        volume = np.log(deviations * lower.diagonal()).sum() + np.log(abs(upper.diagonal()[:count])).sum()
        likelihood = logs.max() + np.log(weights.sum() * (_KINK_PRIOR if growth == _KINK else 1.0)) - volume
        return _Fit(likelihood, inverse @ upper[:count, count], size * inverse, size, size * noise)
