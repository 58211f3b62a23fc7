"""Parallel global and local optimization of designs that are expensive to simulate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .checking import check
    from .errors import InputError, SimulationError, StudyError
    from .evaluation import Evaluation, LocalOptimum
    from .formulation import Constraint, LinearConstraint
    from .loop import Progress
    from .optimizer import Optimizer, Trial
    from .pictures import Curve, Field
    from .problem import Problem
    from .result import Result
    from .scipy_interface import minimize
    from .simulation.base import Simulation, Solution
    from .simulation.command.simulation import Command
    from .store.reader import load
    from .study import Study
    from .variable import Variable

__all__ = [
    "Command",
    "Constraint",
    "Curve",
    "Evaluation",
    "Field",
    "InputError",
    "LinearConstraint",
    "LocalOptimum",
    "Optimizer",
    "Problem",
    "Progress",
    "Result",
    "Simulation",
    "SimulationError",
    "Solution",
    "Study",
    "StudyError",
    "Trial",
    "Variable",
    "check",
    "load",
    "minimize",
]

# Imported on first use: every worker process imports this package, and needs little of it.
_HOMES = {
    "checking": ("check",),
    "errors": ("InputError", "SimulationError", "StudyError"),
    "evaluation": ("Evaluation", "LocalOptimum"),
    "formulation": ("Constraint", "LinearConstraint"),
    "loop": ("Progress",),
    "optimizer": ("Optimizer", "Trial"),
    "pictures": ("Curve", "Field"),
    "problem": ("Problem",),
    "result": ("Result",),
    "scipy_interface": ("minimize",),
    "simulation.base": ("Simulation", "Solution"),
    "simulation.command.simulation": ("Command",),
    "store.reader": ("load",),
    "study": ("Study",),
    "variable": ("Variable",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
