"""A simulation together with what is wanted of it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

from ..errors import InputError, suggestion
from ..problem.derived import Derived
from ..problem.formulation import (
    Constraint,
    Formulation,
    Goal,
    KnownConstraint,
    LinearConstraint,
    objectives_of,
    whole,
)
from ..problem.operating import OperatingPoint, UncertainInput, cases
from ..problem.variable import Variable
from .base import Simulation
from .composition import Composition
from .variants import Source, Variants, bound, read_fidelities, stand_in

Entry = TypeVar("Entry", Variable, Constraint, LinearConstraint, KnownConstraint, UncertainInput)


class Problem:
    """What to optimize: a simulation with its variables, objective and constraints.

    Parameters
    ----------
    simulation : Simulation or callable
        A function maps `{variable: value}` to `{response: value}`.
    variables : iterable of Variable, or mapping
        A mapping gives each name its bounds, or a table as in a study file. By default the simulation's own.
    minimize, maximize : str or list of str
        The objectives' responses. With two to five in all, the study looks for their Pareto front. With none,
        a sampling plan explores the responses.
    least_squares : str
        In place of those: an array response, whose sum of squares is minimized.
    constraints : iterable of Constraint, or mapping, optional
        Limits on responses, such as `{"cl": {"min": 0.5}}`.
    linear_constraints : iterable of LinearConstraint, or mapping, optional
        Limits on the variables, which every simulated design keeps.
    known_constraints : mapping, optional
        Nonlinear limits on the variables, which every simulated design keeps too. Each has an `expression` or a
        cheap `function` of the design, as in `{"wall": {"expression": "outer**2 - inner**2", "min": 4}}`.
    gradient : callable or bool, optional
        With a function: a second one that returns `{response: {variable: derivative}}`, or True if the first
        returns the pair of both.
    cores : int, optional
        How many cores one evaluation claims.
    noisy : bool, optional
        Whether the responses have noise. By default one repeat of a design finds out, if the results scatter.
    conditions : mapping, optional
        Operating points, as in `{"cruise": {"mach": 0.78}}`. Each design is simulated at each, with these further
        inputs, or these settings of a solver. The responses are then named as "cruise.cd".
    uncertain : mapping, optional
        Inputs or settings that scatter, as in `{"alpha": {"normal": [2.0, 0.3]}}`, or `uniform` with the least and
        the greatest value. They give responses such as "mean(cd)" and "std(cd)".
    derived : mapping, optional
        Further responses, each an expression of variables and responses, as in `{"glide": "cl / cd"}`.
    fidelities : mapping, optional
        Cheaper stand-ins, as in `{"coarse": {"simulation": rough, "cost": 0.1}}`. `cost` is a share of a true
        simulation, and is measured if left out. Each may have a `gradient`, a `timeout` and `cores`. For a solver,
        other keys replace its settings.

    Examples
    --------
    >>> from globalopt import Study
    >>> def can(design):
    ...     radius, height = design["radius"], design["height"]
    ...     return {"area": 2 * radius * (radius + height), "volume": radius**2 * height}
    >>> variables = {"radius": (0.5, 3), "height": (0.5, 3)}
    >>> problem = Problem(can, variables, minimize="area", constraints={"volume": {"min": 2}})
    >>> round(Study(problem, method="sqp", budget=60).run().best.objective, 2)
    6.0
    """

    def __init__(
        self,
        simulation: Simulation | Callable[..., Any],
        variables: Iterable[Variable] | Mapping[str, Any] = (),
        *,
        minimize: str | Sequence[str] | None = None,
        maximize: str | Sequence[str] | None = None,
        least_squares: str | None = None,
        constraints: Iterable[Constraint] | Mapping[str, Any] = (),
        linear_constraints: Iterable[LinearConstraint] | Mapping[str, Any] = (),
        known_constraints: Mapping[str, Any] | None = None,
        gradient: Callable[..., Any] | bool | None = None,
        cores: int | None = None,
        noisy: bool | None = None,
        conditions: Mapping[str, Mapping[str, Any]] | None = None,
        uncertain: Mapping[str, Mapping[str, Any]] | None = None,
        derived: Mapping[str, str] | None = None,
        fidelities: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        source = Source.of(simulation, gradient)
        points = tuple(OperatingPoint(*each) for each in _table("conditions", conditions).items())
        inputs = _entries(UncertainInput, "uncertain", _table("uncertain", uncertain))
        built = source.for_cases(cases(points, inputs))
        simulation = next(iter(built.values()))
        goals: dict[Goal, Any] = {"minimize": minimize, "maximize": maximize, "least_squares": least_squares}
        self.formulation = Formulation(
            _variables(variables, simulation),
            objectives_of(goals),
            _entries(Constraint, "constraints", constraints),
            _entries(LinearConstraint, "linear_constraints", linear_constraints),
            _known_constraints(known_constraints or {}),
            conditions=points,
            uncertain=inputs,
            derived=tuple(Derived(*each) for each in _table("derived", derived).items()),
        )
        self._composition = Composition(
            self.formulation, simulation.responses or (), not source.takes_settings
        )
        self._variants = {"": bound(built, self.formulation, self._composition)}
        self.simulation = simulation = next(iter(self._variants[""].values()))
        if not (noisy is None or isinstance(noisy, bool)):
            raise InputError(f"noisy must be True, False, or None to have it found out, not {noisy!r}.")
        self.noisy = noisy
        if cores is not None:
            if isinstance(cores, bool) or not isinstance(cores, int) or cores < 1:
                raise InputError(f"cores must be a whole number from 1 up, not {cores!r}.")
            for each in self._variants[""].values():
                each.cores = cores
        self._fidelities = read_fidelities(_table("fidelities", fidelities), source, gradient)
        for name, fidelity in self._fidelities.items():
            self._variants[name] = stand_in(name, fidelity, simulation, self.formulation, self._composition)
        if simulation.responses is not None and self._composition.plain:
            declared = simulation.responses
            elements = [name for name in self.formulation.responses if whole(name) in declared]
            self.formulation.check_responses([*declared, *elements])

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.formulation.variables

    @property
    def _runnable(self) -> Simulation:
        """What the workers get."""
        if not (self._fidelities or self._composition.splits):
            return self.simulation
        return Variants(self._variants, any(each.timeout for each in self._fidelities.values()))

    def _has_gradients(self, fidelity: str) -> bool:
        return (next(iter(self._variants[fidelity].values())) if fidelity else self.simulation).has_gradients

    def _describe_fidelities(self) -> dict[str, dict[str, Any]]:
        """For the store."""
        return {
            name: {"cost": each.cost, "identity": first.identity(), "strict": first.strict_identity}
            for name, each in self._fidelities.items()
            for first in list(self._variants[name].values())[:1]
        }


def _table(name: str, given: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if not (given is None or isinstance(given, Mapping)):
        raise InputError(f"{name} must be a dictionary by name, not {repr(given)[:80]}.")
    return given or {}


def _variables(given: Iterable[Variable] | Mapping[str, Any], simulation: Simulation) -> tuple[Variable, ...]:
    """The user's variables, or the simulation's own with the user's changes."""
    own = {variable.name: variable for variable in simulation.variables}
    if not own:
        return _entries(Variable, "variables", given)
    given = given if isinstance(given, Mapping) else {variable.name: variable for variable in given}
    for name, change in given.items():
        if name not in own:
            raise InputError(
                f'[variables] names "{name}", which the solver lacks. {suggestion(name, own, "It has")}'
            )
        own[name] = _entry(Variable, "variables", name, _changed(own[name], change))
    return tuple(own.values())


