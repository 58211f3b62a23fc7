"""A Gaussian process for a noisy response near its best point: a quadratic trend, two Matern processes and noise.

The likelihood decides how much there is of each. Where the trend fits, far points average the noise away;
where it does not, only near ones do.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotri
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import ndtri, stdtrit

from ..arrays import Matrix, Vector
from .kriging.correlations import Matern
from .kriging.process import backward, cholesky, forward

# The logarithms that are fitted. The first eight are variances, and one length for each axis follows the knee.
_PLANE, _BOWL, _SEPARABLE, _QUADRATIC, _ROUGH, _FINE, _NOISE, _RELATIVE_NOISE, _RANGE, _KNEE, _LENGTHS = (
    range(11)
)
# Their priors are normal, and weak. They were set on noisy test functions of 2 to 10 variables.
_PRIOR_MEANS = np.array([-1.0, -1.0, -1.0, -2.0, -1.0, -6.0, -4.0, -7.0, 0.3, 1.5])
_PRIOR_DEVIATIONS = np.array([4.0, 4.0, 4.0, 4.0, 5.0, 4.0, 8.0, 5.0, 0.8, 3.0])
_LENGTH_DEVIATION = 0.7
_LOG_BOUNDS = [(-28.0, 14.0)] * _RANGE + [(-4.0, 3.0), (-10.0, 8.0)]
_CONSTANT = 100.0  # the prior variance of the level, for values of about unit size
_COLD_EVALUATIONS, _WARM_EVALUATIONS = 30, 15
# Ripples too fine for the data to resolve look like noise, but a repeat shows them to be real. This part of the
# model holds them. Its range is this share of the data's spread.
_FINE_RANGE = 0.07
_FINE_EVIDENCE = (
    1.5  # the log likelihood that they must add: a search would chase ripples that are only noise
)
_CHECKED = 6  # the values that an estimate is checked against
# The degrees of freedom that the parameters take. Set for 95% intervals to hold after 7 to 20 values.
_FITTED = 2.0
_MATERN = Matern()


def widening(degrees_of_freedom: float) -> float:
    """The factor on a standard error by which its normal 95% interval becomes Student's."""
    return float(stdtrit(max(degrees_of_freedom, 1.0), 0.975) / ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Tuning:
    """All that a fit to a few more points may keep."""

    centre: Vector
    widths: Vector
    origin: float
    size: float
    logs: Vector


class Smoother:
    """Fits values `y` at points `x` (m, n), which may repeat. It depends on nothing but its arguments.

    It is most precise near `centre`, and for values near `origin`. Values far from that are pulled in by asinh and
    may be noisier. `predict`, `covariance` and `noise` are in these warped units. With `tune=False`, it keeps
    the parameters of `earlier`.
    """

    def __init__(
        self,
        x: Matrix,
        y: Vector,
        centre: Vector,
        origin: float,
        earlier: "Smoother | None" = None,
        tune: bool = True,
    ) -> None:
        self._x, self._y = x, y
        if earlier is not None and not tune:
            self._tuning: Tuning = earlier._tuning
            self._found: Vector = earlier._found  # with the ripples, even if they were dropped
        else:
            size = float(np.quantile(abs(y - origin), 0.6) or abs(y - origin).max() or 1.0)
            logs = np.append(_PRIOR_MEANS, np.zeros(len(centre)))
            self._tuning = Tuning(centre, _widths(x - centre), origin, size, logs)
        self._rises = np.zeros(len(y)) if earlier is None else self._rises_by(earlier)
        if earlier is None:
            self._tune([self._tuning.logs], _COLD_EVALUATIONS)
            self._condition()
            self._rises = self._rises_by(self)
            self._tune([self._found], _WARM_EVALUATIONS)
        elif tune:
            self._tune([self._tuning.logs, earlier._found], _COLD_EVALUATIONS)
        self._condition()

    @property
    def noise_deviation(self) -> float:
        """The standard deviation of a value near `origin`, in the response's units."""
        return self._tuning.size * float(np.exp(self._tuning.logs[_NOISE] / 2))

    @property
    def degrees_of_freedom(self) -> float:
        """Of the residuals, which show the noise: the number of values less the trace of the hat matrix."""
        count, (_, _, plain, relative) = len(self._y), self._data(self._tuning.logs)
        return float(dpotri(self._factor[:count, :count], lower=True)[0].diagonal() @ (plain + relative))

    @property
    def widening(self) -> float:
        """The factor on standard errors that allows for how little is known of the size of the noise.

        The parameters are fitted to the same values, and so take up part of the noise, as coefficients do.
        """
        left = max(self.degrees_of_freedom - _FITTED, 1.0)
        return widening(left) * float(np.sqrt(1 + _FITTED / left))

    def estimate(self, x: Matrix) -> tuple[Vector, Vector]:
        """The response without its noise, and its standard error, in the response's units."""
        return self._unwarped(*self.predict(x))

    def checked_estimate(self, x: Vector) -> tuple[float, float]:
        """As `estimate`, for one point, and moved toward the nearest values where they refute the model.

        A smooth model rounds off a kink, and would be too sure of a value that is off there.
        """
        distances = np.linalg.norm(
            self._scaled(self._x, self._tuning.logs) - self._scaled(x, self._tuning.logs), axis=1
        )
        rows = np.argsort(distances, kind="stable")[: max(_CHECKED, int((distances == 0).sum()))]
        fitted, (mean, error) = self.mean(self._x[rows]), self.predict(x[None])
        precisions = 1 / self.noise(fitted)
        variance = 1 / precisions.sum()
        miss = variance * precisions @ (self._data(self._tuning.logs)[1][rows] - fitted)
        share = miss**2 / (miss**2 + variance)  # the weight of the values, were the model's bias this large
        values, errors = self._unwarped(mean + share * miss, np.sqrt(error**2 + share * variance))
        return float(values[0]), float(errors[0])

    def mean(self, x: Matrix) -> Vector:
        return np.asarray(self._kernel(x, self._x) @ self._weights)

    def predict(self, x: Matrix) -> tuple[Vector, Vector]:
        """The mean and the standard error."""
        logs, z = self._tuning.logs, self._scaled(x, self._tuning.logs)
        squares, shares = (z * z).sum(axis=1), np.exp(logs[:_NOISE])
        prior = _CONSTANT + shares @ [
            squares,
            squares**2,
            (z**4).sum(axis=1),
            squares**2,
            *np.ones((2, len(z))),
        ]
        across = self._kernel(self._points, x)
        variance = prior - (forward(self._factor, across) ** 2).sum(axis=0)
        return self._weights @ across[: len(self._x)], np.sqrt(np.maximum(variance, 1e-15 * prior))

    def covariance(self, x: Matrix) -> Matrix:
        reduced = forward(self._factor, self._kernel(self._points, x))
        return np.asarray(self._kernel(x, x) - reduced.T @ reduced)

    def noise(self, mean: Vector) -> Vector:
        """The variance of a new value where the model has this mean."""
        plain, relative = np.exp(self._tuning.logs[_NOISE:_RANGE])
        return np.asarray(plain / (1 + (mean / self._knee) ** 2) + relative * mean**2)

    def expecting(self, pending: Matrix) -> "Smoother":
        """A view with the same mean, and the standard errors that values at these points will leave."""
        if not len(pending):
            return self
        view = copy.copy(self)
        corner = cholesky(self.covariance(pending) + np.diag(self.noise(self.mean(pending))))
        below = forward(self._factor, self._kernel(self._points, pending)).T
        view._factor = np.block([[self._factor, np.zeros(below.T.shape)], [below, corner]])
        view._points = np.vstack([self._points, pending])
        return view

    @property
    def _knee(self) -> float:
        return float(np.exp(self._tuning.logs[_KNEE]))

    def _unwarp(self, warped: Vector) -> Vector:
        tuning = self._tuning
        return tuning.origin + tuning.size * self._knee * np.sinh(np.clip(warped / self._knee, -300, 300))

    def _unwarped(self, mean: Vector, error: Vector) -> tuple[Vector, Vector]:
        return self._unwarp(mean), (self._unwarp(mean + error) - self._unwarp(mean - error)) / 2

    def _rises_by(self, model: "Smoother") -> Vector:
        """How far each value is from `origin`. Were its own noise to count, lucky values would get more weight."""
        origin, size = self._tuning.origin, self._tuning.size
        least = np.maximum(abs(self._y - origin) - 4 * model.noise_deviation, 0.0) / 2
        most = abs(self._y - origin) + 4 * model.noise_deviation
        return np.asarray(np.clip(abs(model._unwarp(model.mean(self._x)) - origin), least, most) / size)

    def _scaled(self, x: Matrix, logs: Vector) -> Matrix:
        return np.asarray((x - self._tuning.centre) / (self._tuning.widths * np.exp(logs[_LENGTHS:])))

    def _kernel(self, a: Matrix, b: Matrix) -> Matrix:
        logs = self._tuning.logs
        return _Parts(self._scaled(a, logs), self._scaled(b, logs), logs).total

    def _data(self, logs: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """The values over the knee, the warped values, and the two variances of their noise."""
        knee, tuning = np.exp(logs[_KNEE]), self._tuning
        ratios = np.clip((self._y - tuning.origin) / (tuning.size * knee), -1e100, 1e100)
        rises = np.minimum(self._rises / knee, 1e100)
        plain = np.exp(logs[_NOISE]) / (1 + rises**2)
        return (
            ratios,
            knee * np.arcsinh(ratios),
            plain,
            np.exp(logs[_RELATIVE_NOISE]) * (knee * np.arcsinh(rises)) ** 2,
        )

    def _condition(self) -> None:
        _, warped, plain, relative = self._data(self._tuning.logs)
        self._points = self._x
        self._factor = _factor(self._kernel(self._x, self._x), plain + relative)
        self._weights = backward(self._factor, forward(self._factor, warped))

    def _tune(self, starts: list[Vector], evaluations: int) -> None:
        start = min(starts, key=lambda logs: self.misfit(logs)[0]) if len(starts) > 1 else starts[0]
        # The likelihood is much flatter in a log variance than in a log length.
        stretch = np.where(np.arange(len(start)) < _RANGE, 3.0, 1.0)
        weight = 1 / max(len(self._y) / 4, 1.0)

        def scaled(packed: Vector) -> tuple[float, Vector]:
            value, gradient = self.misfit(packed * stretch)
            return weight * value, weight * gradient * stretch

        bounds = np.array(_LOG_BOUNDS + [(-4.0, 4.0)] * self._x.shape[1]) / stretch[:, None]
        options = {"maxfun": evaluations, "maxls": 6, "ftol": 1e-5, "gtol": 0.05 * weight}
        found = minimize(scaled, start / stretch, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        self._found, plain = found.x * stretch, found.x * stretch
        plain[_FINE], plain[_NOISE] = _LOG_BOUNDS[_FINE][0], np.logaddexp(plain[_FINE], plain[_NOISE])
        loss = self.misfit(plain)[0] - _prior(plain)[0] - (found.fun / weight - _prior(self._found)[0])
        self._tuning = replace(self._tuning, logs=self._found if loss > _FINE_EVIDENCE else plain)

    def misfit(self, logs: Vector) -> tuple[float, Vector]:
        """Minus the log posterior of the parameters, and its gradient."""
        z = self._scaled(self._x, logs)
        parts, (ratios, warped, plain, relative) = _Parts(z, z, logs), self._data(logs)
        factor = _factor(parts.total, plain + relative)
        weights, lower = backward(factor, forward(factor, warped)), dpotri(factor, lower=True)[0]
        # The derivative by each covariance.
        by_entry = (lower + lower.T - np.diag(lower.diagonal()) - np.outer(weights, weights)) / 2
        by_noise, knee = by_entry.diagonal(), np.exp(logs[_KNEE])
        gradient = np.zeros(len(logs))
        gradient[:_NOISE], gradient[_RANGE], gradient[_LENGTHS:] = parts.gradients(by_entry)
        gradient[_NOISE], gradient[_RELATIVE_NOISE] = by_noise @ plain, by_noise @ relative
        rises = np.clip(self._rises / knee, 1e-8, 1e100)
        slopes = 1 / (1 + rises**2)
        by_knee = plain * (1 - slopes) + relative * (1 - rises * np.sqrt(slopes) / np.arcsinh(rises))
        gradient[_KNEE] = weights @ (warped - knee * ratios / np.hypot(1, ratios)) + 2 * by_noise @ by_knee
        gradient[_KNEE] -= np.sum(ratios**2 / (1 + ratios**2))
        value = warped @ weights / 2 + np.log(factor.diagonal()).sum() + np.log(np.hypot(1, ratios)).sum()
        prior, by_prior = _prior(logs)
        return float(value + prior), gradient + by_prior


def _prior(logs: Vector) -> tuple[float, Vector]:
    axes = len(logs) - _LENGTHS
    deviations = np.append(_PRIOR_DEVIATIONS, np.full(axes, _LENGTH_DEVIATION))
    misses = (logs - np.append(_PRIOR_MEANS, np.zeros(axes))) / deviations
    return float(misses @ misses / 2), misses / deviations


def _widths(offsets: Matrix) -> Vector:
    """The spread along each axis, which a few far points do not rule. A typical offset then has unit length."""
    spreads, usual = np.sqrt(np.mean(offsets**2, axis=0)), np.quantile(abs(offsets), 0.9, axis=0)
    spreads = np.where(usual > 1e-6 * spreads, np.minimum(spreads, 3 * usual), spreads)
    return np.asarray(np.sqrt(offsets.shape[1]) * np.where(spreads > 0, 1.3 * spreads, 1.0))


def _factor(covariance: Matrix, noise: Vector) -> Matrix:
    return cholesky(covariance + np.diag(noise + 1e-14 * covariance.diagonal()))


class _Parts:
    """The covariances between scaled points `a` and `b`, part by part."""

    def __init__(self, a: Matrix, b: Matrix, logs: Vector) -> None:
        self._z, self._shares, self._range = a, np.exp(logs[:_NOISE]), np.exp(2 * logs[_RANGE])
        self._gram, self._squared = a @ b.T, cdist(a, b, "sqeuclidean") / self._range
        self._rough = _MATERN.profile(self._squared)
        self._fine = _MATERN.profile(self._squared * (self._range / _FINE_RANGE**2))
        plane, bowl, separable, quadratic, rough, fine = self._shares
        self.total: Matrix = (a * a) @ (bowl * (b * b).sum(axis=1) + separable * (b * b).T)
        self.total += (
            self._gram * (plane + quadratic * self._gram)
            + rough * self._rough
            + fine * self._fine
            + _CONSTANT
        )

    def gradients(self, by_entry: Matrix) -> tuple[Vector, float, Vector]:
        """Where `a` is `b`: by the log variances, the log range and the log lengths."""
        z, squares = self._z, self._z**2
        plane, bowl, separable, quadratic, rough, fine = self._shares
        steep = by_entry * _MATERN.profile(self._squared, 1) * (rough / self._range)
        by_range = -2 * np.vdot(steep, self._squared) * self._range
        closer = self._squared * (self._range / _FINE_RANGE**2)
        steep += by_entry * _MATERN.profile(closer, 1) * (fine / _FINE_RANGE**2)
        planes = np.einsum("mn,mn->n", z, by_entry @ z)
        quadratics = np.einsum("mn,mn->n", z, (by_entry * self._gram) @ z)
        pairs = squares.T @ by_entry @ squares
        roughs = 2 * (steep.sum(axis=1) @ squares - np.einsum("mn,mn->n", z, steep @ z))
        sums = [
            planes.sum(),
            pairs.sum(),
            pairs.trace(),
            quadratics.sum(),
            np.vdot(by_entry, self._rough),
            np.vdot(by_entry, self._fine),
        ]
        by_length = plane * planes + roughs
        by_length += 2 * (bowl * pairs.sum(axis=1) + separable * pairs.diagonal() + quadratic * quadratics)
        return self._shares * sums, float(by_range), -2 * by_length
