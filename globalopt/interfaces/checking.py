"""Tries a problem before a study is spent on it: runs the start design and tests its gradients."""

import logging
import math
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..arrays import Vector
from ..errors import InputError
from ..problem.encoding import Encoding
from ..problem.formulation import members
from ..problem.variable import Value
from ..results.evaluation import Responses
from ..run.backend import SerialBackend
from ..simulation.command.simulation import Command
from ..simulation.job import Job, Reply
from ..simulation.problem import Problem
from ..simulation.workspace import scratch_folder
from ..tables.durations import duration

logger = logging.getLogger(__name__)

TOLERANCE = 1e-4
# In the unit box. The others are tried only where the first disagrees: noise wants more, curvature less.
_STEPS = (1e-5, 1e-3, 1e-7)
_MAX_AXES = 8
_RANDOM_DIRECTIONS = 3
# One simulation each, along one direction, for the Taylor test and the errors of differences alike.
_TAYLOR_STEPS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_UNUSED = (
    'No template, argument or environment variable uses the variable "{name}", and nothing shows that the program '
    "reads variables.json. Write {{{{{name}}}}} where it belongs, in a file listed under templates."
)


@dataclass(frozen=True)
class Comparison:
    """A derivative along one variable, in its units, or along a random direction of the unit box."""

    response: str
    direction: str
    gradient: float
    difference: float
    error: float  # relative to the length of the whole gradient

    @property
    def agrees(self) -> bool:
        return self.error <= TOLERANCE


@dataclass(frozen=True)
class TaylorStep:
    """A response at one step along a random direction of the unit box. NaN stands for what is not known."""

    response: str
    step: float
    remainder: float  # |f(x + step) - f(x) - step * slope|
    order: float  # at which the remainder fell from the step before: 2 if the gradient is right, 1 if not
    error: float  # of the forward difference, relative to the length of the whole gradient


@dataclass(frozen=True)
class Check:
    variables: dict[str, Value]
    responses: Responses
    seconds: float
    error: str | None = None  # why the start design or its gradient failed
    comparisons: list[Comparison] = field(default_factory=list)
    taylor: list[TaylorStep] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # likely mistakes, which do not fail the check

    @property
    def passed(self) -> bool:
        return self.error is None and all(each.agrees for each in self.comparisons)


def check(problem: Problem, *, timeout: float | str | None = None, every_variable: bool = False) -> Check:
    """Simulates the start design, and compares its gradients with finite differences.

    Parameters
    ----------
    problem : Problem
    timeout : float or str, optional
        For one simulation: seconds, or a time such as "2h".
    every_variable : bool
        Tests each variable. Otherwise, past 8 variables, gradients are tested along 3 random directions.

    Returns
    -------
    Check
        It has `passed`, the start's `responses`, any `error`, and the `comparisons` of derivatives.

    Examples
    --------
    >>> from globalopt import Problem
    >>> report = check(Problem(lambda design: {"f": design["x"] ** 2}, {"x": (0, 4)}, minimize="f"))
    >>> report.passed, report.responses
    (True, {'f': 4.0})
    """
    report = run_check(problem, SerialBackend(), duration("timeout", timeout), every_variable)
    for warning in report.warnings:
        logger.warning("%s", warning)
    return report


def run_check(problem: Problem, backend: SerialBackend, timeout: float | None, every_variable: bool) -> Check:
    workspace = scratch_folder()
    try:
        backend.start(problem._runnable, timeout)
        report = _Checker(problem, backend, workspace).run(every_variable)
    finally:
        backend.close()
    if isinstance(problem.simulation, Command):
        unused = problem.simulation._unused_variables(workspace, ran=bool(report.responses))
        report = replace(report, warnings=[_UNUSED.format(name=name) for name in unused])
    if report.error is None:  # else its files are there to be looked into
        shutil.rmtree(workspace, ignore_errors=True)
    return report


