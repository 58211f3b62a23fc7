"""A simulation at each of its fidelities and conditions, as the one object that a worker gets."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

from ..errors import InputError, suggestion
from ..problem.formulation import Constraint, Formulation, whole
from ..problem.operating import Case, check_name
from ..problem.variable import Design, Variable
from ..tables.durations import duration
from .base import Simulation, Solution
from .composition import Composition
from .function import FunctionSimulation

MAX_FIDELITIES = 10
MAX_BUILT = 500  # a solver is set up once for each condition


class Source(NamedTuple):
    """Makes a simulation. A solver `takes_settings`; for anything else conditions are further inputs."""

    build: Callable[[Mapping[str, Any]], Simulation]
    takes_settings: bool = False

    @classmethod
    def of(cls, given: Any, gradient: Callable[..., Any] | bool | None = None) -> "Source":
        if isinstance(given, Source):
            return given
        if not isinstance(given, Simulation):
            given = FunctionSimulation(given, gradient)
        elif gradient:
            raise InputError("gradient goes with a function. A Simulation has its own differentiate method.")
        if (settings := given._keywords) is None:
            return cls(lambda changes: given)
        return cls(lambda changes: type(given)(**{**settings, **changes}) if changes else given, True)

    def for_cases(self, cases: Sequence[Case]) -> dict[str, Simulation]:
        if not self.takes_settings:
            return dict.fromkeys((case.name for case in cases), self.build({}))
        if len(cases) > MAX_BUILT:
            raise InputError(f"[conditions] gives {len(cases)} conditions. A solver takes up to {MAX_BUILT}.")
        built = {}
        for case in cases:
            with _under(f"conditions.{case.point}" if case.point else "uncertain", case.inputs):
                built[case.name] = self.build(case.inputs)
        return built


@dataclass(frozen=True)
class Fidelity:
    """A cheaper stand-in for the true simulation. `cost` is a share of that one's, or None to measure it."""

    source: Source
    cost: float | None = None
    timeout: float | None = None
    cores: int | None = None


def read_fidelities(given: Any, truth: Source, gradient: object) -> dict[str, Fidelity]:
    if not isinstance(given, Mapping) or len(given) > MAX_FIDELITIES:
        raise InputError(f"[fidelities] must be a table of up to {MAX_FIDELITIES} stand-ins, by name.")
    fidelities = {}
    for name, table in given.items():
        check_name("fidelities", name)
        if not isinstance(table, Mapping):
            raise InputError(
                f'[fidelities] "{name}" is {repr(table)[:80]}, not a table. Give each stand-in a name and its own '
                'table, as [fidelities.coarse], or in Python {"coarse": {"simulation": rough, "cost": 0.1}}.'
            )
        with _under(f"fidelities.{name}"):
            fidelities[name] = _fidelity(dict(table), truth, gradient)
    return fidelities


def _fidelity(table: dict[str, Any], truth: Source, true_gradient: object) -> Fidelity:
    cost, timeout, cores = (table.pop(key, None) for key in ("cost", "timeout", "cores"))
    timeout = duration("timeout", timeout)
    if cost is not None and (isinstance(cost, bool) or not (isinstance(cost, Real) and 0 < float(cost) <= 1)):
        raise InputError(
            f"has cost = {cost!r}, which is not a share of a true simulation, above 0 and up to 1."
        )
    if cores is not None and not (type(cores) is int and cores >= 1):
        raise InputError(f"has cores = {cores!r}, which is not a whole number from 1 up.")
    source = truth
    if "simulation" in table:
        simulation = table.pop("simulation")
        paired = true_gradient is True and not isinstance(simulation, Simulation | Source)
        source = Source.of(simulation, table.pop("gradient", paired))
    elif not table:
        raise InputError("is the same as the true simulation. Give it a simulation or settings of its own.")
    if table and not source.takes_settings:
        key, known = str(next(iter(table))), ("simulation", "gradient", "cost", "timeout", "cores")
        variables = " A stand-in has the true simulation's variables." * (key == "variables")
        raise InputError(f'has no key "{key}".{variables} {suggestion(key, known, "Its keys are")}')
    changed = Source(lambda changes: source.build({**table, **changes}), source.takes_settings)
    return Fidelity(changed, None if cost is None else float(cost), timeout, cores)


