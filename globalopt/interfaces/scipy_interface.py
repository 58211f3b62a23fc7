"""`minimize`: a study with SciPy's arguments and result."""

import inspect
import math
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from ..earlier.sources import Sources
from ..errors import NoRoomError
from ..problem.formulation import Formulation
from ..results.evaluation import Evaluation, LocalOptimum
from ..results.result import Result
from ..results.sensitivity.neighbourhood import same_design
from ..run.loop import Progress
from ..run.study import Study
from ..simulation.scipy_functions import as_array
from .scipy_problem import from_scipy


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    x0: Any = None,
    args: Any = (),
    jac: Callable[..., Any] | bool | None = None,
    constraints: Any = (),
    integrality: Any = None,
    method: str = "auto",
    budget: int = 200,
    workers: Any = None,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
    timeout: float | str | None = None,
    callback: Callable[..., Any] | None = None,
    options: Mapping[str, Any] | None = None,
    earlier: Sources = None,
    target: float | None = None,
    patience: int | None = None,
    accept_changes: bool = False,
    retries: int = 0,
    retry_failed: bool = False,
    outage_patience: float | str | None = None,
    noisy: bool | None = None,
) -> OptimizeResult:
    """Minimizes a function within finite bounds, with SciPy's arguments and result.

    Parameters
    ----------
    fun : callable
        The objective, `fun(x, *args)`. With all nonlinear constraints at one point, it makes one simulation.
    bounds : sequence of (min, max), or scipy.optimize.Bounds
    x0 : array_like, optional
        The start design.
    args, jac, constraints
        As for `scipy.optimize.minimize`.
    integrality : array_like of bool, optional
        Which variables are integers.
    callback : callable, optional
        Gets the best design so far after each evaluation, in either of SciPy's forms. It stops the search by
        returning True or raising StopIteration.
    method, budget, workers, seed, store, timeout, options, earlier, target, patience
        As for `Study`.
    accept_changes, retries, retry_failed, outage_patience
        As for `Study`.
    noisy : bool, optional
        As for `Problem`. In noise, `fun` is an estimate, and the result has its `standard_error`, the `noise` of
        one evaluation, and `probability_feasible`.

    Returns
    -------
    scipy.optimize.OptimizeResult
        It has `x`, `fun`, `success` (false if nothing feasible was found), `message`, `nfev`, `njev`, `nfailed`,
        `maxcv` and `optima`, the distinct local optima. `multipliers`, `multiplier_uncertainties` and
        `kkt_residual` are those of the one at `x`. A multiplier that is not determined is left out. The
        constraints are named c0, c1, ... in the order given.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] + 2) ** 2, [(-5, 5)] * 2, budget=40, seed=0)
    >>> print(result.x.round(2))
    [ 1. -2.]
    """
    problem = from_scipy(fun, bounds, x0, jac, constraints, integrality, args, noisy)
    try:
        study = Study(
            problem,
            method=method,
            budget=budget,
            workers=workers,
            seed=seed,
            store=store,
            timeout=timeout,
            options=options,
            earlier=earlier,
            target=target,
            patience=patience,
            accept_changes=accept_changes,
            retries=retries,
            retry_failed=retry_failed,
            outage_patience=outage_patience,
        )
    except NoRoomError:
        return _least_violation(problem.formulation)
    return _as_scipy(study.run(_adapt(callback) if callback else None))


def _point(evaluation: Evaluation) -> OptimizeResult:
    point = OptimizeResult(
        x=as_array(evaluation.variables), fun=evaluation.objective, maxcv=evaluation.violation
    )
    if known := evaluation.uncertainty:
        point.update(
            standard_error=known.standard_error,
            probability_feasible=known.probability_feasible,
            noise=known.noise,
        )
    return point


def _optimum(optimum: LocalOptimum) -> OptimizeResult:
    details = {key: value for key, value in vars(optimum).items() if key != "evaluation"}
    # SciPy cannot print an empty dictionary.
    details |= {key: None for key, value in details.items() if value == {}}
    return OptimizeResult(**_point(optimum.evaluation), **details)


def _as_scipy(result: Result) -> OptimizeResult:
    nothing = {"x": np.full(len(result.formulation.variables), math.nan), "fun": math.nan, "maxcv": math.nan}
    best = result.best
    first = next((each for each in result.optima if best and same_design(each.evaluation, best)), None)
    return OptimizeResult(
        **(_point(result.best) if result.best else nothing),
        success=result.success,
        status=0 if result.success else 1,
        message=result.reason,
        nfev=len(result.evaluations),
        njev=result.gradients,
        nfailed=result.failed,
        optima=[_optimum(optimum) for optimum in result.optima],
        multipliers=(first.multipliers or None) if first else None,
        multiplier_uncertainties=(first.multiplier_uncertainties or None) if first else None,
        kkt_residual=first.kkt_residual if first else None,
    )


def _adapt(callback: Callable[..., Any]) -> Callable[[Progress], object]:
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:
        wants_result = False

    def report(progress: Progress) -> object:
        if progress.best is None:
            return False
        best = OptimizeResult(**_point(progress.best), nfev=progress.evaluations)
        try:
            return callback(intermediate_result=best) if wants_result else callback(best.x)
        except StopIteration:
            return True

    return report


def _least_violation(formulation: Formulation) -> OptimizeResult:
    """The point that breaks contradictory linear constraints least, found without a simulation."""
    variables, rows = formulation.variables, []
    for each in formulation.linear_constraints:
        row = [each.terms.get(variable.name, 0.0) for variable in variables]
        low, high = (each.min, each.max) if each.equals is None else (each.equals, each.equals)
        rows += [] if low is None else [LinearConstraint([[*row, 1.0]], lb=low)]
        rows += [] if high is None else [LinearConstraint([[*row, -1.0]], ub=high)]
    found = milp(
        [0.0] * len(variables) + [1.0],
        integrality=[*(variable.integer for variable in variables), False],
        bounds=Bounds([*(each.min for each in variables), 0], [*(each.max for each in variables), math.inf]),
        constraints=rows,
    )
    reason = "infeasible: no design within the bounds keeps all the linear constraints"
    result = _as_scipy(Result(reason, None, None, (), (), 0, formulation))
    result.update(x=found.x[:-1], maxcv=float(found.x[-1]))
    return result
