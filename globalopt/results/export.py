"""Every evaluation of a study, as CSV or JSON."""

import csv
import json
from collections.abc import Iterator, Sequence
from typing import Any, TextIO

from .evaluation import Evaluation

_BEFORE = ("number", "phase", "origin")
_AFTER = ("objective", "violation", "feasible", "failed", "error")
_TIMING = ("worker", "started", "finished")


def table(
    evaluations: Sequence[Evaluation], variables: Sequence[str]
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
    header = [*map(column, _BEFORE), *own, *map(column, _AFTER + _TIMING)]
    rows = (
        [
            *(getattr(each, key) for key in _BEFORE),
            *(each.variables[name] for name in variables),
            *(each.responses.get(name) for name in responses),
            *(getattr(each, key) for key in _AFTER),
            *(each.timing or [None] * len(_TIMING)),
        ]
        for each in evaluations
    )
    return header, rows


def write_csv(evaluations: Sequence[Evaluation], variables: Sequence[str], file: TextIO) -> None:
    header, rows = table(evaluations, variables)
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_escaped, header))
    writer.writerows(map(_escaped, row) for row in rows)


def write_json(evaluations: Sequence[Evaluation], file: TextIO) -> None:
    """One array, with an evaluation on each line."""
    keys = (*_BEFORE, "variables", "responses", "gradients", *_AFTER, "traceback", "gradient_error")
    file.write("[")
    for index, each in enumerate(evaluations):
        record = {key: getattr(each, key) for key in keys} | (each.timing._asdict() if each.timing else {})
        file.write(f"{',' if index else ''}\n{json.dumps(record)}")
    file.write("\n]\n")


def _escaped(cell: Any) -> Any:
    """Text on one line, which a spreadsheet will not run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = " ".join(cell.splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
