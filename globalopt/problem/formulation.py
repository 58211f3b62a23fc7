"""A problem without its simulation: what may vary, what is minimized and what must hold."""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, asdict, dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any, Literal, TypeAlias

from ..errors import InputError, response_suggestion, suggestion
from .conditional import Conditions
from .derived import Derived
from .expression import Expression
from .operating import Case, OperatingPoint, UncertainInput, cases
from .variable import Design, Variable

MAX_VARIABLES = 10_000
MAX_OBJECTIVES = 5

Limit: TypeAlias = float | str | None
Goal: TypeAlias = Literal["minimize", "maximize", "least_squares"]

_PERCENT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*%\s*")
_ELEMENT = re.compile(r"\[\d+\]$")


@dataclass(frozen=True)
class Objective:
    response: str
    goal: Goal = "minimize"

    @property
    def sign(self) -> float:
        """The factor that makes less the better."""
        return -1.0 if self.goal == "maximize" else 1.0


def objectives_of(goals: Mapping[Goal, Any]) -> tuple[Objective, ...]:
    """From what the user gave under each goal: None, a response's name, or a list of them."""
    objectives: list[Objective] = []
    for goal, given in goals.items():
        names = () if given is None else [given] if isinstance(given, str) else given
        if not (isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)):
            raise InputError(f"[objective] {goal} needs a response's name or a list of names, not {given!r}.")
        objectives += [Objective(name, goal) for name in names]
    if len(objectives) > MAX_OBJECTIVES:
        raise InputError(
            f"[objective] names {len(objectives)} objectives, and the most is {MAX_OBJECTIVES}. "
            "Make constraints of some."
        )
    if len(objectives) > 1 and any(each.goal == "least_squares" for each in objectives):
        raise InputError("[objective] least_squares takes one response, and no other objective beside it.")
    for name, count in Counter(each.response for each in objectives).items():
        if count > 1:
            raise InputError(f'[objective] names "{name}" twice.')
    return tuple(objectives)


@dataclass(frozen=True)
class Constraint:
    """Limits on a response, or on each element of an array response.

    Parameters
    ----------
    response : str
    min, max, equals : float or str, optional
        A limit such as "95%" is that share of the start design's value.
    tolerance : float, optional
        How far past a limit still counts as feasible: by default 1e-6, or 1e-4 of the limit where that is smaller.
    """

    response: str
    _: KW_ONLY
    min: Limit = None
    max: Limit = None
    equals: Limit = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        what = f'constraint "{self.response}"'
        _check_limits(what, self, percent=True)
        if self.tolerance is not None and not (isinstance(self.tolerance, Real) and self.tolerance > 0):
            raise InputError(f"{what} needs a tolerance above zero, not {self.tolerance!r}.")

    @property
    def relative(self) -> bool:
        return any(isinstance(limit, str) for limit in (self.min, self.max, self.equals))


@dataclass(frozen=True)
class LinearConstraint:
    """Limits on the sum of coefficient * variable. No simulation is spent on a design that breaks one.

    Parameters
    ----------
    name : str
    terms : mapping of str to float
        The coefficients, by variable.
    min, max, equals : float, optional
    """

    name: str
    terms: Mapping[str, float]
    _: KW_ONLY
    min: float | None = None
    max: float | None = None
    equals: float | None = None

    def __post_init__(self) -> None:
        what = f'linear constraint "{self.name}"'
        _check_limits(what, self, percent=False)
        if not all(isinstance(factor, Real) and math.isfinite(factor) for factor in self.terms.values()):
            raise InputError(f"{what} has a coefficient that is not a finite number.")
        object.__setattr__(self, "terms", {name: float(factor) for name, factor in self.terms.items()})


@dataclass(frozen=True)
class KnownConstraint:
    """Limits on an expression of the variables, or on a cheap function of the design. No simulation breaks one.

    A store cannot hold a function, so one that was read from there has neither.
    """

    name: str
    _: KW_ONLY
    expression: str | None = None
    function: Callable[[Design], Any] | None = None
    min: float | None = None
    max: float | None = None
    equals: float | None = None

    def __post_init__(self) -> None:
        what = f'known constraint "{self.name}"'
        if self.function is not None and not (callable(self.function) and self.expression is None):
            raise InputError(f"{what} needs an expression, or else from Python a callable as its function.")
        try:
            _ = self.parsed
        except InputError as error:
            raise InputError(f"{what}: {error}") from None
        _check_limits(what, self, percent=False)

    @cached_property
    def parsed(self) -> Expression | None:
        return None if self.expression is None else Expression(self.expression)

    @property
    def can_be_evaluated(self) -> bool:
        return self.expression is not None or self.function is not None

    def check_names(self, variables: Mapping[str, Variable]) -> None:
        for name in self.parsed.names if self.parsed else ():
            place = f'[known_constraints] "{self.name}" names "{name}"'
            if name not in variables:
                raise InputError(
                    f"{place}, which is no variable. {suggestion(name, variables)} "
                    "A limit on a response belongs in [constraints]."
                )
            if any(isinstance(choice, str) for choice in variables[name].choices):
                raise InputError(f"{place}, whose choices are not numbers.")


def share(limit: str) -> float:
    """0.95 for "95%"; NaN for any other text."""
    match = _PERCENT.fullmatch(limit)
    return float(match[1]) / 100 if match else math.nan


