"""From the user's responses to the objective and constraints that strategies see, and back."""

import logging
import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..problem.encoding import Encoding
from ..problem.formulation import Constraint, Formulation, Limit, members, share
from ..strategy.base import CONSTRAINTS, FEASIBILITY, OBJECTIVE, Optimum, Outcome, Request
from .evaluation import Evaluation, LocalOptimum, Responses

logger = logging.getLogger(__name__)


class ConstraintRow(NamedTuple):
    """One side of one constraint, as factor * (response - limit)."""

    response: str
    limit: float
    factor: float
    equality: bool


class Scoring:
    """`reference` holds the start design's responses, or any design's when no limit is relative.

    It settles the lengths of array responses and what the percentages come to.
    """

    def __init__(self, formulation: Formulation, encoding: Encoding, reference: Responses) -> None:
        self.encoding = encoding
        self._least_squares = formulation.objective.goal == "least_squares"
        self.sign = formulation.objective.sign
        self.signs = np.array([each.sign for each in formulation.objectives])
        self._other_signs = self.signs[1:]
        self._objective = [
            name for each in formulation.objectives for name in members(each.response, reference)
        ]
        rows = [
            row
            for constraint in formulation.constraints
            for name in members(constraint.response, reference)
            for row in _rows(constraint, name, reference[name])
        ]
        self.rows = sorted(rows, key=lambda row: row.equality)
        self._inequalities = sum(not row.equality for row in rows)
        self._limits = np.array([row.limit for row in self.rows], float)
        self._factors = np.array([row.factor for row in self.rows], float)
        self.names = [*self._objective, *(row.response for row in self.rows)]

    def outcome(self, evaluation: Evaluation, request: Request | None = None) -> Outcome:
        x = evaluation.point if request is None else request.x
        if evaluation.failed:
            return Outcome(x, request=request)
        values = np.array([evaluation.responses[name] for name in self.names])
        rows = None if evaluation.gradients is None else self._derivatives(evaluation)
        return self.score(x, values, rows, request)

    def score(
        self, x: Vector, values: Vector, rows: Matrix | None = None, request: Request | None = None
    ) -> Outcome:
        """From the value of each response in `names`, and a row of derivatives for each."""
        count = len(self._objective)
        terms, constraints = values[:count], self._factors * (values[count:] - self._limits)
        # With no objective, all designs are as good as each other.
        objective = float(terms @ terms) if self._least_squares or not count else self.sign * float(terms[0])
        jacobian = slopes = None
        if rows is not None and count:
            slopes = rows[:count]
            first = 2 * terms @ slopes if self._least_squares else self.sign * slopes[0]
            jacobian = np.vstack([first, self._factors[:, None] * rows[count:]])
        inequalities, equalities = constraints[: self._inequalities], constraints[self._inequalities :]
        residuals = (terms, slopes) if self._least_squares else (None, None)
        outcome = Outcome(x, objective, inequalities, equalities, jacobian, request, *residuals)
        if not len(signs := self._other_signs):
            return outcome
        others = None if slopes is None else signs[:, None] * slopes[1:]
        return replace(outcome, other_objectives=signs * terms[1:], other_jacobian=others)

    def depends_on(self, responses: Collection[str]) -> Mask:
        """Which of an outcome's values come from any of these responses."""
        first = any(name in responses for name in self._objective)
        return np.array([first, *(row.response in responses for row in self.rows)])

    def responses(self, values: Vector) -> dict[int, tuple[str, float, float]]:
        """For each of an outcome's values that is one response: its name, its value, and its change for a unit."""
        rows = [ConstraintRow(self.names[0], 0.0, self.sign, False), *self.rows]
        return {
            index: (row.response, row.limit + float(values[index]) / row.factor, 1 / abs(row.factor))
            for index, row in enumerate(rows)
            if index != OBJECTIVE or not self._least_squares
        }

    def weights(self, values: Vector, multipliers: Vector) -> Vector:
        """d(multipliers @ an outcome's values) / d(each response in `names`), where those have these values."""
        first = 2 * values[: len(self._objective)] if self._least_squares else np.array([self.sign])
        return np.concatenate([multipliers[OBJECTIVE] * first, multipliers[CONSTRAINTS] * self._factors])

    def losses(self, outcome: Outcome) -> tuple[Vector, Mask]:
        """For each response in `names`, a measure that rises as it gets worse, and whether less is wanted."""
        terms = outcome.objectives if outcome.residuals is None else np.abs(outcome.residuals)
        excess = np.concatenate([outcome.inequalities, np.abs(outcome.equalities)])
        return np.concatenate([terms, excess]), np.concatenate(
            [np.ones(len(terms), bool), excess > FEASIBILITY]
        )

    def assess(self, evaluation: Evaluation) -> tuple[float, float]:
        """Fills in the evaluation's objectives, violation and feasibility, and returns its outcome's `rank`.

        It does without arrays, which would take most of the time that a long study needs to load.
        """
        if evaluation.failed:
            return math.inf, math.inf
        responses, scaled, violation = evaluation.responses, 0.0, 0.0
        for name, limit, factor, equality in self.rows:
            excess = factor * (responses[name] - limit)
            if (excess := abs(excess) if equality else excess) > 0:
                scaled, violation = max(scaled, excess), max(violation, excess / abs(factor))
        terms = [float(responses[name]) for name in self._objective]
        if self._least_squares:
            terms = [float(np.dot(terms, terms))]
        evaluation.objective, evaluation.other_objectives = terms[0] if terms else None, tuple(terms[1:])
        evaluation.violation, evaluation.feasible = violation, scaled <= FEASIBILITY
        return 0.0 if evaluation.feasible else scaled, self.sign * terms[0] if terms else 0.0

    def local_optimum(self, optimum: Optimum, evaluation: Evaluation) -> LocalOptimum:
        """A refiner's result, with its multipliers as sensitivities in the user's units."""
        by_constraint: dict[str, float] = {}
        by_bound: dict[str, float] = {}
        if (found := optimum.multipliers) is not None:
            encoding = self.encoding
            rows = [(row.response, -row.factor) for row in self.rows]
            rows += encoding.linear_inequalities + encoding.linear_equalities
            parts = (found.inequalities, found.equalities, found.linear_inequalities, found.linear_equalities)
            if (known := encoding.space.known) and len(found.known):
                rows += zip((row.name for row in known.rows), (-known.factors).tolist(), strict=True)
            for (name, slope), value in zip(
                rows, np.concatenate([*parts, found.known]).tolist(), strict=True
            ):
                by_constraint[name] = by_constraint.get(name, 0.0) + self.sign * slope * value
            # That of a linear equality cannot be known from differences, which never leave its plane.
            by_constraint = {name: value for name, value in by_constraint.items() if math.isfinite(value)}
            slopes = encoding.slopes(evaluation.variables).tolist()
            for axis, slope, value in zip(encoding.axes, slopes, found.bounds.tolist(), strict=True):
                if math.isfinite(value):
                    by_bound[axis.name] = -self.sign * value / slope if value and slope else 0.0
        residual = optimum.kkt_residual
        residual = float(residual) if residual is not None and np.isfinite(residual) else None
        converged = bool(optimum.converged)
        return LocalOptimum(
            evaluation, optimum.origin, converged, optimum.reason, residual, by_constraint, by_bound
        )

    def _derivatives(self, evaluation: Evaluation) -> Matrix:
        known = self.encoding.gradients(evaluation.variables, evaluation.gradients or {}, self.names)
        unknown = np.full(len(self.encoding.axes), np.nan)
        return np.array([known.get(name, unknown) for name in self.names])


