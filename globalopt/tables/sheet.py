"""Tables with a header, as spreadsheets, scripts and solvers save them."""

import csv
import io
import logging
import math
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

from ..errors import InputError
from . import workbook
from .names import Names, folded, without_unit
from .numbers import EITHER_WAY, decimal_marks, separated, typed_number, value_of
from .text import MEGABYTE, read_text

logger = logging.getLogger(__name__)

MAX_BYTES, MAX_ROWS = 300 * MEGABYTE, 1_000_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100  # rows that are not blank
_NO_VALUE = re.compile(r"na|n/a|none|null|fail(ed|ure)?|error|diverged|(?-i:#[A-Z/0]+[!?])|#n/?[av]|-+", re.I)
_NUMERAL = re.compile(r"\W*\d(?!/)(?!\])|.*[.,]\d")  # but not 1/s or [1]
_WORD = re.compile(r"[^\W\d]{2}")
# Comments, rules, and Tecplot's zones.
_REMARK = re.compile(r"[#%]|//|```|[-+=:]{3,}$|zone\W+(\w+\s*=|$)", re.I)
_TECPLOT = re.compile(r'^ *variables *=[\s\\]*((?:"[^"\n]*"[\s,]*)+)$', re.I | re.M)

Row = tuple[int, list[str]]  # its line, and its cells


class Sheet:
    def __init__(self, source: str, separator: str, header: list[str], rows: list[Row]) -> None:
        self.source, self.separator, self.header = source, separator, header
        self.columns = Names(header).places
        self.units: list[str] = []  # the row under the header, if `rows` finds no number in it
        self._rows = rows
        self._mark: str | None = None

    def rows(self, numeric: Sequence[int]) -> list[Row]:
        """As long as the header, without a row of units. The `numeric` columns settle the decimal mark."""
        rows = [self._fitted(row, max(numeric, default=0)) for row in self._rows]
        first = [cells[column] for _, cells in rows[:1] for column in numeric]
        if len(first) > 1 and not any(map(_is_no_unit, first)):
            self.units = rows.pop(0)[1]
        cells = {cells[column] for _, cells in rows for column in numeric}
        marks = decimal_marks(cells) if any("," in text for text in cells) else {"."}
        self._mark = marks.pop() if len(marks) == 1 else "," if not marks and self.separator == ";" else None
        return rows

    def number(self, row: Row, column: int) -> float | None:
        """None for a blank cell, and NaN for one that says there is no value."""
        text = row[1][column]
        if not EITHER_WAY.fullmatch(text) and (value := value_of(text)) is not None:
            return value
        if not text or is_no_value(text):
            return math.nan if text else None
        try:
            return typed_number(text, self._mark)
        except ValueError as error:
            raise self.error(row, column, str(error)) from None

    def place(self, row: Row, column: int) -> str:
        return f'line {row[0]}, column "{self.header[column]}": {row[1][column][:60]!r}'

    def error(self, row: Row, column: int, cause: str) -> InputError:
        return InputError(f"{self.source}: {self.place(row, column)} {cause}.")

    def only(self, name: str, columns: Sequence[int]) -> int:
        if len(columns) > 1:
            raise InputError(
                f'{self.source}: columns {columns[0] + 1} and {columns[1] + 1} are both named "{name}".'
            )
        return columns[0]

    def _fitted(self, row: Row, last_needed: int) -> Row:
        (line, cells), width = row, len(self.header)
        if any(cells[width:]) and _count_numbers(cells):
            advice = "A number with a decimal comma needs quotation marks, or semicolons between the cells."
        elif self.separator == " " and last_needed < len(cells) < width and self._ends_in_numbers():
            advice = "With blanks between the cells, there is no telling which is missing."
        elif any(
            text.count(self.separator) >= width - 1 > 0 for cell in cells for text in cell.split("\n")[1:]
        ):
            raise InputError(
                f"{self.source}: line {line}: a cell holds whole rows. Is a quotation mark left open?"
            )
        else:
            return line, [*cells[:width], *[""] * (width - len(cells))]
        raise InputError(
            f"{self.source}: line {line} has {len(cells)} cells, and the header has {width}. {advice}"
        )

    def _ends_in_numbers(self) -> bool:
        return any(_count_numbers(cells[len(self.header) - 1 :]) for _, cells in self._rows[:_HEADER_WITHIN])


def is_no_value(text: str) -> bool:
    return bool(_NO_VALUE.fullmatch(text)) or not math.isfinite(value_of(text) or 0)


