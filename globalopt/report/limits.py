"""Which limits hold the best design back, and what they cost."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..encoding import Encoding
from ..evaluation import Evaluation, LocalOptimum
from ..result import Result
from ..scoring import Scoring
from ..strategy import FEASIBILITY
from .tables import Table, start_of, tabulate
from .wording import cell, objective_name, plain

if TYPE_CHECKING:
    from .model import Sensitivities

# In the unit box. The best design is often a refiner's finite-difference step from where that refiner ended.
SAME_DESIGN = 1e-3
_ON_BOUND = 1e-5
_UNEXPLAINED = 0.1  # the share of the objective's slope that estimated multipliers may leave over
_STATES = ("violated", "active", "slack")


class _Limit(NamedTuple):
    name: str
    relation: str
    limit: float
    value: float
    tolerance: float
    multiplier: float | None
    terms: Mapping[str, float] | None = None  # where it is linear in the variables

    @property
    def state(self) -> str:
        gap = self.value - self.limit
        excess = {"≤": gap, "≥": -gap, "=": abs(gap)}[self.relation]
        if excess > self.tolerance:
            return "violated"
        return "active" if excess >= -max(10 * self.tolerance, 1e-4 * abs(self.limit)) else "slack"


def constraints(result: Result, limit: int, slopes: "Sensitivities | None" = None) -> Table:
    """Every constraint and the active bounds, at the best design. `slopes` stand in for a refiner's multipliers."""
    limits: list[_Limit] = []
    note = f"A multiplier is the change in {objective_name(result)} when that limit rises by one of its own units."
    if (best := result.best) is not None:
        near = (each for each in result.optima if distance(each.evaluation, best) <= SAME_DESIGN)
        optimum = next((each for each in near if each.multipliers or each.bound_multipliers), None)
        prices = optimum.multipliers if optimum else {}
        limits = [*_on_responses(result, best, prices), *_linear(result, best, prices)]
        limits += _bounds(result, best, optimum)
        if optimum:
            note += "" if optimum.converged else " The refiner has not converged, so these are estimates."
        elif slopes and (estimated := _estimated(limits, slopes)):
            limits, note = estimated, f"{note} These are estimates, from the sensitivities below."
        else:
            note = "There are no multipliers, since no refiner gave any at the best design."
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
    return tabulate(
        "Constraints and active bounds", ["name", "limit", "best", "state", "multiplier"], rows, limit, note
    )


def distance(one: Evaluation, other: Evaluation) -> float:
    return float(np.abs(one.point - other.point).max(initial=0.0))


def _estimated(limits: list[_Limit], slopes: "Sensitivities") -> list[_Limit] | None:
    """At an optimum the objective's gradient is the sum of the active limits' gradients times their multipliers."""
    normals = {}
    for index, each in enumerate(limits):
        if each.state == "slack":
            continue
        if each.state == "violated" or (each.terms is None and each.name not in slopes.constrained):
            return None
        terms = each.terms or {}
        row = (
            slopes.constrained[each.name]
            if each.terms is None
            else [terms.get(name, 0.0) for name in slopes.variables]
        )
        if np.any(row):
            normals[index] = slopes.ranges * row
    if not normals:
        return None
    matrix, gradient = np.array(list(normals.values())).T, slopes.objective * slopes.ranges
    lengths = np.linalg.norm(matrix, axis=0)
    solved, _, rank, _ = np.linalg.lstsq(matrix / lengths, gradient, rcond=1e-6)
    left = np.linalg.norm(matrix / lengths @ solved - gradient)
    if rank < len(normals) or left > _UNEXPLAINED * np.linalg.norm(gradient):
        return None
    prices = dict(zip(normals, (solved / lengths).tolist(), strict=True))
    return [each._replace(multiplier=prices.get(index)) for index, each in enumerate(limits)]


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
                yield _Limit(
                    each.name,
                    relation,
                    limit,
                    sum(terms),
                    tolerance + 1e-12,
                    prices.get(each.name),
                    each.terms,
                )


def _bounds(result: Result, best: Evaluation, optimum: LocalOptimum | None) -> Iterator[_Limit]:
    for each in result.formulation.variables:
        if each.fixed or each.choices:
            continue
        value = plain(each, best.variables[each.name])
        price = optimum.bound_multipliers.get(each.name) if optimum and not each.integer else None
        for relation, limit in (("≥", each.min), ("≤", each.max)):
            if abs(each.encode(value) - each.encode(limit)) <= _ON_BOUND * each.scale:
                yield _Limit(
                    each.name, relation, float(limit), float(value), math.inf, price, {each.name: 1.0}
                )
