"""Which limits hold the best design back, and what they cost."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..encoding import Encoding
from ..evaluation import Evaluation, LocalOptimum
from ..result import Result
from ..scoring import Scoring
from ..strategy import FEASIBILITY
from .tables import Table, start_of, tabulate
from .wording import cell, objective_name, plain

# In the unit box. The best design is often a refiner's finite-difference step from where that refiner ended.
SAME_DESIGN = 1e-3
_ON_BOUND = 1e-5
_STATES = ("violated", "active", "slack")


class _Limit(NamedTuple):
    name: str
    relation: str
    limit: float
    value: float
    tolerance: float
    multiplier: float | None

    @property
    def state(self) -> str:
        gap = self.value - self.limit
        excess = {"≤": gap, "≥": -gap, "=": abs(gap)}[self.relation]
        if excess > self.tolerance:
            return "violated"
        return "active" if excess >= -max(10 * self.tolerance, 1e-4 * abs(self.limit)) else "slack"


def constraints(result: Result, limit: int) -> Table:
    """Every constraint and the active bounds, at the best design."""
    limits: list[_Limit] = []
    optimum = None
    if (best := result.best) is not None:
        near = (each for each in result.optima if distance(each.evaluation, best) <= SAME_DESIGN)
        optimum = next((each for each in near if each.multipliers or each.bound_multipliers), None)
        prices = optimum.multipliers if optimum else {}
        limits = [*_on_responses(result, best, prices), *_linear(result, best, prices)]
        limits += _bounds(result, best, optimum)
    rows = (
        [
            each.name,
            f"{each.relation} {cell(each.limit)}",
            each.value,
            each.state,
            None if each.state == "slack" else _known(each.multiplier),
        ]
        for each in sorted(limits, key=lambda each: _STATES.index(each.state))
    )
    note = "There are no multipliers, since no refiner gave any at the best design."
    if optimum:
        note = f"A multiplier is the change in {objective_name(result)} when that limit rises by one of its own units."
        note += "" if optimum.converged else " The refiner has not converged, so these are estimates."
    return tabulate(
        "Constraints and active bounds", ["name", "limit", "best", "state", "multiplier"], rows, limit, note
    )


def distance(one: Evaluation, other: Evaluation) -> float:
    return float(np.abs(one.point - other.point).max(initial=0.0))


def _known(value: float | None) -> float | None:
    return float(f"{value:.4g}") if value is not None and math.isfinite(value) else None


def _on_responses(result: Result, best: Evaluation, prices: dict[str, float]) -> Iterator[_Limit]:
    formulation = result.formulation
    for row in Scoring(formulation, Encoding(formulation), (start_of(result) or best).responses).rows:
        relation = "=" if row.equality else "≤" if row.factor > 0 else "≥"
        value, tolerance = best.responses[row.response], FEASIBILITY / abs(row.factor)
        yield _Limit(row.response, relation, row.limit, value, tolerance, prices.get(row.response))


def _linear(result: Result, best: Evaluation, prices: dict[str, float]) -> Iterator[_Limit]:
    for each in result.formulation.linear_constraints:
        terms = [factor * float(best.variables[name]) for name, factor in each.terms.items()]
        tolerance = FEASIBILITY * max(map(abs, terms), default=0.0)
        for relation, limit in (("≥", each.min), ("≤", each.max), ("=", each.equals)):
            if limit is not None:
                yield _Limit(each.name, relation, limit, sum(terms), tolerance + 1e-12, prices.get(each.name))


def _bounds(result: Result, best: Evaluation, optimum: LocalOptimum | None) -> Iterator[_Limit]:
    for each in result.formulation.variables:
        if each.fixed or each.choices:
            continue
        value = plain(each, best.variables[each.name])
        price = optimum.bound_multipliers.get(each.name) if optimum and not each.integer else None
        for relation, limit in (("≥", each.min), ("≤", each.max)):
            if abs(each.encode(value) - each.encode(limit)) <= _ON_BOUND * each.scale:
                yield _Limit(each.name, relation, float(limit), float(value), math.inf, price)
