"""One evaluation from elsewhere, and whether it belongs to this problem's design space."""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..problem.encoding import Encoding
from ..problem.formulation import Formulation, members
from ..problem.variable import Design, Value, Variable
from ..results.evaluation import EARLIER, Derivatives, Evaluation, Responses, Timing
from ..simulation.problem import Problem

# Files round their numbers. These are shares of a variable's range.
_ROUNDING, _LINEAR_ROUNDING = 1e-9, 1e-6


class Record(NamedTuple):
    design: Design  # it may leave out the fixed variables
    responses: Responses
    error: str | None = None
    gradients: Derivatives | None = None
    pictures: bytes | None = None
    line: int | None = None  # in a table
    parts: dict[str, Responses] | None = None  # by condition, from a study with the very same ones


def completed(record: Record, problem: Problem) -> Record:
    """With this problem's derived responses. One that has no value here makes it a failure."""
    if problem._composition.plain or record.error is not None:
        return record
    fixed = {each.name: each.decode(0.5) for each in problem.variables if each.fixed}
    responses = problem._composition.completed(
        {**fixed, **record.design}, record.responses, record.parts or {}
    )
    needed = problem.formulation.responses
    if missing := [name for name in needed if not members(name, responses)]:
        return record._replace(
            error=f'"{missing[0]}" has no value at this design.', gradients=None, parts=None
        )
    same = all(record.responses.get(name) == value for name, value in responses.items())
    return record._replace(responses=responses, gradients=record.gradients if same else None)


class Intake:
    def __init__(self, formulation: Formulation) -> None:
        self._variables = formulation.variables
        self._encoding = Encoding(formulation)
        self._start = self._encoding.start()
        self._timing = Timing(EARLIER, time.time(), time.time())

    def cause(self, record: Record) -> str:
        """Why `evaluation` gives None."""
        for variable in self._variables:
            if (
                variable.name in record.design
                and _within(variable, given := record.design[variable.name]) is None
            ):
                return f'has {given!r} for "{variable.name}"'
        if record.error is not None:
            return "is a failure that does not count here"
        design = self._design(record)
        assert design is not None
        return f"breaks the {self._broken(design)}"

    def evaluation(self, record: Record) -> Evaluation | None:
        """None for a design outside the bounds or the constraints, or a start that has to be tried again."""
        if (design := self._design(record)) is None or self._broken(design):
            return None
        point, phase = self._encoding.encode(design), EARLIER
        if self._encoding.space.is_cut:
            point = self._encoding.repair(point)
        if self._start and all(_same(design[name], value) for name, value in self._start[0].items()):
            if record.error is not None:
                return None
            (design, point), phase = self._start, "start"
        evaluation = Evaluation(0, dict(design), point.copy(), phase, EARLIER, record.responses, record.error)
        evaluation.timing = self._timing
        evaluation.parts = tuple(
            replace(evaluation, condition=name, responses=each) for name, each in (record.parts or {}).items()
        )
        evaluation.gradients, evaluation.pictures = record.gradients, record.pictures
        return evaluation

    def _design(self, record: Record) -> dict[str, Value] | None:
        design: dict[str, Value] = {}
        for variable in self._variables:
            given = record.design[variable.name] if variable.name in record.design else variable.decode(0.5)
            if (value := _within(variable, given)) is None:
                return None
            design[variable.name] = value
        return self._encoding.complete(design)

    def _broken(self, design: Design) -> str | None:
        """The kind and the name of a constraint on the variables that the design breaks."""
        encoding, space = self._encoding, self._encoding.space
        if space.known and (name := space.known.broken(design)) is not None:
            return f'known constraint "{name}"'
        if not space.has_linear:
            return None
        point = encoding.encode(design)
        excess = np.append(space.a_ub @ point - space.b_ub, np.abs(space.a_eq @ point - space.b_eq))
        name, _ = [*encoding.linear_inequalities, *encoding.linear_equalities][int(excess.argmax())]
        return f'linear constraint "{name}"' if excess.max() > _LINEAR_ROUNDING else None


def _within(variable: Variable, value: Any) -> Value | None:
    if variable.choices:
        return next((choice for choice in variable.choices if _same(choice, value)), None)
    if isinstance(value, str) or not math.isfinite(value):
        return None
    nearest = float(min(max(value, variable.min), variable.max))
    if variable.count:
        return variable.nearest(value) if variable.takes(value) else None
    size = nearest if variable.log else max(variable.span[1] - variable.span[0], abs(nearest))
    return nearest if abs(nearest - value) <= _ROUNDING * size else None


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, float) and not isinstance(other, str):
        return math.isclose(one, other, rel_tol=_ROUNDING)
    return bool(one == other)
