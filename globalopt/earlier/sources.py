"""Reads earlier evaluations from tables and from other studies."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from ..errors import InputError, suggestion
from ..problem.formulation import members
from ..problem.variable import Value, Variable
from ..results.evaluation import Evaluation, Responses
from ..results.ledger import Ledger
from ..simulation.problem import Problem
from ..store.changes import first_change
from ..store.reader import REFUTED, Contents, read_folder
from ..store.sqlite.database import FILE_NAME
from .record import Intake, Record, completed
from .table import read_table

logger = logging.getLogger(__name__)

Sources: TypeAlias = str | PathLike[str] | Iterable[str | PathLike[str]] | None

_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")


def source_paths(sources: Sources) -> list[Path]:
    given = [sources] if isinstance(sources, str | PathLike) else () if sources is None else sources
    paths = list(given) if isinstance(given, Iterable) and not hasattr(given, "columns") else [None]
    if not all(isinstance(each, str | PathLike) and str(each) for each in paths):
        raise InputError(
            f"earlier must be the path of a table or of a results folder, or a list of them, not {sources!r:.80}."
        )
    return [Path(str(each)).expanduser() for each in paths]


def read_earlier(sources: Sources, problem: Problem, added_variables: bool = False) -> list[Evaluation]:
    """Those that lie in the problem's design space, successes first, so that one outranks its failed duplicate.

    With `added_variables`, one that another study lacks is taken to have been at its start.
    """
    if not (paths := source_paths(sources)):
        return []
    intake, shape_of = Intake(problem.formulation), Ledger(problem.formulation).shape_of
    found: list[Evaluation] = []
    shapes = set()
    for path in paths:
        records = list(_records(path, problem, added_variables))
        taken = [intake.evaluation(record) for record in records]
        kept, example = [each for each in taken if each], ""
        if outside := next((record for record, each in zip(records, taken, strict=True) if not each), None):
            example = f" {f'Line {outside.line}' if outside.line else 'One'} {intake.cause(outside)}."
        if not (success := next((each for each in kept if not each.failed), None)):
            raise InputError(
                f"{path}: none of its {len(records)} evaluations is a success within this study's bounds.{example}"
            )
        if len(kept) < len(records):
            left = len(records) - len(kept)
            logger.warning(
                "%s: %d of %d evaluations lie outside this study's bounds, and are left out.%s",
                path,
                left,
                len(records),
                example,
            )
        try:
            problem.formulation.check_responses(success.responses)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        shapes.add(shape_of(success.responses))
        if len(shapes) > 1:
            raise InputError(f"{path}: an array response has another length here than in {paths[0]}.")
        found += kept
    return sorted(found, key=lambda each: each.failed)


def _records(path: Path, problem: Problem, added_variables: bool) -> Iterator[Record]:
    if path.suffix.lower() in _OTHER_WORKBOOKS:
        raise InputError(f"{path}: this kind of workbook is not read. Save it as CSV or .xlsx.")
    if not path.exists():
        raise InputError(f"{path}: there is no such table, as CSV or .xlsx, and no such results folder.")
    return (
        _from_study(path, problem, added_variables)
        if path.is_dir() or path.name == FILE_NAME
        else read_table(path, problem)
    )


def _from_study(folder: Path, problem: Problem, added_variables: bool) -> Iterator[Record]:
    contents = read_folder(folder)
    ledger = contents.ledger
    theirs = {each.name: each for each in ledger.formulation.variables}
    starts = _added_starts(folder, theirs, problem, added_variables)
    if _is_another_simulation(contents, problem):
        logger.warning(
            "%s: that study ran another simulation. Its best design will show whether its evaluations still hold.",
            folder,
        )
    same_cases = ledger.formulation.cases == problem.formulation.cases

    def parts(evaluation: Evaluation) -> dict[str, Responses]:
        kept = evaluation.parts if same_cases and not evaluation.failed else ()
        return {each.condition: each.responses for each in kept}

    needed, composition, best = problem.formulation.responses, problem._composition, ledger.best
    for name in needed:
        if best and not (
            members(name, best.responses) or composition.can_complete(name, best.responses, parts(best))
        ):
            raise InputError(
                f'{folder}: that study has no response "{name}". {suggestion(name, best.responses, "It has")}'
            )
    # A gradient leaves out zeros, so it says nothing about a variable that was fixed.
    complete = not (starts or any(theirs[each.name].fixed for each in problem.variables if not each.fixed))
    for each in _still_holding(contents):
        found = (each.responses, each.error, each.gradients, each.pictures)
        record = completed(Record(each.variables | starts, *found, parts=parts(each)), problem)
        names = [members(name, record.responses) for name in needed]
        if record.error is not None or all(names):
            covered = complete and all(key in (record.gradients or ()) for part in names for key in part)
            yield record if covered else record._replace(gradients=None)


def _still_holding(contents: Contents) -> list[Evaluation]:
    """A study's own evaluations, after those of its warm start that they have neither replaced nor refuted."""
    own, earlier = contents.ledger.evaluations, contents.ledger.earlier
    simulated = {each.key for each in own if not each.failed}
    return [*(each for each in earlier if not (contents.facts.get(REFUTED) or each.key in simulated)), *own]


def _is_another_simulation(contents: Contents, problem: Problem) -> bool:
    """So it is, too, where a condition of the same name has other inputs."""
    identity = json.loads(json.dumps(problem.simulation.identity(), default=str))
    theirs = {case.name: case.inputs for case in contents.ledger.formulation.cases}
    moved = any(theirs.get(case.name, case.inputs) != case.inputs for case in problem.formulation.cases)
    return moved or bool(first_change(contents.facts["simulation"], identity, "simulation"))


def _added_starts(
    folder: Path, theirs: Mapping[str, Variable], problem: Problem, allowed: bool
) -> dict[str, Value]:
    """Of the variables that the other study lacks. Refuses one that it varied, and this problem lacks."""
    ours, starts = {each.name: each for each in problem.variables}, {}
    for name, variable in ours.items():
        if name in theirs or variable.fixed:
            continue
        if not allowed:
            raise InputError(
                f'{folder}: that study has no variable "{name}". {suggestion(name, theirs, "It has")}'
            )
        if variable.start is None:
            raise InputError(
                f'{folder}: the variable "{name}" is new. As its start, give the value that it had '
                "in the old evaluations."
            )
        starts[name] = variable.start
    for name in theirs:
        if name not in ours and not theirs[name].fixed:
            raise InputError(
                f'{folder}: that study also varied "{name}". Add it here, with equal bounds to fix it.'
            )
    return starts
