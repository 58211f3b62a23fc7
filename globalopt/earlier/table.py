"""Earlier evaluations from a CSV file, a workbook, a Dakota tabular file or Optuna's export."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, suggestion
from ..problem.conditional import Conditions
from ..problem.variable import Value, Variable
from ..simulation.problem import Problem
from ..tables.names import folded
from ..tables.sheet import Row, Sheet, read_sheet
from .record import Record, completed

logger = logging.getLogger(__name__)

_YES = ("true", "yes", "1", "wahr", "vrai")
# In a column "state" or "status". A trial that Optuna pruned has the value of an unfinished run.
_FAILED = ("fail", "failed", "failure", "error", "crashed", "diverged")
_UNFINISHED = ("pruned", "running", "waiting")
# What Optuna's `trials_dataframe` puts before the names.
_VARIABLE_PREFIX, _RESPONSE_PREFIXES = "params_", ("user_attrs_", "value_", "values_")
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_MAX_WARNINGS = 10


def read_table(path: Path, problem: Problem) -> Iterator[Record]:
    """Columns are found by name. Those that the problem does not know are ignored."""
    sheet = _sheet(path, problem)
    responses = tuple(
        each for name in problem.formulation.responses for each in _sources(sheet, name, problem)
    )
    inputs = [
        (each, _only(sheet, each.name, "variable", columns))
        for each in problem.variables
        if (columns := _variable_columns(sheet, each.name, responses)) or not each.fixed
    ]
    needed = {
        key: column for name in responses for key, column in _response_columns(sheet, name, problem, True)
    }
    declared = problem.simulation.responses or ()
    others = {
        key: column for name in declared for key, column in _response_columns(sheet, name, problem, False)
    }
    if not (needed or others):
        raise InputError(
            f"{path}: with no objective or constraint, nothing says which columns are the responses."
        )
    used = {*(column for _, column in inputs), *needed.values(), *others.values()}
    states = [column for name in ("state", "status") for column in sheet.columns(name) if column not in used]
    left_out, conditions = defaultdict(list), Conditions(problem.variables)
    conditional = any(each.when for each in problem.variables)
    for row in sheet.rows([*(column for each, column in inputs if not each.choices), *needed.values()]):
        line, cells = row
        state = folded(cells[states[0]]).removeprefix("trialstate.") if states else ""
        # A trial may fail before it has all its parameters.
        if state in _UNFINISHED or (state in _FAILED and not all(cells[column] for _, column in inputs)):
            left_out[f"the state {cells[states[0]]}"].append(line)
            continue
        if 0 not in used and folded(cells[0]).rstrip(":") in _SUMMARIES:
            left_out[f'the label "{cells[0]}"'].append(line)
            continue
        absent = _absent(sheet, row, inputs, problem, conditions) if conditional else {}
        design = {
            each.name: absent[each.name] if each.name in absent else _value(sheet, row, column, each)
            for each, column in inputs
        }
        if unknown := [
            pair for pair in inputs if pair[0].choices and design[pair[0].name] not in pair[0].choices
        ]:
            variable, column = unknown[0]
            if isinstance(design[variable.name], str):
                choices = ", ".join(map(str, variable.choices[:40]))
                cause = (
                    f'{cells[column][:60]!r} in column "{sheet.header[column]}", whose choices are {choices},'
                )
                left_out[cause].append(line)
                continue
        if state in _FAILED or _is_flagged(sheet, row, responses):
            texts = [cells[column] for column in sheet.columns("error") if column not in used]
            yield Record(
                design, {}, "".join(texts[:1]) or f"It is marked as failed in {path.name}.", line=line
            )
            continue
        values = {name: sheet.number(row, column) for name, column in (others | needed).items()}
        known = {name: value for name, value in values.items() if value is not None and math.isfinite(value)}
        missing = [name for name in needed if name not in known]
        if bad := next((name for name in missing if values[name] is not None), None):
            yield Record(design, known, f'{path.name} has {cells[needed[bad]]} for "{bad}".', line=line)
        elif missing:
            left_out["a blank response"].append(line)
        else:
            yield completed(Record(design, known, line=line), problem)
    for cause, lines in list(left_out.items())[:_MAX_WARNINGS]:
        logger.warning("%s: rows with %s are left out: %d, from line %d.", path, cause, len(lines), lines[0])
    if len(left_out) > _MAX_WARNINGS:
        logger.warning("%s: %d rows are left out in all.", path, sum(map(len, left_out.values())))


def _sheet(path: Path, problem: Problem) -> Sheet:
    names = [*(each.name for each in problem.variables), *problem.formulation.responses]
    names += [
        each
        for name in names[len(problem.variables) :]
        for each in problem._composition.recorded_sources(name)
    ]
    names = list(dict.fromkeys(names))
    prefixed = [prefix + name for prefix in (_VARIABLE_PREFIX, *_RESPONSE_PREFIXES) for name in names]
    if sheet := read_sheet(path, "table of evaluations", [*names, *prefixed]):
        return sheet
    raise InputError(
        f"{path}: no row names the columns. It needs a header with: {', '.join(names[:40])}. "
        'In Dakota, use the default "annotated" tabular format.'
    )


def _sources(sheet: Sheet, name: str, problem: Problem) -> list[str]:
    """A derived response is worked out from its sources, unless the table has only the response itself."""
    sources = problem._composition.recorded_sources(name)
    if sources == [name] or all(_response_columns(sheet, each, problem, False) for each in sources):
        return sources
    return [name] if _response_columns(sheet, name, problem, False) else sources


def _variable_columns(sheet: Sheet, name: str, responses: tuple[str, ...]) -> list[int]:
    columns = sheet.columns(_VARIABLE_PREFIX + name) or sheet.columns(name)
    return columns[:1] if name in responses and len(columns) == 2 else columns


def _optuna_columns(sheet: Sheet, name: str, problem: Problem) -> list[int]:
    """Optuna calls a lone objective "value", unless the study has named it."""
    if not any(sheet.columns(_VARIABLE_PREFIX + each.name) for each in problem.variables):
        return []
    first, *more = problem.formulation.objectives
    lone = ["value"] if first.response == name and first.goal != "least_squares" and not more else []
    names = [*(prefix + name for prefix in _RESPONSE_PREFIXES), name, *lone]
    return next(filter(None, map(sheet.columns, names)), [])


def _response_columns(sheet: Sheet, name: str, problem: Problem, needed: bool) -> list[tuple[str, int]]:
    """Its own, or those of its elements."""
    columns = _optuna_columns(sheet, name, problem) or sheet.columns(name)
    if any(each.name == name for each in problem.variables):
        columns = sheet.columns(f"{name}_") or columns[-1:]  # an export's name for a repeated one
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
        if kind == "response" and sheet.columns("values_0"):
            hint += f' Optuna numbers several objectives: rename the right one to "{name}".'
        raise InputError(f'{sheet.source}: has no column for the {kind} "{name}". {hint}')
    return sheet.only(name, columns)


def _absent(
    sheet: Sheet, row: Row, inputs: list[tuple[Variable, int]], problem: Problem, conditions: Conditions
) -> dict[str, Value]:
    """The defaults of the variables that do not exist in this row, whatever their cells hold."""
    design = {each.name: each.decode(0.5) for each in problem.variables}
    for each, column in inputs:
        if each.count:
            with suppress(InputError):  # it is raised later, if the variable exists
                value = _value(sheet, row, column, each)
                design[each.name] = each.nearest(value) if each.takes(value) else value
    return conditions.absent(design)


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


def _is_flagged(sheet: Sheet, row: Row, responses: tuple[str, ...]) -> bool:
    """By the column `failed` that `globalopt export` writes."""
    flags = sheet.columns("failed")
    return bool(flags) and "failed" not in responses and row[1][flags[0]].casefold() in _YES
