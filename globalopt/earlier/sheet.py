"""Tables as spreadsheets, scripts and Dakota save them."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

from ..errors import InputError
from ..formulation import whole
from ..text import MEGABYTE, read_text

MAX_BYTES, MAX_ROWS = 300 * MEGABYTE, 1_000_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 100  # rows that are not blank
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|na|n/a|none|null|fail(ed|ure)?|error|#\S+|-+", re.IGNORECASE)
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?![\d{mark}])") for mark in ".,"}
_SPACED = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "D": "e", "d": "e"})
_OTHER_MARK = {".": ",", ",": "."}

Row = tuple[int, list[str]]  # its line, and its cells


def folded(name: str) -> str:
    """A name without its case, its spacing, or the apostrophe that keeps it text in a spreadsheet."""
    return "_".join(name.strip().removeprefix("'").casefold().split())


@dataclass
class Sheet:
    path: Path
    separator: str
    header: list[str]
    rows: list[Row]  # as long as the header
    numeric: Collection[int] = ()  # the columns that show which decimal mark the file uses

    def columns(self, name: str) -> list[int]:
        """Those of this very name, or else those that differ from it only in case or spacing."""
        return self._exact.get(name) or self._folded.get(folded(name), [])

    def number(self, row: Row, column: int) -> float | None:
        """None for a blank cell, and NaN for one that says there is no value."""
        text = row[1][column]
        if _PLAIN.fullmatch(text) and not _EITHER_WAY.fullmatch(text):
            return float(text)
        if not text or _NO_VALUE.fullmatch(text):
            return math.nan if text else None
        digits = _digits(text)
        mark = self._decimal_mark if _EITHER_WAY.fullmatch(digits) else _mark_shown(digits) or "."
        if mark is None:
            raise self.error(
                row, column, "may be a fraction or thousands. Save it without thousands separators"
            )
        if _GROUPED[other := _OTHER_MARK[mark]].match(digits):
            digits = digits.replace(other, "")
        if not _PLAIN.fullmatch(digits := digits.replace(mark, ".")):
            raise self.error(row, column, "is not a number")
        return float(digits) / (100 if text.endswith("%") else 1)

    def error(self, row: Row, column: int, cause: str) -> InputError:
        return InputError(
            f'{self.path}: line {row[0]}, column "{self.header[column]}": {row[1][column][:60]!r} {cause}.'
        )

    @cached_property
    def _exact(self) -> dict[str, list[int]]:
        return _places(self.header)

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        return _places([folded(name) for name in self.header])

    @cached_property
    def _decimal_mark(self) -> str | None:
        """What the other numbers say of 1.234 and 1,234; None where they do not settle it."""
        cells = {cells[column] for _, cells in self.rows for column in self.numeric}
        if not any("," in text for text in cells):
            return "."
        shown = {_mark_shown(_digits(text)) for text in cells} - {None}
        if not shown and self.separator == ";":
            return ","
        return shown.pop() if len(shown) == 1 else None


def _digits(text: str) -> str:
    text = (
        unicodedata.normalize("NFKC", text).removeprefix("'").removesuffix("%").strip().translate(_SPELLING)
    )
    accounting = text.startswith("(") and text.endswith(")")
    return _SPACED.sub("", f"-{text[1:-1]}" if accounting else text)


def _mark_shown(digits: str) -> str | None:
    """The decimal mark that this number alone proves."""
    marks = [each for each in digits if each in _OTHER_MARK]
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


def _places(names: Sequence[str]) -> dict[str, list[int]]:
    places: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        places.setdefault(name, []).append(column)
    return places


def read_sheet(path: Path, names: Collection[str]) -> Sheet:
    """The header is the row, and the separator the one, by which most of `names` are found."""
    text = read_text(path, "table of evaluations", MAX_BYTES)
    if text.count("\n") > MAX_ROWS + _HEADER_WITHIN:
        raise InputError(f"{path}: more than {MAX_ROWS:,} rows, the limit for earlier evaluations.")
    wanted = {folded(name) for name in names}
    head = text[: 2 * MEGABYTE]
    candidates = [
        (
            len(wanted & {each for name in _names(cells) for each in (folded(name), folded(whole(name)))}),
            -line,
            separator,
            cells,
        )
        for separator in _SEPARATORS
        for line, cells in islice(_split(None, head, separator), _HEADER_WITHIN)
    ]
    # A title may mention the names too, but as words with spaces between them.
    found, line, separator, cells = max(
        candidates, key=lambda each: (each[0], each[2] != " ", each[1]), default=(0, 0, "", [])
    )
    if not found:
        raise InputError(
            f"{path}: no row names the columns. It needs a header with: {', '.join(list(names)[:40])}. "
            'In Dakota, use the default "annotated" tabular format.'
        )
    header = _names(cells)
    body = (row for row in _split(path, text, separator) if row[0] > -line and _names(row[1]) != header)
    rows = [_fitted(path, row, len(header)) for row in body if not row[1][0].startswith(("#", "%", "```"))]
    return Sheet(path, separator, header, rows)


def _names(cells: list[str]) -> list[str]:
    """Without the comment sign that Dakota and NumPy put first."""
    first = cells[0].lstrip("#% ")
    return [first, *cells[1:]] if first or not cells[0] else cells[1:]


def _split(path: Path | None, text: str, separator: str) -> Iterator[Row]:
    """The rows that are not blank. With no path this is only a trial, and a fault just ends it."""
    lines = io.StringIO(text)
    source = (line.replace("\t", " ").strip() for line in lines) if separator == " " else lines
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for cells in reader:
            if any(cells := [each.strip() for each in cells]):
                yield reader.line_num, cells
    except csv.Error as error:
        if path is not None:
            raise InputError(
                f"{path}: line {reader.line_num}: {error}. Is a quotation mark left open?"
            ) from None


def _fitted(path: Path, row: Row, width: int) -> Row:
    line, cells = row
    if any(cells[width:]):
        raise InputError(
            f"{path}: line {line} has {len(cells)} cells, and the header has {width}. "
            "A number with a decimal comma needs quotation marks, or semicolons between the cells."
        )
    return line, [*cells[:width], *[""] * (width - len(cells))]
