"""Every evaluation of a study, as CSV or JSON."""

import csv
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TextIO, TypeAlias

from .evaluation import Evaluation

_BEFORE = ("number", "phase", "origin")
_AFTER = ("objective", "violation", "feasible", "failed", "error")
_TIMING = ("worker", "started", "finished")

# The front of a study with several objectives. Whether an evaluation is on it then takes the objective's place.
_Front: TypeAlias = Sequence[Evaluation] | None


def table(
    evaluations: Sequence[Evaluation], variables: Sequence[str], front: _Front = None
) -> tuple[list[str], Iterator[list[Any]]]:
    """Column names and rows. The user's names keep their spelling; a repeated one gets an underscore."""
    responses = list(dict.fromkeys(name for each in evaluations for name in each.responses))
    taken: dict[str, None] = {}

    def column(name: str) -> str:
        while name in taken:
            name += "_"
        taken[name] = None
        return name

    own = [column(name) for name in (*variables, *responses)]
    keys, verdict = _verdicts(front)
    before = _before(evaluations)
    header = [*map(column, before), *own, *map(column, keys + _TIMING)]
    rows = (
        [
            *(getattr(each, key) for key in before),
            *(each.variables[name] for name in variables),
            *(each.responses.get(name) for name in responses),
            *verdict(each),
            *(each.timing or [None] * len(_TIMING)),
        ]
        for each in evaluations
    )
    return header, rows


def _before(evaluations: Sequence[Evaluation]) -> tuple[str, ...]:
    return (*_BEFORE, "fidelity") if any(each.fidelity for each in evaluations) else _BEFORE


def _verdicts(front: _Front) -> tuple[tuple[str, ...], Callable[[Evaluation], list[Any]]]:
    """The columns that judge an evaluation, and what fills them."""
    if front is None:
        return _AFTER, lambda each: [getattr(each, key) for key in _AFTER]
    numbers, rest = {each.number for each in front}, _AFTER[1:]
    return ("front", *rest), lambda each: [each.number in numbers, *(getattr(each, key) for key in rest)]


class Exported(NamedTuple):
    """The evaluations of one study. In a sweep, `labels` are its case's name and settings."""

    evaluations: Sequence[Evaluation]
    variables: Sequence[str]
    front: _Front = None
    labels: Mapping[str, Any] = {}


def write_csv(evaluations: Sequence[Evaluation], variables: Sequence[str], file: TextIO) -> None:
    export_csv([Exported(evaluations, variables)], file)


def write_json(evaluations: Sequence[Evaluation], file: TextIO) -> None:
    export_json([Exported(evaluations, ())], file)


def export_csv(parts: Sequence[Exported], file: TextIO) -> None:
    """Cases may differ in their columns. A label that has a column's name gets an underscore."""
    tables = [table(*part[:3]) for part in parts]
    own = list(dict.fromkeys(name for header, _ in tables for name in header))
    labels = {key: key + "_" * (key in own) for part in parts for key in part.labels}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_escaped, [*labels.values(), *own]))
    for part, (header, rows) in zip(parts, tables, strict=True):
        lead = [part.labels.get(key) for key in labels]
        for row in rows:
            cells = row if header == own else map(dict(zip(header, row, strict=True)).get, own)
            writer.writerow(map(_escaped, [*lead, *cells]))


def export_json(parts: Sequence[Exported], file: TextIO) -> None:
    """One array, with an evaluation on each line."""
    file.write("[")
    for index, record in enumerate(record for part in parts for record in _records(part)):
        file.write(f"{',' if index else ''}\n{json.dumps(record)}")
    file.write("\n]\n")


def _records(part: Exported) -> Iterator[dict[str, Any]]:
    judged, verdict = _verdicts(part.front)
    keys = (*_before(part.evaluations), "variables", "responses", "gradients")
    settings = {key: value for key, value in part.labels.items() if key != "case"}
    case = {"case": part.labels["case"], "settings": settings} if part.labels else {}
    for each in part.evaluations:
        record = case | {key: getattr(each, key) for key in keys}
        record |= zip(judged, verdict(each), strict=True)
        record |= {"traceback": each.traceback, "gradient_error": each.gradient_error}
        record |= each.timing._asdict() if each.timing else {}
        if each.parts:
            record["conditions"] = {part.condition: _part(part) for part in each.parts}
        yield record


def _part(part: Evaluation) -> dict[str, Any]:
    found = {key: getattr(part, key) for key in ("responses", "gradients", "error")}
    return found | (part.timing._asdict() if part.timing else {})


def _escaped(cell: Any) -> Any:
    """Text on one line, which a spreadsheet will not run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = " ".join(cell.splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
