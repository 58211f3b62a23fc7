"""Every evaluation of a study, as CSV or JSON."""

import csv
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TextIO, TypeAlias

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


def write_csv(
    evaluations: Sequence[Evaluation], variables: Sequence[str], file: TextIO, front: _Front = None
) -> None:
    header, rows = table(evaluations, variables, front)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_escaped, header))
    writer.writerows(map(_escaped, row) for row in rows)


def write_json(evaluations: Sequence[Evaluation], file: TextIO, front: _Front = None) -> None:
    """One array, with an evaluation on each line."""
    judged, verdict = _verdicts(front)
    keys = (*_before(evaluations), "variables", "responses", "gradients")
    file.write("[")
    for index, each in enumerate(evaluations):
        record = {key: getattr(each, key) for key in keys}
        record |= zip(judged, verdict(each), strict=True)
        record |= {"traceback": each.traceback, "gradient_error": each.gradient_error}
        record |= each.timing._asdict() if each.timing else {}
        if each.parts:
            record["conditions"] = {part.condition: _part(part) for part in each.parts}
        file.write(f"{',' if index else ''}\n{json.dumps(record)}")
    file.write("\n]\n")


def _part(part: Evaluation) -> dict[str, Any]:
    found = {key: getattr(part, key) for key in ("responses", "gradients", "error")}
    return found | (part.timing._asdict() if part.timing else {})


def _escaped(cell: Any) -> Any:
    """Text on one line, which a spreadsheet will not run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = " ".join(cell.splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