def _check_limits(what: str, owner: Constraint | LinearConstraint | KnownConstraint, percent: bool) -> None:
    given = {key: limit for key in ("min", "max", "equals") if (limit := getattr(owner, key)) is not None}
    if not given or ("equals" in given and len(given) > 1):
        raise InputError(f"{what} needs a min, a max, both, or equals alone.")
    numbers = {}
    for key, limit in given.items():
        numbers[key] = share(limit) if percent and isinstance(limit, str) else limit
        if not (isinstance(numbers[key], Real) and math.isfinite(numbers[key])):
            forms = 'a finite number or a percentage such as "95%"' if percent else "a finite number"
            raise InputError(f"{what} has {key} = {limit!r}, which is not {forms}.")
        if not isinstance(limit, str):
            object.__setattr__(owner, key, float(limit))
    # Percentages of a negative value swap sides, so those are checked once the value is known.
    absolute = not any(isinstance(limit, str) for limit in given.values())
    if len(given) == 2 and absolute and numbers["min"] > numbers["max"]:
        raise InputError(f"{what} has its limits reversed: min {given['min']} is above max {given['max']}.")


def members(response: str, known: Collection[str]) -> list[str]:
    """The recorded names of a response: itself, or its elements if it is an array."""
    if response in known:
        return [response]
    names: list[str] = []
    while (name := f"{response}[{len(names)}]") in known:
        names.append(name)
    return names


def whole(response: str) -> str:
    """The name of the array that `response` is an element of, or else `response`."""
    return _ELEMENT.sub("", response)


@dataclass(frozen=True)
class Formulation:
    variables: tuple[Variable, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...] = ()
    linear_constraints: tuple[LinearConstraint, ...] = ()
    known_constraints: tuple[KnownConstraint, ...] = ()
    _: KW_ONLY
    conditions: tuple[OperatingPoint, ...] = ()
    uncertain: tuple[UncertainInput, ...] = ()
    derived: tuple[Derived, ...] = ()

    def __post_init__(self) -> None:
        if not 1 <= len(self.variables) <= MAX_VARIABLES:
            raise InputError(
                f"[variables] needs from 1 to {MAX_VARIABLES} variables, not {len(self.variables)}."
            )
        for name, count in Counter(variable.name for variable in self.variables).items():
            if count > 1:
                raise InputError(f'[variables] names "{name}" twice.')
        variables = {variable.name: variable for variable in self.variables}
        for constraint in self.linear_constraints:
            place = f'[linear_constraints] "{constraint.name}" names'
            for name in constraint.terms:
                if name not in variables:
                    raise InputError(f'{place} "{name}", which is no variable. {suggestion(name, variables)}')
                if (each := variables[name]).log or each.choices:
                    raise InputError(
                        f'{place} "{name}", but cannot take a log-scaled or categorical variable.'
                    )
                if each.levels or each.when:
                    raise InputError(f'{place} "{name}", but cannot take a variable with levels or when.')
        for known in self.known_constraints:
            known.check_names(variables)
        Conditions(self.variables)  # checks them

    @property
    def objective(self) -> Objective:
        """The first, which is not all there is if there are `several`. It has no name if the study `explores`."""
        return self.objectives[0] if self.objectives else Objective("")

    @property
    def explores(self) -> bool:
        """Whether there is no objective, and a sampling plan only looks at the responses."""
        return not self.objectives

    @property
    def several(self) -> bool:
        return len(self.objectives) > 1

    @property
    def responses(self) -> tuple[str, ...]:
        """Those that the objective and the constraints use."""
        names = [each.response for each in self.objectives] + [each.response for each in self.constraints]
        return tuple(dict.fromkeys(names))

    @cached_property
    def cases(self) -> list[Case]:
        """The simulations that each design takes."""
        return cases(self.conditions, self.uncertain)

    @property
    def relative(self) -> bool:
        """Whether any limit depends on the start design's responses."""
        return any(constraint.relative for constraint in self.constraints)

    def check_responses(self, known: Collection[str]) -> None:
        """Refuses an objective or constraint whose response is not among `known`."""
        returned = list(dict.fromkeys(map(whole, known)))
        for table, entries in (("objective", self.objectives), ("constraints", self.constraints)):
            for name in (entry.response for entry in entries):
                if not members(name, known):
                    hint = response_suggestion(name, returned, "It returns")
                    raise InputError(
                        f'[{table}] names "{name}", which the simulation does not return. {hint}'
                    )
        for each in self.objectives:
            if (size := len(members(each.response, known))) > 1 and each.goal != "least_squares":
                raise InputError(
                    f'[objective] names "{each.response}", which holds {size} numbers. Return one, name elements '
                    f'as "{each.response}[0]", or use least_squares to minimize the sum of their squares.'
                )

    def describe(self) -> dict[str, Any]:
        """As JSON values, for the store."""
        known = tuple(replace(each, function=None) for each in self.known_constraints)
        described = asdict(replace(self, known_constraints=known))
        for variable in described["variables"]:
            if variable["choices"]:
                del variable["min"], variable["max"]
            else:  # JSON has no infinity
                variable |= {key: None for key in ("min", "max") if math.isinf(variable[key])}
        return described

    @classmethod
    def from_description(cls, described: Mapping[str, Any]) -> "Formulation":
        return cls(
            tuple(Variable(**each) for each in described["variables"]),
            tuple(Objective(**each) for each in described["objectives"]),
            tuple(Constraint(**each) for each in described["constraints"]),
            tuple(LinearConstraint(**each) for each in described["linear_constraints"]),
            tuple(KnownConstraint(**each) for each in described.get("known_constraints", ())),
            conditions=tuple(OperatingPoint(**each) for each in described.get("conditions", ())),
            uncertain=tuple(UncertainInput(**each) for each in described.get("uncertain", ())),
            derived=tuple(Derived(**each) for each in described.get("derived", ())),
        )
