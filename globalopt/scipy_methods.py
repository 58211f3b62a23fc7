"""The local refiners as methods for SciPy: `scipy.optimize.minimize(fun, x0, method=scipy_methods.sqp)`."""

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

_DOCSTRING = """{summary}

The refiner "{name}", to pass as `method` to `scipy.optimize.minimize`.

Parameters
----------
fun : callable
    The objective, ``fun(x, *args) -> float``.
x0 : array_like of shape (n,)
    The start.
args : tuple, optional
    Further arguments of `fun` and `jac`.
jac : callable, optional
    The gradient, ``jac(x, *args)``. Without it, finite differences are taken.
hess, hessp : optional
    Not used.
bounds : Bounds or sequence of (min, max), optional
    They may be missing or infinite.
**rest
    `constraints` and `callback` in SciPy's forms, and the options: `tol`, `maxfev` (1000 for each variable by
    default), `maxiter` (taken as that many gradients' worth of evaluations), `workers`, `timeout` and the
    refiner's own. The callback is called after each evaluation.

Returns
-------
OptimizeResult
    As from `globalopt.minimize`, but `success` is true only if the refiner converged.

Raises
------
InputError
    If the bounds, constraints or options are malformed. An unknown option only gives a warning.

Examples
--------
>>> from scipy.optimize import minimize
>>> from globalopt import scipy_methods
>>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0, 0], method=scipy_methods.{function})
>>> result.success, result.x.round(3).tolist()
(True, [1.0, 2.0])
"""


def _method(name: str, summary: str) -> Callable[..., OptimizeResult]:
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
    method.__doc__ = _DOCSTRING.format(name=name, function=method.__name__, summary=summary)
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
    result = minimize(fun, Bounds(lower, upper), x0=np.clip(start, lower, upper), **settings)
    success = bool(result.success and result.optima and result.optima[0].converged)
    result.update(success=success, status=int(not success))
    return result


sqp = _method("sqp", "Sequential quadratic programming with a damped BFGS Hessian.")
bfgs = _method("bfgs", "BFGS within the bounds.")
fdipa = _method("fdipa", "Herskovits' feasible-direction interior-point method.")
steepest_descent = _method("steepest-descent", "Projected steepest descent.")
fletcher_reeves = _method("fletcher-reeves", "Conjugate gradients by Fletcher and Reeves.")
polak_ribiere = _method("polak-ribiere", "Conjugate gradients by Polak and Ribiere.")
newton = _method("newton", "Newton's method, with the Hessian from differences of gradients.")
newton_gmres = _method("newton-gmres", "An inexact Newton method, with steps from GMRES.")
powell = _method("powell", "Powell's conjugate directions, which never call `jac`.")
zoutendijk = _method("zoutendijk", "Zoutendijk's method of feasible directions.")
mma = _method("mma", "Svanberg's method of moving asymptotes.")
