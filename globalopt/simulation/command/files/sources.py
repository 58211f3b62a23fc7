"""Where in an evaluation's files each response and gradient stands."""

import logging
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from globalopt.errors import SimulationError
from globalopt.problem.formulation import whole

from .output import Output, match_name, numbers

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Source:
    file: str
    field: str | int | None = None  # a JSON key, or a column's name or number
    pattern: str | None = None


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Completes the sentence that a reader's error continues."""
    try:
        yield
    except SimulationError as error:
        raise SimulationError(f"{subject} {error}.") from None


def read_everything(folder: Path, file: str, needed: Collection[str]) -> dict[str, Any]:
    """Every number that the file names. Only a fault in a needed one is an error."""
    with about(file):
        fields = Output(folder / file).fields(needed)
    renamed = {match_name(name, fields): name for name in needed}
    responses = {}
    for key, value in fields.items():
        if key in renamed or whole(key) in needed:
            with about(f'"{key}" in {file}'):
                responses[renamed.get(key, key)] = numbers(value)
        elif not key.startswith("gradients."):
            with suppress(SimulationError):
                responses[key] = numbers(value)
    if not responses:
        raise SimulationError(f"{file} holds no numbers.")
    return responses


def read_responses(folder: Path, sources: Mapping[str, Source], needed: Collection[str]) -> dict[str, Any]:
    """A response that is only recorded does not spoil an expensive evaluation; it is left out."""
    opened = cache(lambda file: Output(folder / file))
    responses = {}
    for name in sorted(sources, key=lambda name: name not in needed):
        try:
            responses[name] = _response(opened, name, sources[name])
        except SimulationError as error:
            if name in needed or not needed:
                raise
            logger.warning("%s: %s It is left out.", folder, error)
    return {name: responses[name] for name in sources if name in responses}


def _response(opened: Callable[[str], Output], name: str, source: Source) -> Any:
    with about(source.file):
        output = opened(source.file)
        if source.pattern is None:
            value = output.field(source.field or name)
        else:
            words = output.matches(source.pattern)[-1]
            value = words if len(words) > 1 and re.compile(source.pattern).groups else words[0]
    with about(f'"{name}" in {source.file}'):
        return numbers(value)


def read_gradients(
    folder: Path, sources: Mapping[str, Source], variables: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """By response and variable. `variables` are the continuous ones, in order."""
    opened = cache(lambda file: Output(folder / file))
    gradients = {}
    for name, source in sources.items():
        # Columns named for the variables alone can only be one response's.
        alone = sum(other.file == source.file for other in sources.values()) == 1
        with about(source.file):
            slopes = _slopes(opened(source.file), name, source, variables, alone)
        with about(f'The gradient of "{name}" in {source.file}'):
            gradients[name] = _by_variable(slopes, variables)
    return gradients


def _slopes(output: Output, response: str, source: Source, variables: Sequence[str], alone: bool) -> Any:
    if source.pattern is not None:
        found = output.matches(source.pattern)
        on_one_line = len(found[-1]) == len(variables)
        return found[-1] if on_one_line else [words[0] for words in found[-len(variables) :]]
    if source.field is not None:
        return output.field(source.field) if output.is_json else output.column(source.field, len(variables))
    spellings = [[f"d{response}{mark}d{name}" for name in variables] for mark in "/_"]
    spellings += [list(variables)] if alone else []
    try:
        fields = output.fields([name for names in spellings for name in names])
    except SimulationError:
        if alone and len(output.row) == len(variables):
            return list(output.row)
        raise
    for key in (f"gradients.{response}", response) if output.is_json else ():
        if (known := match_name(key, fields)) and isinstance(fields[known], dict | list):
            return fields[known]
    for names in spellings:
        if all(keys := [match_name(name, fields) for name in names]):
            return [fields[str(key)] for key in keys]
    form = f'{{"gradients": {{"{response}": {{"{variables[0]}": ...}}}}}}'
    raise SimulationError(
        f'has no gradient of "{response}": expected {form if output.is_json else f"a column {spellings[0][0]}"}'
    )


def _by_variable(slopes: Any, variables: Sequence[str]) -> dict[str, Any]:
    if isinstance(slopes, Mapping):
        return {match_name(name, variables) or name: numbers(value) for name, value in slopes.items()}
    values = numbers(slopes if isinstance(slopes, list) else [slopes])
    rows = values if values and all(isinstance(row, list) for row in values) else [values]
    if wrong := [len(row) for row in rows if len(row) != len(variables)]:
        raise SimulationError(f"has {wrong[0]} values, for {len(variables)} continuous variables")
    return dict(zip(variables, zip(*rows, strict=True) if rows is values else values, strict=True))
