"""A problem, a method, workers and a store, put together."""

import logging
import math
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Vector
from ..earlier.sources import Sources, read_earlier, source_paths
from ..errors import InputError, StudyError
from ..methods import coverage, is_plan, resolve, takes_fidelities, watched
from ..problem.encoding import Encoding
from ..problem.formulation import Formulation
from ..results.evaluation import EARLIER, RETRIED, Evaluation, LocalOptimum
from ..results.ledger import Ledger
from ..results.result import Result
from ..simulation.in_solver import runs_in_solver
from ..simulation.problem import Problem
from ..simulation.workspace import workspace
from ..store.inbox import Inbox
from ..store.lease import ENDED_BY_ERROR
from ..store.writer import Store
from ..strategy.base import Optimum, Outcome, Strategy, Task
from ..strategy.windowed import windowed
from ..tables.durations import duration
from .backend import Backend, backend_for
from .beginning import already_ended, begin
from .carry_over import carried_over
from .checks.model_check import ModelCheck
from .checks.outage import OutageWatch
from .controls import Controls
from .dispatch.dispatcher import Dispatcher
from .interrupts import Interrupts
from .limits import MAX_BUDGET, MAX_RETRIES, whole_number
from .loop import Loop, Progress
from .outputs import write_outputs
from .resume import Resume
from .steering import Steering
from .stopping import StoppingRules
from .tidying import tidy

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Study:
    """Optimizes a problem.

    Parameters
    ----------
    problem : Problem
    method : str
        A method's name, or two joined by "+".
    budget : int
        The number of true simulations over all resumes, failed ones too. Each condition of a design is one, and
        a stand-in counts its cost.
    workers : optional
        None for this process, a number for a local Dask cluster, a Dask client, an executor or "mpi".
    seed : int, optional
    store : path, optional
        The folder of the results database. The same one again resumes.
    timeout : float or str, optional
        For one simulation: seconds, or a time such as "2h".
    options : mapping, optional
        The method's options.
    earlier : path or list of paths, optional
        Tables or other studies' folders, whose evaluations are a warm start.
    max_initial_failures : int
        The run stops with an error if this many simulations fail before any succeeds.
    accept_changes : bool
        Resumes although the simulation has changed.
    target : float, optional
        Ends the study once a feasible design's objective is this good.
    patience : int, optional
        Ends the study after this many evaluations without a gain in the objective's first four digits.
    retries : int
        How often a failed simulation is tried again, at no cost to the budget, before its design is blamed.
    retry_failed : bool
        Runs the stored failures again, at no cost to the budget.
    outage_patience : float or str, optional
        How long to wait while designs that succeeded before fail: seconds, or a time such as "12h". The default is
        100 simulations' length, from 20 seconds to a day.
    licences : int, optional
        The most simulations that may run at once, however many workers there are.
    carry_over : bool
        If `store` holds another problem, moves its results to a subfolder and takes them as a warm start.

    Examples
    --------
    >>> problem = Problem(lambda design: {"f": (design["x"] - 1) ** 2}, {"x": (-5, 5)}, minimize="f")
    >>> round(Study(problem, budget=30, seed=0).run().best.variables["x"], 3)
    1.0
    """

    problem: Problem
    _: KW_ONLY
    method: str = "auto"
    budget: int = 200
    workers: Any = None
    seed: int | None = None
    store: str | PathLike[str] | None = None
    timeout: float | str | None = None
    options: Mapping[str, Any] | None = None
    earlier: Sources = None
    max_initial_failures: int = 10
    accept_changes: bool = False
    target: float | None = None
    patience: int | None = None
    retries: int = 0
    retry_failed: bool = False
    outage_patience: float | str | None = None
    licences: int | None = None
    carry_over: bool = False
    _chained: bool = field(default=False, init=False, repr=False)  # whether a batch job runs it, not the user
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
        self.timeout = self._timeout = duration("timeout", self.timeout)
        if self.licences is not None:
            self.licences = whole_number("licences", self.licences, 1, MAX_BUDGET)
        if self.patience is not None:
            self.patience = whole_number("patience", self.patience, 1, MAX_BUDGET)
        if self.target is not None and (
            isinstance(self.target, bool)
            or not (isinstance(self.target, Real) and math.isfinite(self.target))
        ):
            raise InputError(f"target must be a finite number, not {self.target!r}.")
        self.retries = whole_number("retries", self.retries, 0, MAX_RETRIES)
        self._outage_seconds = duration("outage_patience", self.outage_patience, may_be_zero=True)
        self.earlier = source_paths(self.earlier)
        if self.problem.formulation.explores:
            self._check_plan()
        several = self.problem.formulation.several
        if several and self.target is not None:
            raise InputError(
                "target needs a single objective. With several, use patience, or limit them by constraints."
            )
        if self.budget < (least := len(self.problem.formulation.cases)):
            raise InputError(f"budget is {self.budget}, but one design takes {least} simulations.")
        in_solver = runs_in_solver(self.problem.simulation) and self.problem._composition.plain
        self._method = resolve(self.method, self.options, in_solver, several)
        if self._checked is not self.problem.formulation:  # finding the start may warn
            self._start, self._checked = Encoding(self.problem.formulation).start(), self.problem.formulation

    def _check_plan(self) -> None:
        if not is_plan(self.method):
            raise InputError(
                f'with method "{self.method}", [objective] needs a response\'s name, under minimize, maximize or '
                'least_squares. To explore without one, choose a sampling plan such as method = "sobol".'
            )
        if self.target is not None or self.patience is not None:
            raise InputError("target and patience need an objective.")

    def run(self, callback: Callable[[Progress], object] | None = None) -> Result:
        """Runs until the budget is spent, the method is done or Ctrl-C is pressed.

        Parameters
        ----------
        callback : callable, optional
            Gets a `Progress` after each simulation. If it returns True, the study stops as by `stop`.

        Returns
        -------
        Result
        """
        self._check()
        backend = backend_for(self.workers)
        return backend.drive(lambda: self._coordinate(backend, callback))

    def stop(self, reason: str = "stopped on request") -> None:
        """Has `run` start nothing new and return once the running simulations end. Safe from any thread.

        Parameters
        ----------
        reason : str
            What the result gives as its `reason`.
        """
        self._interrupts.stop_reason = reason

    def _coordinate(self, backend: Backend, callback: Callable[[Progress], object] | None) -> Result:
        folder = None if self.store is None else Path(self.store)
        earlier = read_earlier(self.earlier, self.problem)
        if folder and self.carry_over:
            store, carried = carried_over(folder, self.problem, self.accept_changes)
            earlier = [*carried, *earlier]
        else:
            store = Store(folder, self.problem, self.accept_changes)
        reason = None
        try:
            begin(store, self._settings(store), keep_stop=self._chained)
            reason = "interrupted"
            optima: Sequence[LocalOptimum] = store.contents.optima
            ledger = store.contents.ledger
            rule_met = StoppingRules(ledger, self.target, self.patience).reason()
            ended = None if self._to_retry(ledger) else already_ended(store, bool(earlier), rule_met)
            with Resume(store, self.problem.simulation, self.accept_changes, bool(ended)) as resume:
                if ended and not resume.check:
                    reason = ended
                else:
                    reason, optima = self._search(store, backend, callback, earlier, resume.check)
            if ledger.answer and not ledger.answer.feasible:
                reason = f"infeasible: no design met the constraints; {reason}"
        except Exception as error:
            reason = reason and f"{ENDED_BY_ERROR}: {str(error).partition(chr(10))[0]}"
            raise
        finally:
            store.close(reason)
        result = Result.of(ledger, optima, reason, store.settings["budget"])
        return replace(result, outputs=write_outputs(self.problem, result, folder))

    def _settings(self, store: Store) -> dict[str, Any]:
        """What the store notes of this run. Without a seed, the last run's holds."""
        seeds = [self.seed, *(run.settings["seed"] for run in reversed(store.contents.runs))]
        seed = next((seed for seed in seeds if seed is not None), secrets.randbits(63))
        options = {name: repr(value) for name, value in (self.options or {}).items()}
        settings = {"method": self.method, "options": options, "budget": self.budget, "seed": seed}
        return settings | ({} if self.problem.noisy is None else {"noisy": self.problem.noisy})

    def _to_retry(self, ledger: Ledger) -> list[Evaluation]:
        """A stand-in that this run does not use has nothing to run its failures on."""
        fidelities = {"", *self._stand_ins()}
        return [
            each
            for each in (ledger.counted if self.retry_failed else ())
            if each.fidelity in fidelities and (each.failed or (each.gradient_error and each.gradient_timing))
        ]

    def _search(
        self,
        store: Store,
        backend: Backend,
        callback: Callable[[Progress], object] | None,
        earlier: Sequence[Evaluation],
        check: ModelCheck | None,
    ) -> tuple[str, Sequence[LocalOptimum]]:
        optima: Sequence[LocalOptimum] = store.contents.optima
        loop = None
        with self._interrupts as interrupts, workspace(self.store) as folder:
            dispatcher = Dispatcher(store, backend, interrupts, self.problem, self.retries)
            dispatcher.fidelities |= self._stand_ins().keys()
            if self.problem._fidelities and not self._stand_ins():
                logger.warning(
                    'Method "%s" leaves the cheaper fidelities unused. "auto" uses them.', self.method
                )
            dispatcher.workspace, ledger = folder, dispatcher.ledger
            if adopted := dispatcher.adopt(earlier):
                logger.info("Starting from %d earlier evaluations.", len(adopted))
            dispatcher.withdraw(self._to_retry(ledger), RETRIED)
            self._queue_start(dispatcher)
            try:
                backend.start(self.problem._runnable, self._timeout)
                workers = min(max(backend.full_capacity, 1), self.licences or MAX_BUDGET)
                build = partial(self._strategy, store, workers, store.settings["seed"])
                loop = Loop(
                    build,
                    dispatcher,
                    backend,
                    store,
                    store.settings["budget"],
                    self.max_initial_failures,
                    callback,
                )
                loop.licences = self.licences
                if store.folder:
                    loop.steering = Steering(Inbox(store.folder), store, dispatcher, self.budget)
                loop.rule_met = StoppingRules(ledger, self.target, self.patience).reason
                loop.controls = Controls(
                    dispatcher, OutageWatch(ledger, self._outage_seconds, self.retries), check
                )
                loop.tidy = partial(tidy, self.problem, folder, ledger)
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

    def _stand_ins(self) -> dict[str, float | None]:
        """Those that the method can use, with their declared costs."""
        usable = self.problem._fidelities if takes_fidelities(self.method) else {}
        return {name: each.cost for name, each in usable.items()}

    def _queue_start(self, dispatcher: Dispatcher) -> None:
        known = self._start and dispatcher.index.at(self._start[1])
        if self._start and not (known and known.phase != EARLIER):
            dispatcher.unstarted.appendleft(dispatcher.index.new(*self._start, "start"))

    def _strategy(
        self, store: Store, workers: int, seed: int, start: Vector | None, earlier: int
    ) -> Strategy:
        formulation, encoding = self.problem.formulation, store.contents.ledger.encoding
        if not encoding.axes:
            return _NothingToVary()
        known = [each for each in store.contents.optima if each.converged]
        task = Task(
            encoding.space,
            max(store.settings.get("budget", self.budget) // len(formulation.cases), 1) + earlier,
            np.random.default_rng(seed),
            start=self._start[1].copy() if self._start and start is None else start,
            workers=math.ceil(workers / len(formulation.cases)),
            fidelities=self._stand_ins(),
            gradients=self.problem.simulation.has_gradients,
            hessians=runs_in_solver(self.problem.simulation) and self.problem._composition.plain,
            constrained=bool(formulation.constraints),
            least_squares=formulation.objective.goal == "least_squares",
            objectives=len(formulation.objectives),
            scales=np.array([axis.scale for axis in encoding.axes]),
            known_optima=[Optimum(each.evaluation.point, each.origin, True, each.reason) for each in known],
        )
        build = partial(watched, self.method, self._method, self.problem.noisy)
        return windowed(build, task, encoding, coverage(self.method))


class _NothingToVary(Strategy):
    """Every variable is fixed, so the start design is the only one."""

    def ask(self) -> None:
        return None

    def tell(self, outcome: Outcome) -> None:
        pass
