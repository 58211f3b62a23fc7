"""The methods as ask and tell, for people who run the simulations in a loop of their own."""

import secrets
import sys
import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from numpy.typing import ArrayLike

from ..earlier.record import Intake, Record
from ..earlier.sources import Sources, read_earlier
from ..errors import InputError, SimulationError
from ..problem.formulation import Constraint, LinearConstraint
from ..problem.variable import Design, Value, Variable
from ..results.result import RUNNING, Result
from ..run.backend import Backend
from ..run.dispatch.dispatcher import Dispatcher
from ..run.limits import MAX_BUDGET, whole_number
from ..run.loop import Loop
from ..run.study import Study
from ..simulation.base import Gradients, Simulation, Solution
from ..simulation.job import Job, Reply, perform
from ..simulation.problem import Problem
from ..store.writer import Store


@dataclass(frozen=True)
class Trial:
    """A design to simulate.

    Attributes
    ----------
    number : int
    variables : dict
        Each variable's value, by name.
    phase : str
        As in `Evaluation`, or "gradient": the design was simulated before, and only its gradients are wanted.
    """

    number: int
    variables: dict[str, Value] = field(compare=False)
    phase: str


class Optimizer:
    """Proposes designs and takes their responses, in any order and with any number outstanding.

    Use it from one thread at a time.

    Parameters
    ----------
    variables, minimize, maximize, least_squares, constraints, linear_constraints, known_constraints, noisy
        As for `Problem`.
    gradients : bool
        Says that you can give gradients when a trial asks.
    method, budget, seed, options, earlier
        As for `Study`.
    workers : int
        How many trials you expect to run at once.

    Examples
    --------
    >>> optimizer = Optimizer({"x": (-5, 5)}, minimize="f", budget=30, seed=0)
    >>> while trial := optimizer.ask():
    ...     optimizer.tell(trial, {"f": (trial.variables["x"] - 1) ** 2})
    >>> round(optimizer.result.best.variables["x"], 2)
    1.0
    """

    def __init__(
        self,
        variables: Iterable[Variable] | Mapping[str, Any],
        *,
        minimize: str | Sequence[str] | None = None,
        maximize: str | Sequence[str] | None = None,
        least_squares: str | None = None,
        constraints: Iterable[Constraint] | Mapping[str, Any] = (),
        linear_constraints: Iterable[LinearConstraint] | Mapping[str, Any] = (),
        known_constraints: Mapping[str, Any] | None = None,
        gradients: bool = False,
        method: str = "auto",
        budget: int = 200,
        workers: int = 1,
        seed: int | None = None,
        options: Mapping[str, Any] | None = None,
        earlier: Sources = None,
        noisy: bool | None = None,
    ) -> None:
        self._told = _ToldSimulation(bool(gradients))
        problem = Problem(
            self._told,
            variables,
            minimize=minimize,
            maximize=maximize,
            least_squares=least_squares,
            constraints=constraints,
            linear_constraints=linear_constraints,
            known_constraints=known_constraints,
            noisy=noisy,
        )
        self.formulation, self._intake = problem.formulation, Intake(problem.formulation)
        self._study = _SteppedStudy(problem, method=method, budget=budget, seed=seed, options=options)
        self._study.dispatcher.ledger.declared_noisy = noisy
        self._study.workers = whole_number("workers", workers, 1, MAX_BUDGET)
        self._study.dispatcher.adopt(read_earlier(earlier, problem), told=True)  # it is how a loop is resumed
        self._outstanding: dict[Trial, _QueuedJob] = {}

    def ask(self) -> Trial | None:
        """Proposes the next design.

        Returns
        -------
        Trial or None
            None when it is `done`, or while it must first be told of a trial that is outstanding.
        """
        self._study.advance()
        if not self._study.queue.jobs:
            return None
        queued = self._study.queue.jobs.popleft()
        queued.asked = time.time()
        trial = Trial(queued.job.number, dict(queued.job.variables), queued.job.phase)
        self._outstanding[trial] = queued
        return trial

    def tell(
        self,
        trial: Trial | Design,
        responses: Mapping[str, ArrayLike] | None = None,
        *,
        gradients: Gradients | None = None,
        error: str | None = None,
    ) -> None:
        """Takes what a trial gave.

        Parameters
        ----------
        trial : Trial or mapping
            `{variable: value}` tells of a design that was not asked for. That counts as an earlier evaluation: it
            costs no budget, and is ignored if it is known or lies outside the bounds.
        responses : mapping, optional
            By name. The trial has failed if one that the problem needs is NaN.
        gradients : mapping, optional
            `{response: {variable: derivative}}`.
        error : str, optional
            Why the trial failed.
        """
        self._told.answer = (responses, gradients, error)
        if not isinstance(trial, Trial):
            self._adopt(trial)
            return
        if (queued := self._outstanding.get(trial)) is None:
            raise InputError(f"trial {trial.number} is not outstanding: it was told before, or never asked.")
        reply = self._reply(queued.job)
        reply.started = queued.asked
        del self._outstanding[trial]
        queued.future.set_result(reply)
        self._study.collect()

    @property
    def done(self) -> str | None:
        """Why there will be no more trials, or None while there may be."""
        return None if self._outstanding else self._study.advance()

    @property
    def result(self) -> Result:
        """What it has found so far."""
        return self._study.result(self.done or RUNNING)

    def _reply(self, job: Job) -> Reply:
        """Refuses what is a mistake in the call, and not a failed simulation, while it can still be told again."""
        responses, gradients, error = self._told.answer
        name, wanted = ("gradients", gradients) if job.phase == "gradient" else ("responses", responses)
        if error is None and not isinstance(wanted, Mapping):
            raise InputError(
                f"tell needs this trial's {name}, as a dictionary by response, or else an error."
            )
        reply = perform(self._told, job)
        if error is None and job.phase != "gradient" and (reply.returned or not responses or not reply.error):
            self.formulation.check_responses(reply.returned or reply.responses or ())
        return reply

    def _adopt(self, design: Design) -> None:
        names = [each.name for each in self.formulation.variables]
        needed = [each.name for each in self.formulation.variables if not each.fixed]
        if not (isinstance(design, Mapping) and all(name in design for name in needed)):
            raise InputError(f"tell needs a Trial, or a dictionary with each of: {', '.join(needed[:40])}.")
        reply = self._reply(Job(0, dict.fromkeys(names, 0.0), self.formulation.responses))
        ledger = self._study.dispatcher.ledger
        if reply.error is None and ledger.shape not in ((), ledger.shape_of(reply.responses or {})):
            raise InputError("an array response has another length than it had before.")
        record = Record(design, reply.responses or {}, reply.error, reply.gradients)
        self._study.dispatcher.adopt(filter(None, [self._intake.evaluation(record)]), told=True)


