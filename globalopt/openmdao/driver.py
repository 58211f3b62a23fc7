"""The driver: turns an OpenMDAO problem into a study, and the study's result into the problem's state."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from openmdao.core import driver as base

from ..errors import InputError, suggestion
from ..problem.formulation import Constraint
from ..problem.variable import Variable
from ..results.result import Result
from ..run.loop import Progress
from ..run.study import Study
from ..simulation.problem import Problem
from ..store.reader import read_folder
from ..store.sqlite.database import FILE_NAME
from .model import ModelSimulation, element_names

logger = logging.getLogger(__name__)

_KEYWORDS = [each.name for each in fields(Study)[1:] if each.init]
_UNBOUNDED = 1e30  # OpenMDAO's mark for no bound
_SUPPORTED = (
    "optimization",
    "inequality_constraints",
    "equality_constraints",
    "two_sided_constraints",
    "multiple_objectives",
)


class Driver(base.Driver):  # type: ignore[misc]
    """Optimizes an OpenMDAO model, with its own derivatives, scaling and recorders.

    Parameters
    ----------
    gradients : bool, optional
        Whether to use the model's total derivatives. By default it does if every component declares partials.
    noisy : bool, optional
        As for `globalopt.Problem`.
    **keywords
        Those of `globalopt.Study`, such as `budget`, `method`, `seed`, `workers` and `store`, and OpenMDAO's
        options of a driver. All are entries of `options` too.

    Attributes
    ----------
    study_result : globalopt.Result or None
        Of the last run, in the driver's scaling.

    Examples
    --------
    >>> import openmdao.api as om
    >>> problem = om.Problem(driver=Driver(budget=30, seed=0), reports=False)
    >>> _ = problem.model.add_subsystem("bowl", om.ExecComp("f = (x - 1) ** 2"), promotes=["*"])
    >>> problem.model.add_design_var("x", lower=-5, upper=5)
    >>> problem.model.add_objective("f")
    >>> _ = problem.setup()
    >>> problem.run_driver().success, round(float(problem.get_val("x")[0]), 4)
    (True, 1.0)
    """

    def __init__(self, *, gradients: bool | None = None, noisy: bool | None = None, **keywords: Any) -> None:
        super().__init__()
        for name, value in {"gradients": gradients, "noisy": noisy, **keywords}.items():
            if name not in self.options:
                raise InputError(
                    f'Driver has no keyword "{name}". {suggestion(name, self.options, "It has")}'
                )
            self.options[name] = value
        for name in _SUPPORTED:
            self.supports[name] = True
        for name in ("integer_design_vars", "distributed_design_vars"):
            self.supports[name] = False
        self.study_result: Result | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A worker's copy only scales and differentiates, and a client or an executor would not pickle."""
        bare = type(self)()
        return vars(self) | {"options": bare.options, "study_result": None}

    def _declare_options(self) -> None:
        for name in (*_KEYWORDS, "gradients", "noisy"):
            self.options.declare(
                name, default=None, recordable=name != "workers", desc="See globalopt.Study."
            )

    def _get_name(self) -> str:
        return "globalopt"

    def run(self) -> bool:
        """Runs the study, and leaves the model solved at the best design. `Problem.run_driver` calls it.

        Returns
        -------
        bool
            True if no feasible design was found.
        """
        self.result.reset()
        self.iter_count, self._total_jac = 0, None
        self._check_for_missing_objective()
        if self._problem().comm.size > 1:
            raise InputError(
                'The model is spread over several MPI ranks. With workers="mpi", give each rank its own: '
                "om.Problem(comm=MPI.COMM_SELF)."
            )
        model = ModelSimulation(self._problem(), self.options["gradients"])
        # Threads would all set and solve the one model, so each gets a copy in a process of its own.
        model.supervised = isinstance(self.options["workers"], ThreadPoolExecutor)
        if not model.has_gradients and self.options["gradients"] is None:
            logger.info("A component declares no partial derivatives, so the search uses none.")
        problem = Problem(
            model,
            self._variables(),
            minimize=list(self._objs),
            constraints=list(self._constraints()),
            noisy=self.options["noisy"],
        )
        keywords = {name: self.options[name] for name in _KEYWORDS if self.options[name] is not None}
        self.study_result = result = Study(problem, **keywords).run(
            lambda progress: self._record(model, progress)
        )
        if result.best:
            if not model.holds(result.best.variables):
                model.solve(result.best.variables)
            self._record_model()  # as with other drivers, the last case is the optimum
        return not result.success

    def _record(self, model: ModelSimulation, progress: Progress) -> None:
        if not (latest := progress.latest).failed:
            model.show(latest.variables, latest.responses)
            self._record_model()

    def _record_model(self) -> None:
        with base.RecordingDebugging(self._get_name(), self.iter_count, self):
            self.iter_count += 1

    def _variables(self) -> list[Variable]:
        bounds, values = self._autoscaler.get_bounds_scaling("design_var"), self.get_design_var_values()
        variables = []
        for name, value in values.items():
            starts = np.ravel(value).tolist()
            limits = _limits(bounds[name], self._designvars[name], len(starts))
            for element, start, (low, high, _) in zip(
                element_names(name, len(starts)), starts, limits, strict=True
            ):
                low, high = (-np.inf if low is None else low), (np.inf if high is None else high)
                variables.append(Variable(element, low, high, start=min(max(start, low), high)))
        return self._with_stored_starts(variables)

    def _with_stored_starts(self, variables: list[Variable]) -> list[Variable]:
        """A run leaves the model at its best design, and a second one must still resume the first."""
        if (store := self.options["store"]) is None or not (Path(store) / FILE_NAME).exists():
            return variables
        stored = {each.name: each for each in read_folder(Path(store)).ledger.formulation.variables}
        return [
            old if (old := stored.get(each.name)) and (old.min, old.max) == (each.min, each.max) else each
            for each in variables
        ]

    def _constraints(self) -> Iterator[Constraint]:
        bounds = self._autoscaler.get_bounds_scaling("constraint")
        for name, meta in self._cons.items():
            limits = _limits(bounds[name], meta, meta["size"])
            for element, (low, high, equal) in zip(element_names(name, len(limits)), limits, strict=True):
                if equal is not None:
                    yield Constraint(element, equals=equal)
                elif (low, high) != (None, None):
                    yield Constraint(element, min=low, max=high)


def _limits(bounds: Any, meta: dict[str, Any], size: int) -> list[tuple[float | None, ...]]:
    """The lower, upper and equal value of each element, or None."""

    def column(given: Any) -> list[float | None]:
        values = np.broadcast_to(np.nan if given is None else np.ravel(given), size).tolist()
        return [each if abs(each) < _UNBOUNDED else None for each in values]

    limits: list[tuple[float | None, ...]] = []
    scaled = map(column, (bounds.lower, bounds.upper, bounds.equals, meta["total_scaler"], meta["lower"]))
    for low, high, equal, scaler, unscaled_low in zip(*scaled, strict=True):
        # A negative scaler makes a lower bound an upper one, which OpenMDAO leaves to the optimizer.
        if low is not None and high is not None:
            low, high = sorted((low, high))
        elif (scaler or 1) < 0 and (low is None) == (unscaled_low is None):
            low, high = high, low
        limits.append((low, high, equal))
    return limits
