"""The most probable length scales and nuggets, given the data and weak priors."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize

from ...arrays import Matrix, Vector
from .correlations import Correlation
from .process import MIN_NUGGET, Parameters, Process, Slopes

_LOG_SCALE_RANGE = (np.log(2e-3), np.log(1e3))  # from finer than samples resolve, to an axis without effect
_TYPICAL_SCALE = 0.3  # times the root of the dimension; random points lie 0.41 times that root apart
_LOG_NUGGET_RANGE = (np.log(MIN_NUGGET), 0.0)
# Standard deviations of the priors: on the mean log length scale, and on each axis's departure from it.
# They are weak: a factor of ten is about two of them.
_COMMON_SPREAD, _AXIS_SPREAD = 1.0, 1.2
_NUGGET_PENALTY = 0.05  # for each factor of e: simulations are exact unless the data say otherwise
_NUGGET_STRETCH = 4.0  # the likelihood is much flatter in the log nugget than in a log length scale
_FIRST_NUGGET = 1e-4  # noise of 1%, from which a fit can move either way
_MIN_STEEPNESS = 0.05  # of the mean: keeps the scale of an axis without slope finite
# The compass search: first steps in the log scale and log nuggets, larger where the likelihood is flatter, and
# factors whose product is below 1, so that steps shrink around a minimum.
_COMPASS_STEPS, _EXPANSION, _REVERSAL = (0.5, -3.0, 4.0), 1.3, -0.7


def first_guess(correlation: Correlation, dimension: int) -> Parameters:
    return Parameters(correlation, np.full(dimension, _typical_scale(dimension)), nugget=_FIRST_NUGGET)


def _typical_scale(dimension: int) -> float:
    """Distances in the unit box grow with the root of its dimension."""
    return float(_TYPICAL_SCALE * np.sqrt(dimension))


def _prior(logs: Vector) -> tuple[float, Vector]:
    common = (logs.mean() - np.log(_typical_scale(len(logs)))) / _COMMON_SPREAD
    axes = (logs - logs.mean()) / _AXIS_SPREAD
    return 0.5 * float(common**2 + axes @ axes), common / (_COMMON_SPREAD * len(logs)) + axes / _AXIS_SPREAD


def _unpack(correlation: Correlation, packed: Vector) -> Parameters:
    shape, logs = np.split(packed, [len(correlation.shape)])
    correlation = type(correlation)(*shape.tolist()) if len(shape) else correlation
    return Parameters(correlation, np.exp(logs[:-1]), float(np.exp(_NUGGET_STRETCH * logs[-1])))


def misfit(packed: Vector, correlation: Correlation, x: Matrix, y: Vector) -> tuple[float, Vector]:
    """Minus the log posterior and its gradient, in the shape, the log length scales and the stretched log nugget."""
    process = Process.condition(_unpack(correlation, packed), x, y)
    correlation = process.parameters.correlation
    lower = dpotri(process.factor, lower=True)[0]
    # Twice the deviance's derivative with respect to each correlation.
    sensitivity = lower + lower.T - np.outer(process.weights, process.weights / process.variance)
    sensitivity.flat[:: len(x) + 1] -= lower.diagonal()
    by_nugget = 0.5 * process.parameters.nugget * np.trace(sensitivity) + _NUGGET_PENALTY
    np.fill_diagonal(sensitivity, 0.0)
    z = process.points - process.points.mean(axis=0)
    by_scale = -np.einsum("mn,mn->n", z, correlation.pull(z, z, sensitivity))
    prior, prior_gradient = _prior(packed[len(correlation.shape) : -1])
    value = process.deviance + prior + _NUGGET_PENALTY * _NUGGET_STRETCH * packed[-1]
    by_shape = 0.5 * correlation.shape_gradient(z, sensitivity)
    return value, np.concatenate([by_shape, by_scale + prior_gradient, [_NUGGET_STRETCH * by_nugget]])


def tune(start: Parameters, x: Matrix, y: Vector, evaluations: int) -> tuple[float, Parameters]:
    """The least misfit found from `start` in about so many evaluations, and its parameters."""
    # A tiny nugget has no gradient to grow by, should the data have turned out noisy.
    nugget = min(
        {start.nugget, max(start.nugget, 1e-6), max(start.nugget, 1e-3)},
        key=lambda each: Process.condition(replace(start, nugget=each), x, y).deviance,
    )
    # L-BFGS-B's first step is the gradient itself, which grows with the number of points.
    weight = 1 / max(len(x) / 4, 1.0)

    def scaled(packed: Vector) -> tuple[float, Vector]:
        value, gradient = misfit(packed, start.correlation, x, y)
        return weight * value, weight * gradient

    result = minimize(
        scaled,
        np.r_[start.correlation.shape, np.log(start.length_scales), np.log(nugget) / _NUGGET_STRETCH],
        jac=True,
        method="L-BFGS-B",
        bounds=[
            *start.correlation.shape_bounds,
            *[_LOG_SCALE_RANGE] * x.shape[1],
            tuple(np.divide(_LOG_NUGGET_RANGE, _NUGGET_STRETCH)),
        ],
        options={"maxfun": evaluations, "maxls": 6, "ftol": 1e-5, "gtol": 0.05 * weight},
    )
    return float(result.fun) / weight, _unpack(start.correlation, result.x)


def tune_with_slopes(
    start: Parameters, x: Matrix, y: Vector, slopes: Slopes, steepness: Vector, evaluations: int
) -> tuple[float, Parameters]:
    """As `tune`. `steepness` is the root mean square of the gradients along each axis.

    That fixes the ratios of the length scales, since a slope's standard deviation is inverse to its axis's
    scale. A compass search finds the three numbers that remain, so the cost does not grow with the axes.
    """
    ratios = -np.log(steepness + _MIN_STEEPNESS * steepness.mean())
    ratios -= ratios.mean()

    def unpack(logs: Vector) -> Parameters:
        return Parameters(start.correlation, np.exp(logs[0] + ratios), *np.exp(logs[1:]).tolist())

    def value(logs: Vector) -> float:
        return Process.condition(unpack(logs), x, y, slopes).deviance + _prior(logs[:1] + 0 * ratios)[0]

    low, high = np.array([_LOG_SCALE_RANGE, (np.log(1e-10), 0.0), (np.log(1e-8), 5.0)]).T
    logs = np.clip(
        [np.log(start.length_scales).mean(), *np.log([start.nugget, start.slope_nugget])], low, high
    )
    least, steps = value(logs), np.array(_COMPASS_STEPS)
    for turn in range(evaluations):
        axis = (0, 2, 0, 1)[turn % 4]
        trial = logs.copy()
        trial[axis] = np.clip(trial[axis] + steps[axis], low[axis], high[axis])
        if trial[axis] != logs[axis] and (found := value(trial)) < least:
            least, logs = found, trial
            steps[axis] *= _EXPANSION
        else:
            steps[axis] *= _REVERSAL
    return least, unpack(logs)
