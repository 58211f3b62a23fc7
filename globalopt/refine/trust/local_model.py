"""Gaussian processes for the neighbourhood of one point, with no length scale of their own.

A response's change from the centre is a sum of independent parts: a plane, a round bowl, a general quadratic,
a quadratic without cross terms, cubic and quartic polynomials, a cubic spline, and two kinds of noise. The
likelihood decides how much there is of each. So a linear response is known after n + 1 points and a quadratic
one as soon as it can be, while a rough one is smoothed, and all of it holds at any scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.spatial.distance import cdist

from ...arrays import Matrix, Vector
from ...surrogates.kriging.process import cholesky
from .tuning import MAX_RELATIVE_NOISE, PRIOR_SHARES, PRIOR_WEIGHT

_PLANE, _BOWL, _QUADRATIC, _SEPARABLE, _CUBIC, _QUARTIC, _SPLINE, _RELATIVE_NOISE, _NOISE = range(9)
_SMOOTH = 7  # the parts before the noises
_MOST_SHARES = np.where(np.arange(9) == _RELATIVE_NOISE, MAX_RELATIVE_NOISE, 1e8)
_NEGLIGIBLE_SHARE = 1e-4  # of the variance: 1% of a typical change
_SHORT_STEP = 0.01  # of the radius, over which a model is as good as linear


@dataclass(frozen=True, eq=False)
class Fit:
    """One response. `shares` are the parts' variances at a typical point, relative to a typical change."""

    shares: Vector
    scale: float
    variances: Vector  # of the parts, for the response divided by `scale`
    whitened: Vector
    inverse_factor: Matrix
    deviance: float

    @property
    def is_simple(self) -> bool:
        """Whether a plane and a round bowl explain it."""
        return bool(self.shares[_QUADRATIC:].max() < _NEGLIGIBLE_SHARE)


class Neighbourhood:
    """Points z (m, n) as offsets from the centre, which is not among them. The first `known` have values.

    Each row of `axes` is the direction of a design variable.
    """

    def __init__(self, z: Matrix, known: int, axes: Matrix) -> None:
        self.z, self.known = z, known
        self.axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        self.gram = gram = z @ z.T
        self.squares = gram.diagonal().copy()
        self.lengths = np.sqrt(self.squares)
        self.along = (z @ self.axes.T) ** 2
        self.distances = cdist(z, z)
        self._kernels = kernels = np.zeros((9, len(z), len(z)))
        kernels[_PLANE] = gram
        kernels[_BOWL] = np.outer(self.squares, self.squares)
        kernels[_QUADRATIC] = gram * gram
        kernels[_SEPARABLE] = self.along @ self.along.T
        kernels[_CUBIC] = kernels[_QUADRATIC] * gram
        kernels[_QUARTIC] = kernels[_CUBIC] * gram
        # |a - b|^3 less its Taylor terms: the cubic spline with no value and no slope at the centre.
        cubes, sums = self.squares * self.lengths, self.lengths[:, None] + self.lengths
        kernels[_SPLINE] = self.distances**2 * self.distances - cubes[:, None] - cubes + 3 * gram * sums
        kernels[_NOISE] = 1.0 + np.eye(len(z))  # the centre's own noise is in every change
        self._sizes = np.exp(np.log(np.einsum("jmm->jm", kernels)[:, :known] + 1e-300).mean(axis=1))
        self._sizes[_RELATIVE_NOISE] = 1.0
        self._known_kernels = np.ascontiguousarray(kernels[:, :known, :known]).reshape(9, -1)

    def fit(self, change: Vector, shares: Vector | None, rounds: int) -> Fit:
        """Improves `shares` by MacKay's fixed-point rule, drawn weakly toward the prior's."""
        m, sizes = self.known, np.abs(change[change != 0])
        scale = float(np.exp(np.log(sizes).mean())) if len(sizes) else 1e-100
        y, kernels = np.clip(change / scale, -1e60, 1e60), self._known_kernels
        kernels[_RELATIVE_NOISE, :: m + 1] = self._kernels[_RELATIVE_NOISE, range(m), range(m)] = y * y
        shares = PRIOR_SHARES if shares is None else np.maximum(shares, 1e-8 * PRIOR_SHARES)
        # The best point so far looks stationary long before it is, so the slope's variance is kept. Points
        # along an active constraint hardly change it, and would have its real slope pass for noise.
        plane = max(1.0, float(np.mean(y * y / self.squares[:m]) * self._sizes[_PLANE]))
        least = np.where(np.arange(len(shares)) == _PLANE, plane, 0.0)
        shares = np.maximum(shares, least)
        for _ in range(rounds):
            variances = shares / self._sizes
            inverse = _inverse_factor((variances @ kernels).reshape(m, m))
            weights = (inverse @ y) @ inverse
            explained = np.maximum(variances * (kernels @ np.outer(weights, weights).ravel()), 0.0)
            expected = np.maximum(variances * (kernels @ (inverse.T @ inverse).ravel()), 0.0)
            pull = PRIOR_WEIGHT / (1 + np.sqrt(shares / PRIOR_SHARES))
            growth = (explained + pull) / (expected + PRIOR_WEIGHT - pull + 1e-12)
            shares = np.maximum(np.clip(shares * np.clip(growth, 1e-4, 1e4), 1e-22, _MOST_SHARES), least)
        variances = shares / self._sizes
        inverse = _inverse_factor(np.tensordot(variances, self._kernels, 1))
        whitened = inverse[:m, :m] @ y
        deviance = 0.5 * whitened @ whitened - np.log(inverse.diagonal()[:m]).sum() + m * np.log(scale)
        return Fit(shares, scale, variances, whitened, inverse, float(deviance))