def _rows(constraint: Constraint, name: str, start: float) -> list[ConstraintRow]:
    def resolve(limit: Limit) -> float | None:
        return share(limit) * start if isinstance(limit, str) else limit

    def row(limit: float, sign: float, equality: bool) -> ConstraintRow:
        tolerance = constraint.tolerance or _default_tolerance(limit)
        return ConstraintRow(name, limit, sign * FEASIBILITY / tolerance, equality)

    low, high, equal = map(resolve, (constraint.min, constraint.max, constraint.equals))
    if low is not None and high is not None:
        if isinstance(constraint.min, str) and isinstance(constraint.max, str):
            low, high = sorted((low, high))  # shares of a negative value swap sides
        if low > high:
            logger.warning(
                '"%s" starts at %g, which puts its min %g above its max %g.', name, start, low, high
            )
        equal = low if low == high else None
    if equal is not None:
        return [row(equal, 1.0, True)]
    return [row(limit, sign, False) for limit, sign in ((low, -1.0), (high, 1.0)) if limit is not None]


def _default_tolerance(limit: float) -> float:
    size = abs(limit)
    # A percentage of a value that is zero but for rounding is zero too.
    if size < 1e-12:
        return FEASIBILITY
    return max(min(FEASIBILITY, 1e-4 * size), 1e-13 * size)
