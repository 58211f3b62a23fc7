"""The local refiners as methods for SciPy: `scipy.optimize.minimize(fun, x0, method=scipy_methods.sqp)`.

Bounds may be missing or infinite. The options are `maxfev` (1000 for each variable by default), `maxiter`
(taken as that many gradients' worth of evaluations), `tol`, `workers`, `timeout` and the method's own.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from .arrays import Vector
from .errors import InputError
from .interfaces.scipy_interface import minimize
from .methods import option_names

__all__ = [
    "bfgs",
    "fdipa",
    "fletcher_reeves",
    "mma",
    "newton",
    "newton_gmres",
    "polak_ribiere",
    "powell",
    "sqp",
    "steepest_descent",
    "zoutendijk",
]

# A missing bound is put this many times the start's size away. Farther would cost digits of the design.
_FAR = 1e4
_WIDENINGS = 4


def _method(name: str) -> Callable[..., OptimizeResult]:
    def method(
        fun: Callable[..., Any],
        x0: Any,
        args: tuple[Any, ...] = (),
        *,
        jac: Any = None,
        hess: Any = None,
        hessp: Any = None,
        bounds: Any = None,
        **rest: Any,
    ) -> OptimizeResult:
        start = np.ravel(np.asarray(x0, float))
        settings = _settings(name, len(start), callable(jac), rest)
        settings["jac"] = (lambda x: jac(x, *args)) if callable(jac) else jac
        return _solve(lambda x: fun(x, *args), start, *_limits(bounds, len(start)), settings)

    method.__name__ = method.__qualname__ = name.replace("-", "_")
    method.__doc__ = f'The refiner "{name}", for `scipy.optimize.minimize(method=...)`.'
    return method


def _settings(name: str, size: int, exact: bool, given: dict[str, Any]) -> dict[str, Any]:
    """SciPy's options as arguments of `minimize`."""
    settings: dict[str, Any] = {
        key: given.pop(key) for key in ("constraints", "callback", "workers", "timeout") if key in given
    }
    iterations = given.pop("maxiter", None)
    budget = 1000 * size if iterations is None else 1 + (iterations + 1) * (2 if exact else size + 2)
    budget = given.pop("maxfev", None) or budget
    options = {key: given.pop(key) for key in option_names(name) if key in given}
    for key in ("ftol", "tol"):
        if (tolerance := given.pop(key, None)) is not None:
            options.setdefault("tolerance", tolerance)
    if unknown := sorted(set(given) - {"disp"}):
        warnings.warn(f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=4)
    return {**settings, "method": name, "budget": budget, "options": options}


def _limits(bounds: Any, size: int) -> tuple[Vector, Vector]:
    if bounds is None:
        bounds = Bounds()
    try:
        sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else np.array(list(bounds), float).T
        lower, upper = (np.broadcast_to(np.asarray(side, float), size) for side in sides)
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be a Bounds, or a (min, max) pair for each of {size} values."
        ) from None
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _solve(
    fun: Callable[[Vector], Any], start: Vector, lower: Vector, upper: Vector, settings: dict[str, Any]
) -> OptimizeResult:
    """Solves within a wide box, and again from the result for as long as that ends near a made-up bound."""
    x, evaluations, gradients = np.clip(start, lower, upper), 0, 0
    for _ in range(_WIDENINGS):
        reach = _FAR * np.maximum(np.abs(x), 1.0)
        # Bounds such as 1e20 mean "none" too.
        low, high = (
            np.where(lower < x - reach, x - reach, lower),
            np.where(upper > x + reach, x + reach, upper),
        )
        left = settings["budget"] - evaluations
        result = minimize(fun, Bounds(low, high), x0=x, **{**settings, "budget": left})
        evaluations, gradients = evaluations + result.nfev, gradients + result.njev
        moved = result.x - x
        fenced = ((moved < -0.5 * reach) & (low > lower)) | ((moved > 0.5 * reach) & (high < upper))
        if not fenced.any() or evaluations >= settings["budget"]:
            break
        x = result.x
    converged = bool(result.optima and result.optima[0].converged)
    if fenced.any():
        converged, result.message = False, "the design keeps growing: the problem may be unbounded"
    success = bool(result.success and converged)
    result.update(nfev=evaluations, njev=gradients, success=success, status=int(not success))
    return result


sqp = _method("sqp")
bfgs = _method("bfgs")
fdipa = _method("fdipa")
steepest_descent = _method("steepest-descent")
fletcher_reeves = _method("fletcher-reeves")
polak_ribiere = _method("polak-ribiere")
newton = _method("newton")
newton_gmres = _method("newton-gmres")
powell = _method("powell")
zoutendijk = _method("zoutendijk")
mma = _method("mma")
