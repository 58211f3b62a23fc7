"""Earlier evaluations from a CSV file or a Dakota tabular file."""

import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, suggestion
from ..problem import Problem
from ..variable import Value, Variable
from .record import Record
from .sheet import Row, Sheet, folded, read_sheet

logger = logging.getLogger(__name__)

_NUMERAL = re.compile(r"\W*\d(?!/)")  # but not 1/s
_YES = ("true", "yes", "1", "wahr", "vrai")


def read_table(path: Path, problem: Problem) -> Iterator[Record]:
    """Columns are found by name. Those that the problem does not know are ignored."""
    formulation = problem.formulation
    sheet = read_sheet(path, [*(each.name for each in problem.variables), *formulation.responses])
    inputs = [
        (each, _variable_column(sheet, each.name, formulation.responses))
        for each in problem.variables
        if not each.fixed or sheet.columns(each.name)
    ]
    needed = {
        key: column
        for name in formulation.responses
        for key, column in _response_columns(sheet, name, problem, True)
    }
    declared = problem.simulation.responses or ()
    others = {
        key: column for name in declared for key, column in _response_columns(sheet, name, problem, False)
    }
    sheet.numeric = [*(column for each, column in inputs if not each.choices), *needed.values()]
    unfinished = []
    for row in _without_units(sheet):
        design = {each.name: _value(sheet, row, column, each) for each, column in inputs}
        if error := _stated_failure(sheet, row, problem):
            yield Record(design, {}, error)
            continue
        values = {name: sheet.number(row, column) for name, column in (others | needed).items()}
        known = {name: value for name, value in values.items() if value is not None and math.isfinite(value)}
        missing = [name for name in needed if name not in known]
        if bad := next((name for name in missing if values[name] is not None), None):
            yield Record(design, known, f'{path.name} has {row[1][needed[bad]]} for "{bad}".')
        elif missing:
            unfinished.append(row[0])
        else:
            yield Record(design, known)
    if unfinished:
        logger.warning(
            "%s: rows with a blank response are left out: %d, from line %d.",
            path,
            len(unfinished),
            unfinished[0],
        )


def _without_units(sheet: Sheet) -> list[Row]:
    """A first row without a number in any numeric column only gives the units."""
    first = [cells[column] for _, cells in sheet.rows[:1] for column in sheet.numeric]
    units = len(first) > 1 and not any(_NUMERAL.match(text) for text in first)
    return sheet.rows[1:] if units else sheet.rows


def _variable_column(sheet: Sheet, name: str, responses: tuple[str, ...]) -> int:
    columns = sheet.columns(name)
    return _only(sheet, name, "variable", columns[:1] if name in responses and len(columns) == 2 else columns)


def _response_columns(sheet: Sheet, name: str, problem: Problem, needed: bool) -> list[tuple[str, int]]:
    """Its own, or those of its elements."""
    columns = sheet.columns(name)
    if any(each.name == name for each in problem.variables):
        columns = sheet.columns(f"{name}_") or columns[-1:]  # as `globalopt export` names a variable's twin
    elements: list[tuple[str, int]] = []
    while not columns and (found := sheet.columns(element := f"{name}[{len(elements)}]")):
        elements.append((element, _only(sheet, element, "response", found)))
    return (
        [(name, _only(sheet, name, "response", columns))]
        if columns or (needed and not elements)
        else elements
    )


def _only(sheet: Sheet, name: str, kind: str, columns: list[int]) -> int:
    if not columns:
        hint = suggestion(name, filter(None, sheet.header), "Its columns are")
        raise InputError(f'{sheet.path}: has no column for the {kind} "{name}". {hint}')
    if len(columns) > 1:
        raise InputError(
            f'{sheet.path}: columns {columns[0] + 1} and {columns[1] + 1} are both named "{name}".'
        )
    return columns[0]


def _value(sheet: Sheet, row: Row, column: int, variable: Variable) -> Value:
    text = row[1][column]
    if variable.choices:
        for spelling in (str, folded):
            if found := [each for each in variable.choices if spelling(str(each)) == spelling(text)]:
                return found[0]
        if text and all(isinstance(each, str) for each in variable.choices):
            return text
    number = sheet.number(row, column)
    if number is None or math.isnan(number):
        raise sheet.error(row, column, "is no value, and every row needs one for each variable")
    return number


def _stated_failure(sheet: Sheet, row: Row, problem: Problem) -> str | None:
    """From the columns `failed` and `error` that `globalopt export` writes."""
    flags, texts = sheet.columns("failed"), sheet.columns("error")
    if not flags or "failed" in problem.formulation.responses or row[1][flags[0]].casefold() not in _YES:
        return None
    return (texts and row[1][texts[0]]) or f"It is marked as failed in {sheet.path.name}."