class Variants(Simulation):
    """`perform` runs the one that its job names. `simulations` are by fidelity, then by condition."""

    def __init__(self, simulations: Mapping[str, Mapping[str, Simulation]], timed: bool) -> None:
        self._simulations = simulations
        every = [each for by_case in simulations.values() for each in by_case.values()]
        self.supervised = timed or any(each.supervised for each in every)
        self.cores = max((each.cores for each in every if each.cores), default=None)

    def _variant(self, fidelity: str, condition: str) -> Simulation:
        by_case = self._simulations[fidelity]
        return by_case.get(condition) or next(iter(by_case.values()))

    def evaluate(self, design: Design) -> Solution:
        return self._variant("", "").evaluate(design)


def bound(
    built: Mapping[str, Simulation], formulation: Formulation, composition: Composition
) -> dict[str, Simulation]:
    """Each condition's simulation, adapted to what it alone is given and must return."""
    if composition.splits:
        same_variables(built.values(), next(iter(built.values())).variables, "[conditions] gives the solver")
    if not composition.plain:
        sources = composition.sources(formulation.responses).values()
        formulation = _asking_for(formulation, [name for names in sources for name in names])
    simulations = {}
    for case in composition.cases.values():
        variables = list(formulation.variables)
        for name, value in case.inputs.items() if composition.as_inputs else ():
            # As a choice, no derivative by it is expected.
            variables.append(
                Variable(name, choices=(value if isinstance(value, int | float) else str(value),))
            )
        given = replace(formulation, variables=tuple(variables)) if composition.splits else formulation
        simulations[case.name] = built[case.name].bound_to(given)
    return simulations


def _asking_for(formulation: Formulation, names: Sequence[str]) -> Formulation:
    """Only the names and their order matter to a simulation. They stay in their roles where they can."""
    names = list(dict.fromkeys(names))
    objectives = tuple(
        replace(each, response=name) for each, name in zip(formulation.objectives, names, strict=False)
    )
    limits = {each.response: each for each in formulation.constraints}
    constraints = tuple(limits.get(name) or Constraint(name, max=0.0) for name in names[len(objectives) :])
    return replace(
        formulation, objectives=objectives, constraints=constraints, conditions=(), uncertain=(), derived=()
    )


def stand_in(
    name: str, fidelity: Fidelity, truth: Simulation, formulation: Formulation, composition: Composition
) -> dict[str, Simulation]:
    """Its simulation at each condition. It must return the objectives, and may lack what constraints use."""
    with _under(f"fidelities.{name}"):
        if composition.splits and fidelity.source.takes_settings == composition.as_inputs:
            raise InputError(
                "must take the conditions as the true simulation does: both solvers, or neither."
            )
        built = fidelity.source.for_cases(formulation.cases)
        first = next(iter(built.values()))
        same_variables([first], formulation.variables if first.variables else (), "has")
        declared = first.responses

        def lacking(name: str) -> list[str]:
            sources = (each for names in composition.sources([name]).values() for each in names)
            return [each for each in sources if declared and not {each, whole(each)} & {*declared}]

        for missing in (each for objective in formulation.objectives for each in lacking(objective.response)):
            raise InputError(
                f'does not return "{missing}". {suggestion(missing, declared or (), "It returns")}'
            )
        kept = tuple(each for each in formulation.constraints if not lacking(each.response))
        simulations = bound(built, replace(formulation, constraints=kept), composition)
    for each in simulations.values():
        each.cores = fidelity.cores or each.cores or truth.cores
    return simulations


def same_variables(simulations: Collection[Simulation], variables: Sequence[Variable], lead: str) -> None:
    names = {each.name for each in variables}
    for simulation in simulations:
        own = {each.name for each in simulation.variables}
        if odd := sorted(own ^ names):
            side = "is its own" if odd[0] in own else "is missing"
            raise InputError(
                f'{lead} other variables than the study has: "{odd[0]}" {side}. All must take the same design.'
            )


@contextmanager
def _under(table: str, keys: Collection[str] = ("",)) -> Iterator[None]:
    """Moves an error to this table, if it names one of the table's keys."""
    try:
        yield
    except InputError as error:
        if not any(key.lower() in str(error).lower() for key in keys):
            raise
        before, found, after = str(error).partition("[simulation] ")
        raise InputError(f"{before}[{table}] {after}" if found else f"[{table}] {error}") from None
