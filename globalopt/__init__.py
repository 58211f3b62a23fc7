"""Parallel global and local optimization of designs that are expensive to simulate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .lazy import import_on_use

if TYPE_CHECKING:
    from .errors import InputError, SimulationError, StudyError
    from .interfaces.checking import check
    from .interfaces.optimizer import Optimizer, Trial
    from .interfaces.scipy_interface import minimize
    from .problem.formulation import Constraint, LinearConstraint
    from .problem.variable import Variable
    from .results.evaluation import Evaluation, LocalOptimum
    from .results.pictures import Curve, Field
    from .results.result import Result
    from .run.loop import Progress
    from .run.study import Study
    from .simulation.base import Simulation, Solution
    from .simulation.command.simulation import Command
    from .simulation.problem import Problem
    from .store.reader import load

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


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


import_on_use(globals())
