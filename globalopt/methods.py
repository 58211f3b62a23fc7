"""Method names, and how a name and its options become a strategy."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any, TypeAlias, get_type_hints

from .errors import InputError, suggestion
from .strategy.base import Strategy, Task
from .strategy.windowed import Coverage

Factory: TypeAlias = Callable[[Task], Strategy]

# Named by text so that only the method in use is imported.
SEARCHES = {
    "ga": "search.genetic:GeneticSearch",
    "pso": "search.swarm:ParticleSwarm",
    "de": "search.evolution:DifferentialEvolution",
    "annealing": "search.annealing:SimulatedAnnealing",
    "aco": "search.colony:AntColony",
    "cmaes": "search.cma:CovarianceAdaptation",
    "ego": "search.ego:ExpectedImprovement",
    "lhs": "search.plans:LatinHypercube",
    "sobol": "search.plans:Sobol",
    "hammersley": "search.plans:Hammersley",
    "orthogonal-array": "search.plans:OrthogonalArray",
    "factorial": "search.plans:Factorial",
    "central-composite": "search.plans:CentralComposite",
    "d-optimal": "search.plans:DOptimal",
}
REFINERS = {
    "sqp": "refine.gradient.sqp:SQP",
    "bfgs": "refine.gradient.bfgs:BFGS",
    "fdipa": "refine.gradient.feasible.fdipa:FDIPA",
    "trust": "refine.trust.refiner:TrustRegion",
    "steepest-descent": "refine.gradient.conjugate:SteepestDescent",
    "fletcher-reeves": "refine.gradient.conjugate:FletcherReeves",
    "polak-ribiere": "refine.gradient.conjugate:PolakRibiere",
    "newton": "refine.gradient.newton:Newton",
    "newton-gmres": "refine.gradient.newton:NewtonGMRES",
    "powell": "refine.gradient.powell:Powell",
    "gauss-newton": "refine.gradient.least_squares:GaussNewton",
    "gmres": "refine.gradient.least_squares:ResidualGMRES",
    "zoutendijk": "refine.gradient.feasible.zoutendijk:Zoutendijk",
    "mma": "refine.gradient.mma:MMA",
}
# Refiners that run inside a simulation with a state model.
IN_SOLVER = {
    "pff": "refine.in_solver:PFF",
    "pfp": "refine.in_solver:PFP",
    "cbips": "refine.in_solver:CBIPS",
    "cbipm": "refine.in_solver:CBIPM",
    "cbipc": "refine.in_solver:CBIPC",
    "one-shot": "refine.in_solver:OneShot",
}
# The forms that methods take for several objectives. The plans serve as they are, and no other method does.
PARETO = {
    "auto": "hybrid.pareto.auto:ParetoAuto",
    "ego": "search.pareto.improvement:HypervolumeImprovement",
    "ga": "search.pareto.populations:ParetoGenetic",
    "pso": "search.pareto.populations:ParetoSwarm",
}
WITH_FIDELITIES = ("auto", "ego", "sqp", "trust")
_PLANS = "search.plans:"
_AUTO = "hybrid.auto:Auto"
_HYBRID = "hybrid.handoff:Hybrid"  # built as Hybrid(task, search, refiner, **options), from two factories


def resolve(
    method: str, options: Mapping[str, Any] | None = None, in_solver: bool = False, several: bool = False
) -> Factory:
    """Checks a method's name and options, and returns what builds it for a task.

    In a hybrid an option goes to each part that knows it. `in_solver` says that the simulation can run `IN_SOLVER`,
    and `several` that there is more than one objective.
    """
    paths = _pareto_paths(method) if several else _paths(method)
    if not in_solver and paths[-1] in IN_SOLVER.values():
        raise InputError(
            f'method "{method}" needs the equations of the simulation: a state model, or an airfoil solver with '
            "at most 10 flight conditions and none of the keys adapt, estimate_error and time_steps. "
            "The study may have no [conditions], [uncertain] or [derived] table. "
            "This simulation gives only responses, "
            'so choose a refiner such as "sqp".'
        )
    parts = [_load(path) for path in paths]
    options = options or {}
    known = [_option_types(part) for part in parts]
    for name in options:
        if not any(name in types for types in known):
            names = sorted({option for types in known for option in types})
            scope = " with several objectives" * several
            raise InputError(
                f'method "{method}" has no option "{name}"{scope}. {suggestion(name, names, "It has")}'
            )
    factories: list[Callable[..., Strategy]] = [
        partial(
            part, **{name: _checked(name, options[name], types[name]) for name in options if name in types}
        )
        for part, types in zip(parts, known, strict=True)
    ]
    if len(factories) == 1:
        return factories[0]
    hybrid, search, refiner = factories

    def build(task: Task) -> Strategy:
        refiner(task)  # one that cannot take the task says so before any simulation
        return hybrid(task, search, refiner)

    return build


def coverage(method: str) -> Coverage:
    """Searches cover the bounds. Refiners trust the start, and those with derivatives find their own step length."""
    first = _paths(method)[0]
    if first == _AUTO:
        return "narrow, then bounds"
    if first == REFINERS["trust"] or first in IN_SOLVER.values():
        return "narrow"
    return "wide" if first in REFINERS.values() else "bounds"


def watched(method: str, build: Factory, noisy: bool | None, task: Task) -> Strategy:
    """The strategy with the watch for noise, unless it is a fixed plan or the simulation is said to be exact.

    Where the task has stand-ins, they lead it.
    """
    if task.fidelities:
        from .hybrid.fidelity.strategy import MultiFidelity

        search = None if _paths(method)[0] in REFINERS.values() else build
        return MultiFidelity(task, partial(watched, method, build, noisy), search)
    paths, strategy = _paths(method), build(task)
    if noisy is False or paths[0].startswith(_PLANS) or paths[-1] in IN_SOLVER.values():
        return strategy
    if noisy is None and task.space.size <= task.budget:  # a repeat must not cost it a design
        return strategy
    if task.objectives > 1:
        from .hybrid.pareto.noise import FrontNoiseWatch

        return FrontNoiseWatch(task, strategy)
    from .hybrid.noise import NoiseWatch

    return NoiseWatch(task, strategy, takes_over=paths == [_AUTO] and not task.gradients)


def takes_fidelities(method: str) -> bool:
    """Whether it can use cheaper stand-ins. Any other method runs the true simulation alone."""
    return _paths(method) in [_paths(name) for name in WITH_FIDELITIES]


def is_plan(method: str) -> bool:
    return _paths(method)[0].startswith(_PLANS)


def option_names(method: str) -> list[str]:
    return [name for path in _paths(method) for name in _option_types(_load(path))]


def _paths(method: str) -> list[str]:
    names = [name.strip() for name in str(method).lower().split("+")]
    if len(names) == 1:
        return [_look_up(names[0], {"auto": _AUTO, **SEARCHES, **REFINERS, **IN_SOLVER}, "method")]
    if len(names) > 2:
        raise InputError(f'method "{method}" has more than two parts. A hybrid is GLOBAL+LOCAL, as "ga+sqp".')
    place = f'in method "{method}", the'
    search = _look_up(names[0], SEARCHES, f"{place} global search")
    return [_HYBRID, search, _look_up(names[1], REFINERS | IN_SOLVER, f"{place} local refiner")]


def _pareto_paths(method: str) -> list[str]:
    if (paths := _paths(method))[0].startswith(_PLANS) and len(paths) == 1:
        return paths
    if (name := str(method).lower().strip()) not in PARETO:
        names = ", ".join(f'"{each}"' for each in PARETO)
        raise InputError(
            f'method "{method}" takes a single objective. For several, use {names} or a sampling plan.'
        )
    return [PARETO[name]]


def _look_up(name: str, table: Mapping[str, str], what: str) -> str:
    if name not in table:
        raise InputError(f'{what} "{name}" is unknown. {suggestion(name, table)}')
    return table[name]


def _load(path: str) -> type[Strategy]:
    module, name = path.split(":")
    found: type[Strategy] = getattr(import_module(f".{module}", __package__), name)
    return found


def _option_types(part: type[Strategy]) -> dict[str, Any]:
    hints = get_type_hints(part.__init__, include_extras=True)
    parameters = inspect.signature(part.__init__).parameters.values()
    return {each.name: hints[each.name] for each in parameters if each.kind is each.KEYWORD_ONLY}


def _checked(name: str, value: Any, annotation: Any) -> Any:
    from pydantic import ConfigDict, TypeAdapter, ValidationError

    try:
        return TypeAdapter(annotation, config=ConfigDict(arbitrary_types_allowed=True)).validate_python(value)
    except ValidationError as error:
        raise InputError(f'option "{name}" cannot be {value!r}. {error.errors()[0]["msg"]}.') from None
