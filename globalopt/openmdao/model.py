"""An OpenMDAO problem as a simulation, in the values that its driver sees: scaled, and in the driver's units."""

import weakref
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from openmdao.core.analysis_error import AnalysisError
from openmdao.core.component import Component

from ..errors import SimulationError
from ..problem.variable import Design
from ..simulation.base import Gradients, Simulation, Solution
from . import copying

RECORDED = "recorded."  # the prefix of responses that only a recorder wants


def element_names(name: str, size: int) -> list[str]:
    return [name] if size == 1 else [f"{name}[{index}]" for index in range(size)]


class ModelSimulation(Simulation):
    """In the user's process it runs the user's own problem, and elsewhere a copy."""

    def __init__(self, problem: Any, gradients: bool | None) -> None:
        driver, self._packed = problem.driver, b""
        self._live = weakref.ref(
            problem
        )  # which also keeps the model's changing values out of its fingerprint
        self._code = list(dict.fromkeys(map(type, problem.model.system_iter(include_self=True))))
        self.has_gradients = _has_derivatives(problem) if gradients is None else gradients
        self._scaling = {
            f"{kind} {name}": [
                np.asarray(meta[key]).tolist() for key in ("total_scaler", "total_adder", "units")
            ]
            for kind, table in (("variable", driver._designvars), ("response", driver._responses))
            for name, meta in table.items()
        }
        wanted = driver._filtered_vars_to_record if driver._rec_mgr._recorders else {}
        self._recorded = [
            (kind, name) for kind in ("input", "output", "residual") for name in wanted.get(kind, ())
        ]
        self._first_guess = copying.values_of(problem)
        self._solved: Design | None = None  # the design that the model now holds

    def __getstate__(self) -> dict[str, Any]:
        packed = self._packed or copying.dumps(self._problem)
        kept = {key: value for key, value in vars(self).items() if key not in ("_live", "_copy")}
        return kept | {"_packed": packed, "_solved": None}

    @cached_property
    def _copy(self) -> Any:
        return copying.loads(self._packed)

    @property
    def _problem(self) -> Any:
        return self._copy if self._packed else self._live()

    def identity(self) -> Mapping[str, Any]:
        return {"scaling": self._scaling}

    def evaluate(self, design: Design) -> Solution:
        self.solve(design)
        driver = self._problem.driver
        values = {**driver.get_objective_values(), **driver.get_constraint_values()}
        values |= {
            f"{RECORDED}{kind}.{name}": vector.copy() for kind, name, vector in self._recorded_vectors()
        }
        responses = {
            name: np.ravel(value)[0] if np.size(value) == 1 else np.array(value)
            for name, value in values.items()
        }
        return Solution(responses, state=copying.values_of(self._problem) if self.has_gradients else None)

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        if design != self._solved:
            # Components keep what they need for derivatives as they run, so the values alone would not do.
            self.solve(design, state)
        driver = self._problem.driver
        of, wrt = [*driver._objs, *driver._cons], list(driver._designvars)
        totals = driver._compute_totals(of=of, wrt=wrt, return_format="dict")
        rows = {name: np.hstack([totals[name][each] for each in wrt]) for name in of}
        return {name: row[0] if len(row) == 1 else row for name, row in rows.items()}

    def solve(self, design: Design, state: Any = None) -> None:
        """From `state`, or else from the last solution, as OpenMDAO's solvers do, but never from a failed one."""
        problem, driver = self._problem, self._problem.driver
        if state is not None or self._solved is None:
            copying.restore(problem, state or self._first_guess)
        self._solved = None
        driver._vectors["design_var"].set_data(np.array(list(design.values()), float), driver_scaling=True)
        driver._set_design_vars(driver_scaling=True)
        try:
            driver._run_solve_nonlinear()
        except AnalysisError as error:
            raise SimulationError(str(error)) from None
        if np.isfinite(problem.model._outputs.asarray()).all():
            self._solved = dict(design)

    def holds(self, design: Design) -> bool:
        return self._solved == design

    def show(self, design: Design, responses: Mapping[str, float]) -> None:
        """Puts what a recorder wants of an evaluation into the model, if that ran elsewhere."""
        if not self.holds(design):
            self._solved = None
            for kind, name, vector in self._recorded_vectors():
                names = element_names(f"{RECORDED}{kind}.{name}", vector.size)
                vector[:] = [responses.get(each, np.nan) for each in names]

    def _recorded_vectors(self) -> Iterator[tuple[str, str, Any]]:
        for kind, name in self._recorded:
            if (vectors := getattr(self._problem.model, f"_{kind}s"))._contains_abs(name):
                yield kind, name, vectors._abs_get_val(name, flat=True)


def _has_derivatives(problem: Any) -> bool:
    """OpenMDAO takes a partial derivative that nobody declared for zero, which would pass for an optimum."""
    if not problem._metadata["use_derivatives"]:
        return False
    return _is_differentiated(problem.model, problem.model._iterated_components)


def _is_differentiated(system: Any, relevant: Container[str]) -> bool:
    if not isinstance(system, Component):
        return bool(system._owns_approx_jac) or all(
            _is_differentiated(each, relevant) for each in system._subsystems_myproc
        )
    if (
        system.matrix_free
        or not system._var_abs2meta["input"]
        or (relevant and system.pathname not in relevant)
    ):
        return True
    return any(wrt in system._var_abs2meta["input"] for _, wrt in system._subjacs_info)