def _inverse_factor(covariance: Matrix) -> Matrix:
    covariance.flat[:: len(covariance) + 1] *= 1 + 1e-14
    return np.asarray(dtrtri(cholesky(covariance), lower=True)[0])


class LocalModel:
    """Several responses on one neighbourhood. Points without values lower the variance and leave the mean."""

    def __init__(self, around: Neighbourhood, fits: Sequence[Fit]) -> None:
        self._around, m = around, around.known
        self._shares = np.array([fit.shares for fit in fits])
        self._scales = np.array([fit.scale for fit in fits])
        self._variances = np.array([fit.variances[:_SMOOTH] for fit in fits])
        self.noise: Vector = self._scales * np.sqrt([fit.variances[_NOISE] for fit in fits])
        self._inverses = np.array([fit.inverse_factor for fit in fits])
        self._weights = np.array([fit.whitened @ fit.inverse_factor[:m] for fit in fits])

    def predict(self, z: Vector) -> tuple[Vector, Vector, Matrix, Matrix]:
        """For each response, the mean change from the centre, its standard deviation, and their gradients."""
        around, variances = self._around, self._variances
        dots, square, rotated = around.z @ z, float(z @ z), around.axes @ z
        length, along, dots2 = square**0.5 + 1e-300, rotated * rotated, dots * dots
        apart = np.sqrt(np.abs(square + around.squares - 2 * dots))
        sums, dots3 = length + around.lengths, dots2 * dots
        spline = apart * apart * apart - square * length - around.squares * around.lengths + 3 * dots * sums
        parts = [dots, square * around.squares, dots2, around.along @ along, dots3, dots2 * dots2, spline]
        covariances = variances @ np.array(parts)
        reduced = (self._inverses @ covariances[:, :, None])[:, :, 0]
        prior = variances @ [square, square**2, square**2, along @ along, square**3, square**4, 4 * length**3]
        std = np.sqrt(np.maximum(prior - (reduced * reduced).sum(axis=1), 0.0) + 1e-14 * prior + 1e-300)

        # Each covariance depends on z through its dot product with a point, its length, and its axes.
        weights = np.array([self._weights, (reduced[:, None, :] @ self._inverses)[:, 0]])
        by_dots = variances[:, :1] + variances[:, [_QUADRATIC, _CUBIC, _QUARTIC, _SPLINE]] @ np.array(
            [2 * dots, 3 * dots2, 4 * dots3, 3 * (sums - apart)]
        )
        by_length = variances[:, [_BOWL, _SPLINE]] @ np.array(
            [2 * around.squares, 3 * (apart - length + dots / length)]
        )
        by_axes = 2 * variances[:, _SEPARABLE, None] * rotated
        mean_slope, reduction_slope = (
            (weights * by_dots) @ around.z
            + (weights * by_length).sum(axis=2)[:, :, None] * z
            + (by_axes * (weights @ around.along)) @ around.axes
        )
        growth = variances @ [1, 2 * square, 2 * square, 0, 3 * square**2, 4 * square**3, 6 * length]
        std_slope = (growth[:, None] * z + (by_axes * along) @ around.axes - reduction_slope) / std[:, None]
        mean, scales = (covariances * self._weights).sum(axis=1), self._scales
        return scales * mean, scales * std, scales[:, None] * mean_slope, scales[:, None] * std_slope

    def slope_errors(self, directions: Matrix) -> Vector:
        """The standard deviation of each response's gradient at the centre, with these rows as its axes."""
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        short = _SHORT_STEP * directions[lengths[:, 0] > 0] / lengths[lengths[:, 0] > 0]
        deviations = np.array([self.predict(z)[1] for z in short])
        return np.asarray(np.linalg.norm(deviations * lengths[lengths[:, 0] > 0] / _SHORT_STEP, axis=0))

    def typical_changes(self) -> Vector:
        """About how much each response changes over a unit step."""
        around, variances, n = self._around, self._variances, self._around.z.shape[1]
        slopes = variances[:, _PLANE] * np.linalg.norm(self._weights @ around.z, axis=1)
        mean, std, _, _ = self.predict(np.full(n, n**-0.5))
        return np.asarray(self._scales * slopes + np.abs(mean) + std + 1e-300)

    def regularity(self) -> Vector:
        """For each response, near 1 where polynomials explain its curvature and near 0 where it is rough."""
        smooth, rough = self._shares[:, _BOWL:_SPLINE].sum(axis=1), self._shares[:, _SPLINE:].sum(axis=1)
        return np.asarray(smooth / (smooth + 0.5 * rough))

    def curvatures(self, factors: Vector) -> tuple[Vector, Matrix]:
        """The principal curvatures of a weighted sum of responses, raised by their errors, and their directions."""
        around, variances, n = self._around, self._variances, self._around.z.shape[1]
        factors = factors * self._scales / np.abs(factors * self._scales).max()
        bowl, general, separable = (factors * variances[:, _BOWL:_CUBIC].T) @ self._weights
        hessian = (around.z.T * general) @ around.z + (
            around.axes.T * (separable @ around.along)
        ) @ around.axes
        means, directions = np.linalg.eigh(hessian + (bowl @ around.squares) * np.eye(n))
        across, along = (around.z @ directions) ** 2, (around.axes @ directions) ** 2
        uncertainty = np.zeros(n)
        for index in np.flatnonzero(factors):
            bowl, general, separable = variances[index, _BOWL:_CUBIC]
            shared = bowl * around.squares[:, None] + general * across + separable * around.along @ along
            prior = bowl + general + separable * (along**2).sum(axis=0)
            uncertainty += factors[index] ** 2 * np.maximum(
                prior - ((self._inverses[index] @ shared) ** 2).sum(0), 0
            )
        return np.sqrt(means**2 + 2 * uncertainty) + 1e-300, directions

    def stretch_gradient(self, index: int) -> Matrix:
        """The log likelihood's gradient in the metric of z, for the parts that have no axes of their own."""
        around, variances, m = self._around, self._variances[index], self._around.known
        inverse, weights = self._inverses[index, :m, :m], self._weights[index, :m]
        gram, lengths, apart = (
            around.gram[:m, :m],
            around.lengths[:m, None] + 1e-300,
            around.distances[:m, :m],
        )
        surprise = np.outer(weights, weights) - inverse.T @ inverse
        general, cubic, quartic, spline = variances[[_QUADRATIC, _CUBIC, _QUARTIC, _SPLINE]] * [2, 3, 4, 3]
        by_gram = surprise * (
            gram * (general + gram * (cubic + quartic * gram)) + spline * (lengths + lengths.T - apart)
        )
        by_gram.flat[:: m + 1] += spline * (surprise * (apart - lengths + gram / lengths)).sum(axis=1)
        return np.asarray(0.5 * around.z[:m].T @ by_gram @ around.z[:m])
