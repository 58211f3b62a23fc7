"""The tables of constraints with their multipliers, and of derivatives."""

import math

from ..results.result import Result
from ..results.sensitivity.estimate import Estimate
from .tables import Table, tabulate
from .wording import cell, objective_name, plain, shortened

_RESPONSE_COLUMNS = 3
_RELATIONS = {"<=": "≤", ">=": "≥", "=": "="}
_UNCERTAINTY = "± gives a 95% interval. Where that is too wide, the number is not determined."


def constraints(result: Result, limit: int) -> Table:
    """Every constraint and the active bounds, at the best design."""
    variables = {each.name: each for each in result.formulation.variables}
    rows = (
        [
            each.name,
            f"{_RELATIONS[each.relation]} {cell(each.limit)}",
            plain(variables[each.name], each.value) if each.kind == "bound" else each.value,
            each.state,
            None if each.state == "slack" else multiplier,
        ]
        for each, multiplier in (result.sensitivities.limits if result.sensitivities else ())
    )
    note = f"A multiplier is the change in {objective_name(result)} when that limit rises by one of its own units."
    header = ["name", "limit", "best", "state", "multiplier"]
    return tabulate("Constraints and active bounds", header, rows, limit, f"{note} {_UNCERTAINTY}")


def derivatives(result: Result, limit: int) -> Table:
    """Of the objective and the first constrained responses, the active ones before the slack."""
    found = result.sensitivities
    assert found, "there is a best design"
    limited = (each.name for each, _ in found.limits if each.kind == "response")
    responses = list(dict.fromkeys(limited))[:_RESPONSE_COLUMNS]
    columns = [found.derivatives(each) for each in (None, *responses)]
    rows = ([name, *(column[name] for column in columns)] for name in scaled_derivatives(result))
    header = ["by", objective_name(result), *(shortened(name, 24) for name in responses)]
    source = "the simulation's gradients" if found.around.given() else "a regression on the evaluations"
    return tabulate("Derivatives, in your units", header, rows, limit, f"From {source}. {_UNCERTAINTY}")


def scaled_derivatives(result: Result) -> dict[str, Estimate]:
    """The objective's, times each variable's range. The largest come first, and those not determined last."""
    if (found := result.sensitivities) is None:
        return {}
    ranges = (found.around.units / found.around.widths).tolist()
    scaled = {
        name: Estimate(each.value * width, each.uncertainty * width, each.determined)
        for (name, each), width in zip(found.derivatives().items(), ranges, strict=True)
    }
    return dict(
        sorted(scaled.items(), key=lambda item: -abs(item[1].value) if item[1].determined else math.inf)
    )
