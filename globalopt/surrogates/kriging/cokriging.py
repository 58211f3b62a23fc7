"""Co-kriging of a response with its value in a cheaper model: truth = factor * cheap + bias.

This is the model of Kennedy and O'Hagan (2000), for designs at which the cheap value is known, so only the bias needs
a Gaussian process. There are few true values, so the parameters are weighed over a grid, under priors.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import logsumexp

from ...arrays import Mask, Matrix, Vector
from .correlations import Gaussian, Matern
from .process import Parameters, Process, Slopes, forward

_TYPICAL_DISTANCE = 0.3  # times the root of the dimension, as in the prior of plain kriging
# In typical distances, each with its log prior. A bias is often nearly linear, which the longest scale stands for.
_LENGTHS = {0.15: -4.0, 0.4: -2.0, 1.0: -0.7, 2.5: 0.0, 8.0: -0.1}
_NUGGETS = {1e-11: 0.0, 1e-7: -0.5, 1e-4: -1.5, 3e-2: -2.5}
# The factor is normal about 1, with one of these standard deviations. The last is for a model in other units.
_FACTOR_SPREADS, _FACTOR_PRIOR = np.array([0.2, 1.0, 1e3]), np.log([0.55, 0.4, 0.05])
_USUAL_BIAS, _LOG_BIAS_SPREAD = 0.2, 2.0  # its change over a typical distance, against the response's own
_LOG_SIZES = np.linspace(-16.0, 12.0, 57)
_SAME = 1e-12  # of the response's size: the two models compute it alike


@dataclass(frozen=True, eq=False)
class Samples:
    """One response in both models: values (m,) and gradients (m, n), with NaN for a gradient that is not used."""

    true: Vector
    cheap: Vector
    true_gradients: Matrix
    cheap_gradients: Matrix

    @property
    def sloped(self) -> Mask:
        return np.asarray(np.isfinite(self.true_gradients - self.cheap_gradients).all(axis=1))


@dataclass(frozen=True, eq=False)
class CoKriging:
    """`evidence` is the log of the Bayes factor for the cheap model: how much likelier it makes the true values."""

    factor: float
    factor_variance: float
    bias: Process
    cheap: (
        Process  # of the cheap values at the true designs. What it misses is multiplied by the factor's error
    )
    evidence: float

    def predict(self, x: Matrix, cheap: Vector) -> tuple[Vector, Vector]:
        """The mean and standard deviation of the truth at points (k, n) that have these cheap values."""
        mean, variance = self.bias.predict(x)
        variance += self.factor_variance * (cheap - self.cheap.predict(x)[0]) ** 2
        return self.factor * cheap + mean, np.sqrt(variance)

    def believing(self, pending: Matrix) -> "CoKriging":
        """As if the truth at these points had come out as predicted."""
        return replace(self, bias=self.bias.extended(pending)) if len(pending) else self


class CoKrigingFitter:
    """Fits any number of responses at the points `x` (m, n), which share the factorizations."""

    def __init__(self, x: Matrix) -> None:
        self._x = x
        self._grids: dict[bytes, list[tuple[Process, float, float]]] = {}

    def fit(self, samples: Samples, spread: float, has_cheap: bool = True) -> CoKriging:
        """`spread` is the response's usual change across the box. Without `has_cheap` it is plain kriging."""
        sloped, fits, alone = samples.sloped, [], []
        pairs = (samples.true, samples.true_gradients), (samples.cheap, samples.cheap_gradients)
        same = has_cheap and np.abs(samples.true - samples.cheap).max() <= _SAME * spread
        same = same and bool(samples.true.any() or len(samples.true) > 1)  # a limit can be zero at the start
        for process, log_prior, variation in self._grid(sloped):
            columns = np.column_stack([_column(process, y, slopes[sloped]) for y, slopes in pairs])
            whitened, ones = forward(process.factor, columns), process.whitened[:, 0]
            true, cheap = (whitened - np.outer(ones, ones @ whitened / (ones @ ones))).T / spread
            volume = log_prior - np.log(process.factor.diagonal()).sum() - 0.5 * np.log(ones @ ones)
            if process.slope_rows is not None:
                volume -= np.log(process.slope_rows.lengths).sum()
            alone.append(volume + _weigh(true, 0 * cheap, 1 / variation)[0])
            usual = (_USUAL_BIAS if has_cheap else 1.0) * (1e-5 if same else 1.0) / variation
            weight, shift, uncertainty, variance = _weigh(true - cheap, cheap, usual)
            fits.append((volume + weight, process, whitened, 1 + shift, uncertainty, variance))
        _, process, whitened, factor, uncertainty, variance = max(fits, key=lambda fit: fit[0])

        def conditioned(column: Vector) -> Process:
            data = np.column_stack([process.whitened[:, 0], column])
            return replace(process, whitened=data, fixed_variance=variance * spread**2)

        evidence = float(logsumexp([fit[0] for fit in fits]) - logsumexp(alone))
        bias, cheap_model = conditioned(whitened @ [1, -factor]), conditioned(whitened[:, 1])
        return CoKriging(factor, 0.0 if same else uncertainty, bias, cheap_model, evidence)

    def _grid(self, sloped: Mask) -> list[tuple[Process, float, float]]:
        """Each process with its log prior, and its change over a typical distance for a unit variance."""
        if (key := sloped.tobytes()) not in self._grids:
            count, n = self._x.shape
            owners = np.repeat(np.flatnonzero(sloped), n)
            slopes = Slopes(owners, np.tile(np.eye(n), (sloped.sum(), 1)), np.zeros(len(owners)))
            # The Gaussian correlation extrapolates wildly from clustered slopes.
            correlations = [Matern()] if len(owners) else [Matern(), Gaussian()]
            self._grids[key] = []
            for correlation, length, nugget in product(correlations, _LENGTHS, _NUGGETS):
                scales = np.full(n, length * _TYPICAL_DISTANCE * np.sqrt(n))
                parameters = Parameters(correlation, scales, nugget * (not len(owners)) + 1e-13, nugget)
                process = Process.condition(
                    parameters, self._x, np.zeros(count), slopes if len(owners) else None
                )
                variation = np.sqrt(2 * (1 + nugget - correlation.profile(np.array([length**-2]))[0]))
                self._grids[key].append((process, _LENGTHS[length] + _NUGGETS[nugget], float(variation)))
        return self._grids[key]


