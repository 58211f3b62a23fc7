"""A problem given in SciPy's forms, as a `Problem` with the variables x[0], x[1], ... and the objective f."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from ..errors import InputError
from ..problem.formulation import Constraint, LinearConstraint
from ..problem.variable import Variable
from ..simulation.problem import Problem
from ..simulation.scipy_functions import ArraySimulation, ConstraintFunction, dense


def from_scipy(
    fun: Any,
    bounds: Any,
    x0: Any,
    jac: Any,
    constraints: Any,
    integrality: Any,
    args: Any = (),
    noisy: bool | None = None,
) -> Problem:
    if not callable(fun):
        raise InputError(f"fun must be a function, not {fun!r}.")
    if jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs")):
        jac = None
    if not (jac is None or jac is True or callable(jac)):
        raise InputError(f"jac must be a function or True, not {jac!r}.")
    variables = _variables(bounds, x0, integrality)
    functions: list[ConstraintFunction] = []
    nonlinear: list[Constraint] = []
    linear: list[LinearConstraint] = []
    given = (
        constraints if isinstance(constraints, list | tuple) else [] if constraints is None else [constraints]
    )
    for index, each in enumerate(given):
        name = f"c{index}"
        if isinstance(each, optimize.Bounds):
            each = optimize.LinearConstraint(np.eye(len(variables)), each.lb, each.ub)
        if isinstance(each, optimize.LinearConstraint):
            linear += _linear(name, each, variables)
        else:
            nonlinear += _nonlinear(name, each, functions)
    simulation = ArraySimulation(fun, jac, functions, args if isinstance(args, tuple) else (args,))
    return Problem(
        simulation, variables, minimize="f", constraints=nonlinear, linear_constraints=linear, noisy=noisy
    )


def _variables(bounds: Any, x0: Any, integrality: Any) -> list[Variable]:
    try:
        start = None if x0 is None else np.ravel(np.asarray(x0, float))
        if isinstance(bounds, optimize.Bounds):
            size = len(start) if start is not None and np.size(bounds.lb) == 1 else np.size(bounds.lb)
            bounds = np.column_stack([np.broadcast_to(side, size) for side in (bounds.lb, bounds.ub)])
        if bounds is None and start is not None:
            bounds = [(None, None)] * len(start)
        pairs = np.asarray(bounds := list(bounds), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"bounds and x0 must hold numbers: {error}.") from None
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError("bounds must be a (min, max) pair for each variable, or a scipy.optimize.Bounds.")
    pairs = np.where(np.equal(np.array(bounds, object), np.array(None)), [-np.inf, np.inf], pairs)
    integers = np.ravel(False if integrality is None else integrality).astype(bool)
    integers = np.repeat(integers, len(pairs)) if len(integers) == 1 else integers
    for name, values in (("x0", start), ("integrality", integers)):
        if values is not None and len(values) != len(pairs):
            raise InputError(f"{name} has {len(values)} values, but bounds has {len(pairs)} pairs.")
    return [
        Variable(
            f"x[{index}]", low, high, start=None if start is None else start[index], integer=integers[index]
        )
        for index, (low, high) in enumerate(pairs.tolist())
    ]


def _linear(name: str, given: Any, variables: Sequence[Variable]) -> list[LinearConstraint]:
    matrix = dense(given.A)
    if matrix.shape[1] != len(variables):
        raise InputError(f"constraint {name} has {matrix.shape[1]} columns for {len(variables)} variables.")
    rows = []
    for index, (row, low, high) in enumerate(zip(matrix.tolist(), given.lb, given.ub, strict=True)):
        if limits := _limits(low, high):
            terms = {variable.name: factor for variable, factor in zip(variables, row, strict=True) if factor}
            rows.append(LinearConstraint(f"{name}[{index}]", terms, **limits))
    return rows


def _nonlinear(name: str, given: Any, functions: list[ConstraintFunction]) -> list[Constraint]:
    """The limits of one constraint, whose function is added to `functions`."""
    if isinstance(given, optimize.NonlinearConstraint):
        fun, jac, args, low, high = given.fun, given.jac, (), given.lb, given.ub
    elif isinstance(given, Mapping) and (kind := str(given.get("type")).lower()) in ("eq", "ineq"):
        fun, jac, args = given.get("fun"), given.get("jac"), tuple(given.get("args", ()))
        low, high = 0.0, 0.0 if kind == "eq" else np.inf
    else:
        raise InputError(
            f"constraint {name} must be a NonlinearConstraint, a LinearConstraint, "
            f'or a dictionary whose "type" is "eq" or "ineq"; it is {given!r}.'
        )
    if not callable(fun):
        raise InputError(f'constraint {name} needs a function as its "fun".')
    lows, highs = np.broadcast_arrays(np.ravel(low), np.ravel(high))
    size = len(lows) if len(lows) > 1 else None
    functions.append(ConstraintFunction(name, fun, jac if callable(jac) else None, args, size))
    names = [f"{name}[{index}]" for index in range(size)] if size else [name]
    sides = zip(names, map(_limits, lows, highs), strict=True)
    return [Constraint(response, **limits) for response, limits in sides if limits]


def _limits(low: float, high: float) -> dict[str, Any]:
    if low == high:
        return {"equals": float(low)}
    return {
        key: float(limit)
        for key, limit, none in (("min", low, -np.inf), ("max", high, np.inf))
        if limit != none
    }