def _known_constraints(given: Mapping[str, Any]) -> tuple[KnownConstraint, ...]:
    form = 'a table such as { expression = "a * b", max = 4 }'
    if not isinstance(given, Mapping):
        raise InputError(f"known_constraints must be a dictionary that gives each name {form}.")
    for name, entry in given.items():
        if (
            not isinstance(entry, Mapping)
            or not _entry(KnownConstraint, "known_constraints", name, entry).can_be_evaluated
        ):
            raise InputError(f'[known_constraints] "{name}" needs {form}.')
    return _entries(KnownConstraint, "known_constraints", given)


def _changed(variable: Variable, change: Any) -> Any:
    table = _as_table(change)
    if not isinstance(table, Mapping) or table.keys() & {"choices", "levels"}:
        return table
    merged = {field.name: getattr(variable, field.name) for field in fields(variable)[1:]} | dict(table)
    numbers = [merged[key] for key in ("min", "start", "max")]
    if "start" not in table and all(isinstance(number, int | float) for number in numbers):
        merged["start"] = sorted(numbers)[1]  # the solver's start, brought within the new bounds
        if merged["step"] is not None:
            merged["start"] = _entry(Variable, "variables", variable.name, merged | {"start": None}).nearest(
                merged["start"]
            )
    return merged


def _as_table(entry: Any) -> Any:
    if isinstance(entry, list | tuple) and len(entry) == 2:
        return {"min": entry[0], "max": entry[1]}
    return entry


def _entries(kind: type[Entry], table: str, given: Iterable[Entry] | Mapping[str, Any]) -> tuple[Entry, ...]:
    if isinstance(given, Mapping):
        return tuple(_entry(kind, table, name, entry) for name, entry in given.items())
    entries = (given,) if isinstance(given, kind) else tuple(given)
    if not all(isinstance(entry, kind) for entry in entries):
        raise InputError(f"{table} must be a dictionary by name, or a list of globalopt.{kind.__name__}.")
    return entries


def _entry(kind: type[Entry], table: str, name: str, entry: Any) -> Entry:
    if isinstance(entry, kind):
        return entry
    keys = [field.name for field in fields(kind)[1:]]
    entry, pair = (_as_table(entry), "[min, max], or ") if "min" in keys else (entry, "")
    if not isinstance(entry, Mapping):
        raise InputError(f'[{table}] "{name}" is {entry!r}. Give {pair}a table of: {", ".join(keys)}.')
    for key in entry:
        if key not in keys:
            raise InputError(
                f'[{table}] "{name}" has no key "{key}". {suggestion(key, keys, "Its keys are")}'
            )
    if "terms" in keys and not isinstance(entry.get("terms"), Mapping):
        raise InputError(f'[{table}] "{name}" needs terms, a table of variables and their coefficients.')
    try:
        return kind(name, **entry)
    except InputError as error:
        raise InputError(f"[{table}] {error}") from None