def _column(process: Process, y: Vector, gradients: Matrix) -> Vector:
    """The data in the order and units of the process's rows."""
    rows = process.slope_rows
    return y if rows is None else np.concatenate([gradients.ravel() / rows.lengths, y])


def _weigh(residual: Vector, regressor: Vector, usual: float) -> tuple[float, float, float, float]:
    """For residual = shift * regressor + white noise of about the `usual` size, less one degree of freedom.

    Gives the log marginal likelihood, the shift's mean and variance, and the noise's variance.
    """
    variances, spreads = (usual * np.exp(_LOG_SIZES)) ** 2, _FACTOR_SPREADS[:, None] ** 2
    size = float(regressor @ regressor)
    slope = float(regressor @ residual) / size if size > 0 else 0.0
    rest = float(((residual - slope * regressor) ** 2).sum())
    along = variances + spreads * size
    logs = -0.5 * (rest / variances + slope**2 * size / along + np.log(along / variances))
    logs += -0.5 * (len(residual) - 1) * np.log(variances) + _FACTOR_PRIOR[:, None]
    logs -= 2.5 * np.log1p((_LOG_SIZES / _LOG_BIAS_SPREAD) ** 2 / 4)  # Student's t: the guess may be far off
    weights = np.exp(logs - logs.max())
    total = float(logs.max() + np.log(weights.sum()))
    likeliest = int(weights.sum(axis=1).argmax())
    weights = weights[likeliest] / weights[likeliest].sum()
    gain = spreads[likeliest] / along[likeliest]
    variance = float(np.exp(weights @ np.log(variances)))
    return total, slope * size * float(weights @ gain), float(weights @ (gain * variances)), variance
