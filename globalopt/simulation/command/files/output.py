"""One file that a solver wrote, and the numbers in it. Errors continue a sentence that names the file."""

import json
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

from globalopt.errors import SimulationError, suggestion
from globalopt.tables.last_rows import OutputTable
from globalopt.tables.names import match_name
from globalopt.tables.numbers import number
from globalopt.tables.text import MEGABYTE, decode

from .patterns import matches

__all__ = ["Output", "match_name", "numbers", "read_output"]

MAX_OUTPUT_BYTES = 500 * MEGABYTE

_CONTROLS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f\ufeff]+")
_JSON_START = re.compile(r'^(?=\[\s*\{|\{\s*")|\A\s*(?=\{\s*")', re.M)
_JSON_TOKEN = re.compile(r'"(?:[^"\\\n]|\\.)*"|(,(?=\s*[\]}]))|([^\s"\[\]{},:]+)')
_JSON_WORDS = {"true": "1", "false": "0"}


def read_output(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_OUTPUT_BYTES:
            raise SimulationError(f"is larger than the limit of {MAX_OUTPUT_BYTES // MEGABYTE} MB")
        return _CONTROLS.sub(" ", decode(path.read_bytes()))
    except FileNotFoundError:
        raise SimulationError("was not written") from None
    except OSError as error:
        raise SimulationError(f"cannot be read: {error.strerror}") from None


class Output:
    """Values are text, or lists and tables of it, until `numbers` converts those that are wanted."""

    def __init__(self, path: Path) -> None:
        self._text = read_output(path)
        if not self._text.strip():
            raise SimulationError("is empty")
        self.is_json = path.suffix.lower() == ".json" or bool(_JSON_START.search(self._text))

    def fields(self, wanted: Collection[str]) -> dict[str, Any]:
        """Everything that has a name. Where several lines could be the header, `wanted` tells which."""
        if self.is_json:
            if not isinstance(self._json, dict):
                raise SimulationError('holds no JSON object such as {"drag": 0.01}')
            return dict(_flattened(self._json))
        headers = list(self.table.headers())
        best = max(headers, key=lambda names: _found(names, wanted), default=[])
        longer = [names for names in self.table.titles() if _found(names, wanted) > _found(best, wanted)]
        if longer or not best:
            row = " ".join(cell.strip() for cell in self.table.row)[:80]
            cause = f"its header has {len(longer[0])}" if longer else "no header names them"
            raise SimulationError(f'ends in a row of {len(self.table.row)} values ("{row}"), but {cause}')
        if _found(best, wanted):
            self.table.check_header(best)
        cells = list(zip_longest(best, self.table.row, fillvalue=""))
        for name in filter(None, (match_name(each, dict(cells)) for each in wanted)):
            if len({cell.strip() for key, cell in cells if key == name}) > 1:
                raise SimulationError(f'has two columns named "{name}". Give the column by its number')
        return dict(cells)

    def field(self, name: str | int) -> Any:
        """By its name, or by its place in the row from 1."""
        if isinstance(name, int):
            row = self.row
            if name > len(row):
                raise SimulationError(f"ends in a row of {len(row)} values, so it has no column {name}")
            return row[name - 1]
        fields = self.fields([name])
        return fields[self._known(name, fields)]

    def column(self, name: str | int, count: int) -> list[str]:
        """Its cells in the last `count` rows."""
        self.field(name)
        if isinstance(name, str):
            header = next(names for names in self.table.headers() if match_name(name, names))
            name = header.index(self._known(name, header)) + 1
        return [row[name - 1] for row in self.table.last_rows(count)]

    def matches(self, pattern: str) -> list[list[str]]:
        """For each match its group's words or, if it has no group, the numbers that follow it."""
        return matches(pattern, self._text)

    @property
    def row(self) -> Sequence[Any]:
        if not self.is_json:
            return self.table.row
        return list(self._json.values()) if isinstance(self._json, dict) else self._json

    @cached_property
    def table(self) -> OutputTable:
        return OutputTable(self._text)

    def _known(self, name: str, names: Collection[str]) -> str:
        if (found := match_name(name, names)) is None:
            kind = "key" if self.is_json else "column"
            raise SimulationError(f'has no {kind} "{name}". {suggestion(name, names, "It has")}'.rstrip("."))
        return found

    @cached_property
    def _json(self) -> dict[str, Any] | list[Any]:
        """The last document in the file, which may be a log. Of a list of records, the last."""
        first = _JSON_START.search(self._text)
        # With each number as a string, D exponents and asterisks get past the parser.
        text = _JSON_TOKEN.sub(_quoted, self._text[first.end() if first else 0 :].lstrip())
        decoder = json.JSONDecoder(strict=False)
        try:
            value, end = decoder.raw_decode(text)
            while following := _JSON_START.search(text, end):
                value, end = decoder.raw_decode(text, following.end())
        except (ValueError, RecursionError) as error:
            raise SimulationError(f"is not valid JSON: {getattr(error, 'msg', 'too deep')}") from None
        if isinstance(value, list) and value and isinstance(value[-1], dict):
            value = value[-1]
        return value if isinstance(value, dict | list) else [value]


def numbers(value: Any) -> Any:
    """A number, or nested lists of them."""
    if isinstance(value, list):
        return [numbers(each) for each in value]
    if isinstance(value, Mapping):
        raise SimulationError("is a table, not a number")
    return number(value)


def _found(names: Collection[str], wanted: Iterable[str]) -> int:
    return sum(match_name(name, names) is not None for name in wanted)


def _quoted(token: re.Match[str]) -> str:
    if token[1]:
        return ""  # a loop in Fortran or a shell leaves a comma after the last entry
    return json.dumps(_JSON_WORDS.get(token[2], token[2])) if token[2] else token[0]


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield f"{prefix}{key}", value
        if isinstance(value, dict):
            yield from _flattened(value, "" if f"{prefix}{key}" == "responses" else f"{prefix}{key}.")
