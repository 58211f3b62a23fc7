"""Reads a store, also while a coordinator writes to it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..problem.encoding import UNIT_BOX
from ..problem.formulation import Formulation
from ..results.evaluation import Evaluation, LocalOptimum
from ..results.ledger import Ledger
from ..results.result import Result
from .lease import Run
from .sqlite.database import FILE_NAME, Query, check_format
from .sqlite.read_only import read_only
from .sqlite.rows import to_evaluation, to_part, to_timing
from .sqlite.schema import CASE_DEFAULTS, EVALUATION, GRADIENTS, PART, REQUEST, RUN

# A reader blocks the coordinator's next commit while a query runs, so each query is short.
_ROWS_AT_ONCE = 500
REFUTED = "warm_start_refuted"  # the fact that the study's own simulations gave other responses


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
    """Reads a study's results, whether it has ended, was killed or is still running.

    Parameters
    ----------
    folder : path
        The study's `store`.

    Returns
    -------
    Result

    Examples
    --------
    >>> from globalopt import Problem, Study
    >>> problem = Problem(lambda design: {"f": design["x"] ** 2}, {"x": (-1, 2)}, minimize="f")
    >>> _ = Study(problem, method="ga", budget=5, seed=0, store="square.results").run()
    >>> len(load("square.results").evaluations)
    5
    """
    return read_folder(Path(folder)).result


def read_folder(folder: Path) -> Contents:
    path = folder if folder.name == FILE_NAME and folder.is_file() else folder / FILE_NAME
    if not path.is_file():
        raise InputError(f"{folder}: no study is stored here: there is no {FILE_NAME}.")
    contents = read_only(path, lambda query: read(query, check_format(path, query)))
    contents.ledger.folder = path.parent
    return contents


def read(query: Query, version: int) -> Contents:
    """From a store of any format: what an older one lacks has its default."""
    lacking = CASE_DEFAULTS if version < 2 else ()
    request, outcome = ([name for name in names if name not in lacking] for names in (REQUEST, EVALUATION))
    # In this order, whatever one table refers to is in the next, even if a coordinator writes in between.
    runs = read_runs(query)
    facts = {row["key"]: json.loads(row["value"]) for row in _rows(query, "facts", ("key", "value"))}
    pending = [to_evaluation(row) for row in _rows(query, "pending", request)]
    gradients = list(_rows(query, "gradients", GRADIENTS))
    pictures = list(_rows(query, "pictures", ("number", "archive")))
    finished = {row["number"]: to_evaluation(row) for row in _rows(query, "evaluations", outcome)}
    for row in gradients:
        if evaluation := finished.get(row["number"]):  # a failure may just have been withdrawn
            evaluation.gradients = row["gradients"] and json.loads(row["gradients"])
            evaluation.gradient_error, evaluation.gradient_timing = row["error"], to_timing(row)
    for row in pictures:
        finished[row["number"]].pictures = row["archive"]
    ledger = Ledger(Formulation.from_description(facts["formulation"]))
    ledger.costs.declared = {name: each["cost"] for name, each in facts.get("fidelities", {}).items()}
    if version >= 2:
        _attach_parts(query, {each.number: each for each in pending} | finished, ledger.formulation)
    relocates = (ledger.encoding.limits != UNIT_BOX).any()
    for evaluation in (*pending, *finished.values()) if relocates else ():
        evaluation.point = ledger.encoding.relocated(evaluation.point, evaluation.variables)
    for evaluation in finished.values():
        ledger.add(evaluation)
    ledger.starts = [run.started for run in runs]
    ledger.declared_noisy = runs[-1].settings.get("noisy") if runs else None
    if version >= 2:
        ledger.uncounted = [to_evaluation(row) for row in _rows(query, "uncounted", outcome)]
    optima = [LocalOptimum(**each | {"evaluation": finished[each["evaluation"]]}) for each in facts["optima"]]
    return Contents(facts, runs, ledger, [each for each in pending if each.number not in finished], optima)


def _attach_parts(query: Query, wholes: Mapping[int, Evaluation], formulation: Formulation) -> None:
    order = {case.name: place for place, case in enumerate(formulation.cases)}
    parts: dict[int, list[Evaluation]] = {}
    for row in sorted(_rows(query, "parts", PART), key=lambda row: order[row["condition"]]):
        if whole := wholes.get(row["number"]):
            parts.setdefault(whole.number, []).append(to_part(row, whole))
    for number, found in parts.items():
        wholes[number].parts = tuple(found)


def read_runs(query: Query) -> list[Run]:
    return [Run(**row | {"settings": json.loads(row["settings"])}) for row in _rows(query, "runs", RUN)]


def _rows(query: Query, table: str, columns: Sequence[str]) -> Iterator[dict[str, Any]]:
    last, select = 0, f"SELECT {', '.join(columns)}, rowid FROM {table}"
    while True:
        rows = query(f"{select} WHERE rowid > {last:d} ORDER BY rowid LIMIT {_ROWS_AT_ONCE}")
        yield from (dict(zip(columns, row, strict=False)) for row in rows)
        if len(rows) < _ROWS_AT_ONCE:
            return
        last = rows[-1][-1]