class _Checker:
    def __init__(self, problem: Problem, backend: SerialBackend, workspace: Path) -> None:
        self._problem, self._backend, self._workspace = problem, backend, workspace
        encoding = self._encoding = Encoding(problem.formulation)
        centre = encoding.space.repair(np.full(encoding.space.dimension, 0.5))
        self._design, self._point = encoding.start() or (encoding.decode(centre), centre)
        self._inward = np.where(self._point > 0.5, -1.0, 1.0) * encoding.space.continuous
        self._parts: dict[str, Reply] = {}  # of the start design, by condition

    def run(self, every_variable: bool) -> Check:
        start = self._simulate(self._design)
        if start.mistake:
            raise InputError(str(start.error))
        if start.returned or not start.error:
            self._problem.formulation.check_responses(start.returned or start.responses or ())
        report = Check(self._design, start.responses or {}, start.finished - start.started, _fault(start))
        report = report if report.error else replace(report, error=self._stand_in_fault())
        if report.error or not self._problem.simulation.has_gradients:
            return report
        slopes = start if start.gradients is not None else self._simulate(self._design, start)
        if slopes.gradients is None:
            return replace(report, error=f"The gradient failed: {_fault(slopes)}")
        responses = self._problem.formulation.responses
        needed = [name for response in responses for name in members(response, report.responses)]
        rows = self._encoding.gradients(self._design, slopes.gradients, needed)
        comparisons = [
            comparison
            for name, direction, scale in self._directions(every_variable)
            for comparison in self._compare(name, direction, scale, rows, report.responses)
        ]
        return replace(report, comparisons=comparisons, taylor=list(self._taylor(rows, report.responses)))

    def _stand_in_fault(self) -> str | None:
        needed = tuple(each.response for each in self._problem.formulation.objectives)
        for number, (name, fidelity) in enumerate(self._problem._fidelities.items(), 2):
            job = Job(number, self._design, needed, "start", workspace=self._workspace)
            if (reply := self._run(replace(job, fidelity=name, timeout=fidelity.timeout))).error:
                return f'The stand-in "{name}" failed: {_fault(reply)}'
        return None

    def _simulate(self, design: dict[str, Value], solved: Reply | None = None) -> Reply:
        """The gradient, if the design is `solved`."""
        phase, state = ("gradient", solved.state) if solved else ("start", None)
        needed = self._problem.formulation.responses
        return self._run(Job(1, design, needed, phase, state, workspace=self._workspace), solved)

    def _run(self, job: Job, solved: Reply | None = None) -> Reply:
        composition, known = self._problem._composition, solved.responses if solved else None
        if not composition.splits:
            reply = self._backend.submit(composition.sent(job)).result()
            return composition.received(job, reply, known or {}, first_design=True)
        earlier = self._parts if solved else {}
        parts, last, name = dict(earlier), Reply(), ""
        for part in composition.split(job):
            last, name = self._backend.submit(part).result(), part.condition
            parts[name] = replace(last, responses=earlier[name].responses) if solved else last
            if last.error:
                break
        self._parts = self._parts or parts
        joined = composition.join(job, parts, last, name, first_design=True)
        started = min((each.started for each in parts.values()), default=0.0)
        return replace(joined, started=started, state={name: each.state for name, each in parts.items()})

    def _directions(self, every_variable: bool) -> Iterator[tuple[str, Vector, float]]:
        """Unit vectors that point into the box, each with d(what it is named for) / d(distance)."""
        continuous = self._encoding.space.continuous
        inward = self._inward
        if every_variable or continuous.sum() <= _MAX_AXES:
            slopes = self._encoding.slopes(self._design) * inward
            for index in np.flatnonzero(continuous):
                yield (
                    self._encoding.axes[index].name,
                    inward * (np.arange(len(inward)) == index),
                    slopes[index],
                )
            return
        for number in range(1, _RANDOM_DIRECTIONS + 1):
            yield f"random direction {number}", self._random_direction(number), 1.0

    def _random_direction(self, seed: int) -> Vector:
        direction = self._inward * np.random.default_rng(seed).uniform(0.1, 1.0, len(self._inward))
        return np.asarray(direction / np.linalg.norm(direction))

    def _taylor(self, rows: dict[str, Vector], at_start: Responses) -> Iterator[TaylorStep]:
        """An array response is measured as a whole."""
        if not (rows and self._inward.any()):
            return
        direction = self._random_direction(0)
        points = [self._beside(step * direction) for step in _TAYLOR_STEPS]
        probes = [self._values(point) for point in points]
        for response in self._problem.formulation.responses:
            if not (names := [name for name in members(response, at_start) if name in rows]):
                continue
            gradient = np.array([rows[name] for name in names])
            size, before = float(np.linalg.norm(gradient)), math.nan
            for step, point, values in zip(_TAYLOR_STEPS, points, probes, strict=True):
                rises = np.array([values.get(name, math.nan) - at_start[name] for name in names])
                remainder = float(np.linalg.norm(rises - gradient @ (point - self._point)))
                order = math.log10(before / remainder) if before > 0 and remainder > 0 else math.nan
                yield TaylorStep(response, step, remainder, order, remainder / step / (size or math.nan))
                before = remainder

    def _compare(
        self, label: str, direction: Vector, scale: float, rows: dict[str, Vector], at_start: Responses
    ) -> list[Comparison]:
        best: dict[str, Comparison] = {}
        longest, admits = 2 * max(_STEPS) * direction, self._encoding.admits
        if not admits(self._point + longest) and admits(self._point - longest):
            direction, scale = -direction, -scale
        for step in _STEPS:
            points = [self._beside(count * step * direction) for count in (1, 2)]
            near, far = map(self._values, points)
            taken = (4 * (points[0] - self._point) - (points[1] - self._point)) / (2 * step)
            for name, row in rows.items():
                # One-sided and of second order, since a start may lie on a bound.
                difference = (4 * near.get(name, math.nan) - far.get(name, math.nan) - 3 * at_start[name]) / (
                    2 * step
                )
                slope = float(row @ (taken if self._encoding.space.known else direction))
                # Where the gradient vanishes, the rounding of the value and the curvature set the scale.
                curvature = (
                    abs(far.get(name, math.nan) - 2 * near.get(name, math.nan) + at_start[name]) / step
                )
                size = max(
                    float(np.linalg.norm(row)), abs(difference), 1e-6 * abs(at_start[name]), curvature, 1e-300
                )
                error = abs(slope - difference) / size if math.isfinite(difference) else math.inf
                if name not in best or error < best[name].error:
                    best[name] = Comparison(name, label, slope / scale, difference / scale, error)
            if all(each.agrees for each in best.values()):
                break
        return list(best.values())

    def _beside(self, move: Vector) -> Vector:
        """The point a move away from the start, brought back onto a known constraint that it breaks."""
        return self._encoding.repair(self._point + move) if self._encoding.space.known else self._point + move

    def _values(self, point: Vector) -> Responses:
        reply = self._simulate(self._encoding.decode(point))
        return {} if reply.error else reply.responses or {}


def _fault(reply: Reply) -> str | None:
    return reply.traceback or reply.error or reply.gradient_error