class _ToldSimulation(Simulation):
    """Says what the user has just told, so that it passes the same checks as any simulation's answer."""

    def __init__(self, has_gradients: bool) -> None:
        self.has_gradients = has_gradients
        self.answer: tuple[Any, Gradients | None, str | None] = (None, None, None)

    def evaluate(self, design: Design) -> Solution:
        responses, gradients, error = self.answer
        if error is not None:
            raise SimulationError(str(error))
        return Solution(responses, gradients)


@dataclass
class _QueuedJob:
    job: Job
    future: Future[Reply] = field(default_factory=Future)
    asked: float = 0.0


class _JobQueue(Backend):
    """A backend in which jobs wait for `ask`."""

    def __init__(self) -> None:
        self.jobs: deque[_QueuedJob] = deque()

    def start(self, simulation: Simulation, timeout: float | None) -> None:
        pass

    @property
    def capacity(self) -> int:
        return sys.maxsize

    def submit(self, job: Job) -> Future[Reply]:
        self.jobs.append(_QueuedJob(job))
        return self.jobs[-1].future

    def close(self) -> None:
        pass


class _SteppedStudy(Study):
    """A study whose loop is stepped from outside."""

    @cached_property
    def queue(self) -> _JobQueue:
        return _JobQueue()

    @cached_property
    def _memory(self) -> Store:
        return Store(None, self.problem)

    @cached_property
    def dispatcher(self) -> Dispatcher:
        return Dispatcher(self._memory, self.queue, self._interrupts, self.problem)

    @cached_property
    def _loop(self) -> Loop:
        """Built at the first `ask`, when it is known what was told beforehand."""
        self._queue_start(self.dispatcher)
        seed = secrets.randbits(63) if self.seed is None else self.seed
        build = partial(self._strategy, self._memory, self.workers, seed)
        # The user sees each failure, and so decides when there have been too many.
        return Loop(build, self.dispatcher, self.queue, self._memory, self.budget, MAX_BUDGET)

    def advance(self) -> str | None:
        """Until a job waits, or one that is out must come back. If it has ended, says why."""
        while not self.queue.jobs:
            self._loop.tell()
            if not self._loop.start_one():
                if self.dispatcher.running:
                    break
                if reason := self._loop.reason():
                    return reason
        return None

    def collect(self) -> None:
        self._loop.collect(0)

    def result(self, reason: str) -> Result:
        self._loop.tell()
        result = Result.of(self.dispatcher.ledger, self._loop.optima(), reason, self.budget)
        return replace(result, evaluations=list(result.evaluations), earlier=list(result.earlier))
