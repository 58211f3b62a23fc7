"""A result as plain text."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ..problem.formulation import Formulation
from ..results.evaluation import CONTROL, OUTAGE, RETRIED, Evaluation, LocalOptimum
from ..results.front import minimized
from ..results.ranges import ranges
from ..results.result import Result
from ..results.wording import front_note, noise_notes, plus_minus, spending_note
from ..simulation.command.folder import folders_of
from ..strategy.base import Optimum
from ..strategy.pareto import spread_out
from .terminal import printable

_MAX_ROWS = 40
_FRONT_ROWS, _FRONT_VARIABLES = 20, 6
_INDEXED, _INDEX_ROWS = 4, 12  # responses, and variables of each
_UNSETTLED = "Last designs of refiners, not shown to be optima:"
_UNCOUNTED = {
    CONTROL: ("control run", "control runs"),
    OUTAGE: ("failure in an outage", "failures in outages"),
    RETRIED: ("failure that was tried again", "failures that were tried again"),
}


def cell(value: Any) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def columns(rows: Iterable[Sequence[Any]], most: int = _MAX_ROWS) -> list[str]:
    """Aligned lines; a long table is cut short."""
    cells = [[cell(value) for value in row] for row in rows]
    shown = cells[: most + 1]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    return lines + ([f"  ... and {len(cells) - len(shown)} more"] if len(cells) > len(shown) else [])


def describe(result: Result, folder: Path | None = None) -> str:
    counts = f"{len(result.evaluations)} of {result.budget} evaluations, {result.failed} failed"
    spending = spending_note(result)
    counts = counts.replace(f" of {result.budget}", "") if spending else counts
    counts += f", {len(result.earlier)} earlier" if result.earlier else ""
    parts = [
        [
            f"{result.reason[:1].upper()}{result.reason[1:].rstrip('.')}.",
            f"{counts}, {result.gradients} gradients.",
            *([f"{spending}."] if spending else []),
        ]
    ]
    if result.uncounted:
        kinds = Counter(each.phase for each in result.uncounted)
        parts[0].append(
            f"Outside the budget: {', '.join(f'{n} {_UNCOUNTED[kind][n > 1]}' for kind, n in kinds.items())}."
        )
    if result.failed:
        causes = Counter(
            str(each.error).partition("\n")[0][:100] for each in result.evaluations if each.failed
        )
        parts.append(["Failures:", *columns([count, cause] for cause, count in causes.most_common(3))])
    parts += _optima(result.optima) if result.optima else []
    if best := result.best:
        baseline = result.baseline if result.baseline and not result.baseline.failed else None
        parts += [
            *_comparison(best, baseline),
            *_limits(result),
            *_front(result),
            [_headline(result, best, baseline), *noise_notes(result)],
        ]
    parts += _exploration(result) if result.formulation.explores else []
    if folder and result.best and (places := folders_of(folder / "evaluations", result.best.number)):
        lead = f"The best design is evaluation {result.best.number}, in"
        parts.append([f"{lead} {places[0]}{f' and {len(places) - 1} more beside it' * (len(places) > 1)}"])
    if result.outputs:
        parts.append(["Files:", *(f"  {path}" for path in result.outputs)])
    return printable("\n\n".join("\n".join(part) for part in parts))


def _exploration(result: Result) -> Iterator[list[str]]:
    rows = [[name, r.count, r.min, r.max, r.mean, r.std] for name, r in ranges(result.evaluations).items()]
    if not rows:
        return
    yield columns([["response", "values", "min", "max", "mean", "standard deviation"], *rows])
    if result.formulation.constraints:
        yield [f"{sum(each.feasible for each in result.evaluations)} of the designs meet the constraints."]
    indices, note = result._first_indices(_INDEXED)
    header = ["variable", "first order", "95% interval", "total", "95% interval"]
    for response, found in indices.items():
        table = [[name, *found.first[name].texts(), *found.total[name].texts()] for name in found.ranked()]
        yield [f"Sobol indices of {response}:", *columns([header, *table], _INDEX_ROWS), *found.notes]
    if note:
        yield [note]


def _optima(optima: Sequence[LocalOptimum]) -> Iterator[list[str]]:
    from ..refine.convergence import is_settled  # loads SciPy

    tables: dict[str, list[list[Any]]] = {"Optima:": [], _UNSETTLED: []}
    for each in optima[:10]:
        at = each.evaluation
        settled = at.feasible and is_settled(Optimum(at.point, each.origin, each.converged, each.reason))
        row = [at.objective, "yes" if at.feasible else "no", each.kkt_residual, each.origin, each.reason]
        tables["Optima:" if settled else _UNSETTLED].append(row)
    for title, rows in tables.items():
        if rows:
            yield [title, *columns([["objective", "feasible", "KKT residual", "by", "state"], *rows])]


def _comparison(best: Evaluation, baseline: Evaluation | None) -> Iterator[list[str]]:
    shown = {"start": baseline, "best": best} if baseline else {"best": best}
    for kind in ("variables", "responses"):
        rows = [
            [name, *(getattr(each, kind).get(name) for each in shown.values())]
            for name in getattr(best, kind)
        ]
        yield columns([[kind[:-1], *shown], *rows])


def _limits(result: Result) -> Iterator[list[str]]:
    rows = [
        [each.name, f"{each.relation} {cell(each.limit)}", each.state, str(multiplier).replace("±", "+/-")]
        for each, multiplier in (result.sensitivities.limits if result.sensitivities else ())
        if each.state != "slack"
    ]
    if rows:
        yield columns([["constraint or bound", "limit", "state", "multiplier"], *rows])


def _front(result: Result) -> Iterator[list[str]]:
    formulation, front = result.formulation, result.front
    if not (formulation.several and front):
        return
    shown = [front[place] for place in sorted(spread_out(minimized(formulation, front), _FRONT_ROWS))]
    names = [each.name for each in formulation.variables if not each.fixed]
    names = names if len(names) <= _FRONT_VARIABLES else []
    rows = [
        [each.number, *each.objectives, *map(each.variables.get, names), "best" * (each is result.best)]
        for each in shown
    ]
    title = "Front:" if len(shown) == len(front) else f"Front, {len(shown)} of its designs:"
    yield [
        title,
        *columns([["number", *(each.response for each in formulation.objectives), *names, ""], *rows]),
    ]


def objective_values(formulation: Formulation, evaluation: Evaluation) -> str:
    pairs = zip(formulation.objectives, evaluation.objectives, strict=True)
    return ", ".join(f"{each.response} {cell(value)}" for each, value in pairs)


def _headline(result: Result, best: Evaluation, baseline: Evaluation | None) -> str:
    if result.formulation.several:
        kind = "Best compromise" if best.feasible else f"Least violation, {cell(best.violation)}"
        return f"{front_note(result)}\n{kind}: {objective_values(result.formulation, best)}."
    objective = result.formulation.objective
    name = (
        f"sum of squares of {objective.response}" if objective.goal == "least_squares" else objective.response
    )
    text = f"Best {name}: {cell(best.objective)}"
    text += plus_minus(best, "+/-")
    if baseline and baseline.objective is not None and best.objective is not None:
        change = (
            f" ({(best.objective - baseline.objective) / abs(baseline.objective):+.1%})"
            if baseline.objective
            else ""
        )
        text += f", from {cell(baseline.objective)} at the start{change}"
    if best.uncertainty and not (best.feasible or best.violation):
        return f"{text}. The noise leaves open whether it is feasible."
    return (
        f"{text}." if best.feasible else f"{text}. It is infeasible: its violation is {cell(best.violation)}."
    )
