"""Reads a store, also while a driver writes to it."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..evaluation import Evaluation, LocalOptimum, Timing
from ..formulation import Formulation
from ..ledger import Ledger
from ..result import Result
from .database import FILE_NAME, connect, diagnosing
from .lease import Run

# A reader blocks the driver's next commit while a query runs, so each query is short.
_ROWS_AT_ONCE = 500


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
    with closing(connect(path, patience=60)) as connection, diagnosing(path):
        connection.execute("PRAGMA query_only = ON")
        return read(connection)


def read(connection: sqlite3.Connection) -> Contents:
    # In this order, whatever one table refers to is in the next, even if a driver writes in between.
    runs = read_runs(connection)
    facts = {key: json.loads(value) for key, value in connection.execute("SELECT * FROM facts").fetchall()}
    pending = [_evaluation(*row) for row in connection.execute("SELECT * FROM pending").fetchall()]
    gradients = list(_rows(connection, "gradients"))
    finished = {}
    for _, *row in _rows(connection, "evaluations"):
        evaluation = finished[row[0]] = _evaluation(*row[:5])
        evaluation.responses, evaluation.error, evaluation.traceback = json.loads(row[5]), row[6], row[7]
        evaluation.timing = Timing(*row[8:])
    for number, values, error, *timing in gradients:
        evaluation = finished[number]
        evaluation.gradients, evaluation.gradient_error = values and json.loads(values), error
        evaluation.gradient_timing = None if timing[0] is None else Timing(*timing)
    ledger = Ledger(Formulation.from_description(facts["formulation"]), finished.values())
    optima = [LocalOptimum(**each | {"evaluation": finished[each["evaluation"]]}) for each in facts["optima"]]
    return Contents(facts, runs, ledger, [each for each in pending if each.number not in finished], optima)


def read_runs(connection: sqlite3.Connection) -> list[Run]:
    rows = connection.execute("SELECT * FROM runs ORDER BY number").fetchall()
    return [Run(number, json.loads(settings), *rest) for number, settings, *rest in rows]


def _rows(connection: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...]]:
    query, last = f"SELECT * FROM {table} WHERE rowid > ? ORDER BY rowid LIMIT {_ROWS_AT_ONCE}", 0
    while True:
        rows = connection.execute(query, (last,)).fetchall()
        yield from rows
        if len(rows) < _ROWS_AT_ONCE:
            return
        last = rows[-1][0]


def _evaluation(number: int, variables: str, point: bytes, phase: str, origin: str) -> Evaluation:
    return Evaluation(number, json.loads(variables), np.frombuffer(point, "<f8").copy(), phase, origin)