def read_sheet(path: Path, what: str, names: Collection[str], limit: int = MAX_BYTES) -> Sheet | None:
    """The header is the row, and the separator or sheet the one, by which most of `names` are found."""
    wanted, most = {folded(name) for name in names}, MAX_ROWS + _HEADER_WITHIN
    if is_workbook := path.suffix.lower() in workbook.SUFFIXES:
        tables = workbook.read_workbook(path, limit, most + 1)
        count = max(map(len, tables.values()), default=0)
    else:
        text = read_text(path, what, limit)
        head, count = text[: 2 * MEGABYTE], text.count("\n")
        tables = {mark: list(islice(_split(None, head, mark), _HEADER_WITHIN)) for mark in _SEPARATORS}
    if count > most:
        raise InputError(f"{path}: more than {MAX_ROWS:,} rows, the limit for any {what}.")
    # A title may mention the names too, but as words with blanks between them, and not one for each column.
    candidates = [
        (found, _fits(header, rows[index + 1 : index + 4]), key != " ", key, header)
        for key, rows in tables.items()
        for index, (_, cells) in enumerate(rows[:_HEADER_WITHIN])
        if (found := _count_names(header := _names(cells), wanted))
    ]
    if not candidates:
        return None
    found, *_, key, header = max(candidates, key=lambda each: each[:3])
    if not is_workbook:
        return Sheet(str(path), key, header, _body(str(path), header, _split(path, text, key)))
    if others := {f'"{each[3]}"' for each in candidates if each[0] == found and each[3] != key}:
        logger.warning('%s: only the sheet "%s" is read, and not %s.', path, key, ", ".join(sorted(others)))
    source = f'{path}, sheet "{key}"'
    return Sheet(source, "\0", header, _body(source, header, tables[key]))


def _body(source: str, header: list[str], rows: Iterable[Row]) -> list[Row]:
    body, skipped, below = [], [], False
    for line, cells in rows:
        if not _NUMERAL.match(cells[0]) and _names(cells) == header:
            below = True
        elif below and (is_no_value(cells[0].strip("-")) or not _REMARK.match(" ".join(cells[:3]).strip())):
            body.append((line, cells))
        elif len(cells) >= len(header) and _count_numbers(cells) >= max(2, len(header) / 2):
            skipped.append(line)
    if skipped:
        message = (
            "%s: rows of numbers above the header or behind a comment sign are left out: %d, from line %d."
        )
        logger.warning(message, source, len(skipped), skipped[0])
    return body


def _is_no_unit(text: str) -> bool:
    return bool(_NUMERAL.match(text)) or is_no_value(text.strip("-"))


def _count_numbers(cells: Iterable[str]) -> int:
    return sum(value_of(cell) is not None for cell in cells)


def _fits(header: list[str], rows: list[Row]) -> bool:
    return any(len(cells) == len(header) and any(map(_NUMERAL.match, cells)) for _, cells in rows)


def _count_names(header: list[str], wanted: set[str]) -> int:
    spellings = {each for name in header for each in (folded(name), without_unit(name))}
    return len(wanted & (spellings | {name.partition("[")[0] for name in spellings}))


def _names(cells: list[str]) -> list[str]:
    """Without the comment sign that Dakota and NumPy put first."""
    first = cells[0].lstrip("#% ")
    return [first, *cells[1:]] if first or not cells[0] else cells[1:]


def _split(path: Path | None, text: str, separator: str) -> Iterator[Row]:
    """The rows that are not blank. With no path this is only a trial, and a fault just ends it."""
    # Tecplot's names need not be separated as its numbers are, nor stand on one line.
    text = _TECPLOT.sub(
        lambda found: separator.join(re.findall('".*?"', found[1])) + "\n" * found[0].count("\n"), text
    )
    lines: Iterable[str] = io.StringIO(text)
    reader = csv.reader(
        map(_blank_separated, lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
    )
    line = 1
    try:
        for cells in reader:
            if any(cells := [each.strip() for each in cells]):
                yield line, [cell.replace("\0", " ") for cell in cells] if separator == " " else cells
            line = reader.line_num + 1
    except csv.Error as error:
        if path is not None:
            raise InputError(f"{path}: line {line}: {error}. Is a quotation mark left open?") from None


def _blank_separated(line: str) -> str:
    """A unit stays with its name, held by a null character, which no text has."""
    line = line.replace("\t", " ").strip()
    return (
        re.sub(r"(?<=[^\W\d]) (?=[(\[][^\d.])", "\0", line)
        if _WORD.search(line) or line[:1].isalpha()
        else separated(line)
    )
