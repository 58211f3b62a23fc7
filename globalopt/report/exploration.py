"""What a sampling plan shows, as tables: each response's range and its Sobol indices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from ..results.ranges import Range
from .tables import Table, tabulate
from .wording import shortened

if TYPE_CHECKING:
    from ..results.sobol import SobolIndices


def responses(found: Mapping[str, Range], limit: int) -> Table:
    header = [
        "response",
        "values",
        "min",
        "in evaluation",
        "max",
        "in evaluation",
        "mean",
        "standard deviation",
    ]
    rows = (
        [name, each.count, each.min, each.min_at, each.max, each.max_at, each.mean, each.std]
        for name, each in found.items()
    )
    return tabulate("Responses", header, rows, limit)


def indices(response: str, found: "SobolIndices", limit: int) -> Table:
    rows = ([name, *found.first[name].texts(), *found.total[name].texts()] for name in found.ranked())
    basis = (
        f"From {found.evaluations:,} evaluations. The model misses {found.unexplained:.1%} of the variance."
    )
    header = ["variable", "first order", "95% interval", "total", "95% interval"]
    table = tabulate(shortened(response, 60), header, rows, limit, " ".join([basis, *found.notes]))
    return table._replace(numeric=[False, True, True, True, True])
