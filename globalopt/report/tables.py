"""A study as tables of plain text, for the live page, the report and notebooks."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

from ..results.evaluation import Evaluation
from ..results.result import Result
from ..results.sensitivity.estimate import Estimate
from ..results.wording import noise_notes, plus_minus, spending_note
from .history import History
from .wording import cell, change, counted, objective_name, objective_names, plain, shortened


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]  # by column
    note: str


class Tile(NamedTuple):
    label: str
    value: str
    detail: str = ""
    alarming: bool = False


def tabulate(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], limit: int, note: str = ""
) -> Table:
    """Leaves out empty columns, and the rows past `limit`."""
    rest = iter(rows)
    shown = list(islice(rest, limit))
    if more := sum(1 for _ in rest):
        note = f"{counted(more, 'more row')} not shown. {note}".strip()
    kept = [i for i in range(len(header)) if any(row[i] not in (None, "") for row in shown)]
    numeric = [
        header[i] == "change" or any(isinstance(row[i], int | float | Estimate) for row in shown)
        for i in kept
    ]
    return Table(
        title, [header[i] for i in kept], [[cell(row[i]) for i in kept] for row in shown], numeric, note
    )


def start_of(result: Result) -> Evaluation | None:
    return result.baseline if result.baseline and not result.baseline.failed else None


def state(result: Result) -> str:
    return shortened(f"{result.reason[:1].upper()}{result.reason[1:].rstrip('.')}.", 400)


def tiles(result: Result, failed: int) -> list[Tile]:
    best, start = result.best, start_of(result)
    detail = ""
    if best and not best.feasible:
        detail = f"infeasible, by {best.violation:.3g}" if best.violation else "not known to be feasible"
    elif best and start:
        moved = change(start.objective, best.objective)
        detail = f"{moved} from {cell(start.objective)} at the start" if moved else "as at the start"
    count = len(result.evaluations)
    earlier = f", and {len(result.earlier):,} earlier" if result.earlier else ""
    value = cell(best.objective) if best else "none yet"
    value += plus_minus(best)
    headline = Tile(f"Best {objective_name(result)}", value, detail, bool(best and not best.feasible))
    if result.formulation.several and best:
        values = ", ".join(
            map(" ".join, zip(objective_names(result), map(cell, best.objectives), strict=True))
        )
        detail = f"best compromise: {values}" if best.feasible else f"the best design is {detail}"
        headline = Tile("Front", counted(len(result.front), "design"), detail, not best.feasible)
    elif result.formulation.several:
        headline = Tile("Front", value)
    return [
        *([] if result.formulation.explores else [headline]),
        Tile("Evaluations", f"{count:,}", f"{spending_note(result) or f'of {result.budget:,}'}{earlier}"),
        Tile("Failed", f"{failed:,}", f"{failed / count:.1%} of them" if failed else "", 2 * failed > count),
    ]


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def comparison(result: Result, limit: int) -> list[Table]:
    """The best design against the start."""
    if (best := result.best) is None:
        return []
    start = start_of(result)
    designs, values = (start.variables, start.responses) if start else ({}, {})
    variables = (
        [each.name, designs.get(each.name), plain(each, best.variables[each.name])]
        + ([None, None] if each.choices else [_finite(each.min), _finite(each.max)])
        for each in result.formulation.variables
    )
    used = result.formulation.responses
    errors = best.uncertainty.standard_errors if best.uncertainty else {}
    responses = (
        [name, values.get(name), value, _rounded(errors.get(name)), change(values.get(name), value)]
        for name, value in sorted(best.responses.items(), key=lambda item: item[0] not in used)
    )
    return [
        tabulate("Variables", ["name", "start", "best", "min", "max"], variables, limit),
        tabulate(
            "Responses",
            ["name", "start", "best", "standard error", "change"],
            responses,
            limit,
            " ".join(noise_notes(result)),
        ),
    ]


def optima(result: Result, limit: int) -> Table:
    names = [each.name for each in result.formulation.variables if not each.fixed]
    shown = names if len(names) <= 5 else []
    apart = not shown and len(result.optima) > 1
    first = result.optima[0].evaluation.point if result.optima else 0.0
    rows = (
        [
            each.evaluation.objective,
            *(each.evaluation.variables[name] for name in shown),
            _rounded(float(abs(each.evaluation.point - first).max())) if apart else None,
            "yes" if each.evaluation.feasible else "no",
            _rounded(each.kkt_residual),
            each.evaluation.number,
            each.origin,
            each.reason,
        ]
        for each in result.optima
    )
    header = [objective_name(result), *(shortened(name, 40) for name in shown), "distance", "feasible"]
    note = "The distance is from the first: the largest share of any variable's range." if apart else ""
    if not all(each.converged for each in result.optima):
        note = f"A row is a refiner's last design; its state says whether that is an optimum. {note}".strip()
    return tabulate(
        "Distinct optima", [*header, "KKT residual", "evaluation", "by", "state"], rows, limit, note
    )


def hand_offs(result: Result, history: History, limit: int) -> Table:
    """The latest first."""
    names = objective_names(result)
    rows = (
        [
            origin or "refiner",
            group.first.position,
            group.size,
            *(group.first.evaluation.objectives or [None] * len(names)),
            *(group.last.evaluation.objectives or [None] * len(names)),
        ]
        for (_, origin), group in reversed(history.refiners.items())
    )
    header = ["refiner", "from evaluation", "simulations"]
    header += [f"{end} {name}" for end in ("first", "last") for name in names]
    return tabulate("Hand-offs to refiners", header, rows, limit)


def failures(history: History, limit: int) -> Table:
    rows = (
        [group.size, group.last.evaluation.number, str(group.last.evaluation.error).partition("\n")[0]]
        for group in sorted(history.failures.values(), key=lambda group: -group.size)
    )
    note = "Reasons that differ only in their numbers count as one."
    return tabulate("Failures", ["count", "latest", "reason"], rows, limit, note)


def _rounded(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.2g}")
