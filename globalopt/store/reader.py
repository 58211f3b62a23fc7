"""Reads a store, also while a driver writes to it."""

import json
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..evaluation import Evaluation, LocalOptimum, Timing
from ..formulation import Formulation
from ..ledger import Ledger
from ..result import Result
from .database import FILE_NAME, Query, check_format, diagnosing
from .lease import Run
from .onlooker import Onlooker

# A reader blocks the driver's next commit while a query runs, so each query is short.
_ROWS_AT_ONCE = 500
_TRIES = 5


@dataclass(frozen=True)
class Contents:
    """All that a store holds."""

    facts: dict[str, Any]
    runs: list[Run]
    ledger: Ledger
    pending: list[Evaluation]
    optima: list[LocalOptimum]

    @property
    def result(self) -> Result:
        if not self.runs:
            return Result.of(self.ledger, self.optima, "not started", 0)
        run = self.runs[-1]
        unfinished = "running" if run.alive else "stopped without warning; run it again to resume"
        return Result.of(self.ledger, self.optima, run.reason or unfinished, run.settings["budget"])


def load(folder: str | PathLike[str]) -> Result:
    """The results stored in a folder, whether its study has ended, was killed or is still running."""
    return read_folder(Path(folder)).result


def read_folder(folder: Path) -> Contents:
    path = folder if folder.name == FILE_NAME and folder.is_file() else folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder}: no study is stored here: there is no {FILE_NAME}.")
    tries = _TRIES
    while True:
        with diagnosing(path):
            onlooker = Onlooker(path)
        try:
            with diagnosing(path), closing(onlooker):
                check_format(path, onlooker.query)
                return read(onlooker.query)
        except InputError:
            # Without locks, a read that a commit cuts through looks like damage.
            if not ((tries := tries - 1) and onlooker.disturbed):
                raise


def read(query: Query) -> Contents:
    # In this order, whatever one table refers to is in the next, even if a driver writes in between.
    runs = read_runs(query)
    facts = {key: json.loads(value) for key, value in query("SELECT * FROM facts")}
    pending = [_evaluation(*row) for row in query("SELECT * FROM pending")]
    gradients, pictures = list(_rows(query, "gradients")), query("SELECT * FROM pictures")
    finished = {}
    for _, *row in _rows(query, "evaluations"):
        evaluation = finished[row[0]] = _evaluation(*row[:5])
        evaluation.responses, evaluation.error, evaluation.traceback = json.loads(row[5]), row[6], row[7]
        evaluation.timing = Timing(*row[8:])
    for number, values, error, *timing in gradients:
        evaluation = finished[number]
        evaluation.gradients, evaluation.gradient_error = values and json.loads(values), error
        evaluation.gradient_timing = None if timing[0] is None else Timing(*timing)
    for number, archive in pictures:
        finished[number].pictures = archive
    ledger = Ledger(Formulation.from_description(facts["formulation"]), finished.values())
    ledger.starts = [run.started for run in runs]
    optima = [LocalOptimum(**each | {"evaluation": finished[each["evaluation"]]}) for each in facts["optima"]]
    return Contents(facts, runs, ledger, [each for each in pending if each.number not in finished], optima)


def read_runs(query: Query) -> list[Run]:
    rows = query("SELECT * FROM runs ORDER BY number")
    return [Run(number, json.loads(settings), *rest) for number, settings, *rest in rows]


def _rows(query: Query, table: str) -> Iterator[tuple[Any, ...]]:
    last = 0
    while True:
        rows = query(f"SELECT * FROM {table} WHERE rowid > {last:d} ORDER BY rowid LIMIT {_ROWS_AT_ONCE}")
        yield from rows
        if len(rows) < _ROWS_AT_ONCE:
            return
        last = rows[-1][0]


def _evaluation(number: int, variables: str, point: bytes, phase: str, origin: str) -> Evaluation:
    return Evaluation(number, json.loads(variables), np.frombuffer(point, "<f8").copy(), phase, origin)
