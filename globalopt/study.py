"""A problem, a method, workers and a store, put together."""

import logging
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .backend import Backend, backend_for
from .dispatcher import Dispatcher
from .earlier.sources import Sources, read_earlier, source_paths
from .encoding import Encoding
from .errors import InputError, StudyError
from .evaluation import Evaluation, LocalOptimum
from .formulation import Formulation
from .interrupts import Interrupts
from .loop import Loop, Progress, budget_reason
from .methods import resolve
from .problem import Problem
from .result import Result
from .routines import runs_routines
from .simulation.workspace import workspace
from .store.reader import Contents
from .store.writer import Store
from .strategy import Optimum, Outcome, Strategy, Task

logger = logging.getLogger(__name__)

MAX_BUDGET = 10_000_000


@dataclass(eq=False)
class Study:
    """Optimizes a problem.

    `budget` counts simulations over all resumes, failed ones too. `workers` is None (this process), a number
    (a local Dask cluster), a Dask client, an executor or "mpi". `store` is a folder; the same one again
    resumes. `timeout` is seconds for one evaluation. `options` go to the method. `earlier` names tables or
    other studies' folders, whose evaluations are taken over at no cost to the budget.

    The run stops with an error if the first `max_initial_failures` simulations all fail. `accept_changes`
    resumes although the simulation's code or settings have changed.
    """

    problem: Problem
    _: KW_ONLY
    method: str = "auto"
    budget: int = 200
    workers: Any = None
    seed: int | None = None
    store: str | PathLike[str] | None = None
    timeout: float | None = None
    options: Mapping[str, Any] | None = None
    earlier: Sources = None
    max_initial_failures: int = 10
    accept_changes: bool = False
    _interrupts: Interrupts = field(default_factory=Interrupts, init=False, repr=False)
    _checked: Formulation | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        if isinstance(self.seed, np.random.Generator):
            self.seed = int(self.seed.integers(2**63))
        self._check()

    def _check(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError(f"a Study needs a globalopt.Problem, not {self.problem!r}.")
        self.budget = whole_number("budget", self.budget, 1, MAX_BUDGET)
        self.max_initial_failures = whole_number(
            "max_initial_failures", self.max_initial_failures, 1, MAX_BUDGET
        )
        if self.seed is not None:
            self.seed = whole_number("seed", self.seed, 0, 2**128)
        if self.timeout is not None and not (isinstance(self.timeout, Real) and self.timeout > 0):
            raise InputError(f"timeout must be a number of seconds above zero, not {self.timeout!r}.")
        self.earlier = source_paths(self.earlier)
        self._method = resolve(self.method, self.options, runs_routines(self.problem.simulation))
        if self._checked is not self.problem.formulation:  # finding the start may warn
            self._start, self._checked = Encoding(self.problem.formulation).start(), self.problem.formulation

    def run(self, callback: Callable[[Progress], object] | None = None) -> Result:
        """Runs until the budget is spent, the method is done or Ctrl-C is pressed.

        `callback` is called after each simulation; if it returns True, the study stops as by `stop`.
        """
        self._check()
        backend = backend_for(self.workers)
        return backend.drive(lambda: self._drive(backend, callback))

    def stop(self, reason: str = "stopped on request") -> None:
        """Has `run` start nothing new and return once the running simulations end. Safe from any thread."""
        self._interrupts.stop_reason = reason

    def _drive(self, backend: Backend, callback: Callable[[Progress], object] | None) -> Result:
        folder = None if self.store is None else Path(self.store)
        earlier = read_earlier(self.earlier, self.problem)
        store = Store(folder, self.problem, self.accept_changes)
        reason = None
        try:
            seeds = [self.seed, *(run.settings["seed"] for run in reversed(store.contents.runs))]
            seed = next((seed for seed in seeds if seed is not None), secrets.randbits(63))
            options = {name: repr(value) for name, value in (self.options or {}).items()}
            settings = {"method": self.method, "options": options, "budget": self.budget, "seed": seed}
            store.begin(settings)
            reason = "interrupted"
            optima: Sequence[LocalOptimum] = store.contents.optima
            if not earlier and (converged := _convergence(store.contents, settings)):
                reason = converged
            else:
                reason, optima = self._search(store, backend, seed, callback, earlier)
            ledger = store.contents.ledger
            if ledger.best and not ledger.best.feasible:
                reason = f"infeasible: no design met the constraints; {reason}"
        except Exception as error:
            reason = reason and f"stopped by an error: {str(error).partition(chr(10))[0]}"
            raise
        finally:
            store.close(reason)
        result = Result.of(ledger, optima, reason, self.budget)
        return replace(result, outputs=self._write_outputs(result, folder))

    def _search(
        self,
        store: Store,
        backend: Backend,
        seed: int,
        callback: Callable[[Progress], object] | None,
        earlier: Sequence[Evaluation],
    ) -> tuple[str, Sequence[LocalOptimum]]:
        optima: Sequence[LocalOptimum] = store.contents.optima
        if len(store.contents.ledger.evaluations) >= self.budget:
            return budget_reason(self.budget), optima
        simulation = self.problem.simulation
        loop = None
        with self._interrupts as interrupts, workspace(self.store) as folder:
            dispatcher = Dispatcher(store, backend, interrupts, simulation.has_gradients)
            dispatcher.workspace, ledger = folder, dispatcher.ledger
            if adopted := dispatcher.adopt(earlier):
                logger.info("Starting from %d earlier evaluations.", adopted)
            self._queue_start(dispatcher)
            try:
                backend.start(simulation, self.timeout)
                strategy = self._strategy(store, max(backend.full_capacity, 1), seed)
                loop = Loop(
                    strategy, dispatcher, backend, store, self.budget, self.max_initial_failures, callback
                )
                loop.tidy = lambda in_use: simulation.tidy(folder, ledger.evaluations, ledger.best, in_use)
                reason = loop.run()
            except KeyboardInterrupt:
                reason = "interrupted"
            finally:
                try:
                    dispatcher.close()
                finally:
                    backend.close()
        if loop is not None:
            optima = loop.optima()
            store.save_optima(optima)
        if store.fault:
            raise StudyError(f"{store.fault} No finished simulation is lost: the same command resumes.")
        return reason, optima

    def _queue_start(self, dispatcher: Dispatcher) -> None:
        if self._start and not dispatcher.find(self._start[1]):
            dispatcher.unstarted.appendleft(dispatcher.new(*self._start, "start"))

    def _strategy(self, store: Store, workers: int, seed: int) -> Strategy:
        formulation, encoding = self.problem.formulation, store.contents.ledger.encoding
        if not encoding.axes:
            return _NothingToVary()
        known = [each for each in store.contents.optima if each.converged]
        task = Task(
            encoding.space,
            self.budget + len(store.contents.ledger.earlier),
            np.random.default_rng(seed),
            start=self._start[1].copy() if self._start else None,
            workers=workers,
            gradients=self.problem.simulation.has_gradients,
            constrained=bool(formulation.constraints),
            least_squares=formulation.objective.goal == "least_squares",
            scales=np.array([axis.scale for axis in encoding.axes]),
            known_optima=[Optimum(each.evaluation.point, each.origin, True, each.reason) for each in known],
        )
        return self._method(task)

    def _write_outputs(self, result: Result, folder: Path | None) -> Sequence[Path]:
        if folder is None or result.best is None:
            return ()
        baseline = result.baseline.variables if result.baseline and not result.baseline.failed else None
        try:
            return tuple(self.problem.simulation.write_outputs(result.best.variables, baseline, folder))
        except (Exception, KeyboardInterrupt) as error:
            logger.warning("The files about the best design were not written: %r", error)
            return ()


def _convergence(contents: Contents, settings: Mapping[str, Any]) -> str | None:
    """The reason, if the very same run has already ended at an optimum: repeating it must cost nothing."""
    if not contents.runs or contents.runs[-1].settings != settings:
        return None
    reason = contents.runs[-1].reason
    return reason if any(each.converged and each.reason == reason for each in contents.optima) else None


class _NothingToVary(Strategy):
    """Every variable is fixed, so the start design is the only one."""

    def ask(self) -> None:
        return None

    def tell(self, outcome: Outcome) -> None:
        pass


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not exact or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:.0e}, not {value!r}.")
    return int(value)
