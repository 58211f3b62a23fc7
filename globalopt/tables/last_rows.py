"""Finds the last rows of a CSV or column file, and their header, among titles, rules and notes."""

import csv
import re
from collections.abc import Iterator
from itertools import islice, takewhile

from ..errors import SimulationError
from .numbers import separated, stands_for_number

_RULE = re.compile(r"[-=_+|#,;\s\"]*")
_COMMENT = re.compile(r"\s*(?:[#%!]+|//)")
_HEADER_MARK = re.compile(r"\s*(?:[#%!]+|//)?\s*(?:variables\s*=)?", re.I)
_WORD = re.compile(r"\"[^\"]*\"|'[^']*'|\S+")
_STARTS_WITH_NUMBER = re.compile(r"[\s|\"]*[-+]?\.?\d")
# A report of a failure. "Error: 1e-6", "error norm" and "0 errors" are none.
_FAILURE = re.compile(
    r"\W*(?:(?:fatal|traceback|forrtl|segmentation fault|aborted|aborting|killed|failed(?!\W+(?:\w+\W+)?\d))\b"
    r"|error(?:\W*$|\s*[:!]\s*(?!none|no\b)[a-z]|\s+(?:in|at|while|code)\s+(?!.*\d\.\d)(?!0$)|\W+[1-9]\d*\W*$))"
    r"|.*(?<!not )\bdiverged\W*(?:$|at\b|after\b|in\b)",
    re.I,
)
_CUT_NUMBER = re.compile(r"[-+.,;|\d\s\"ed]*[\d.][ed][-+]?|[-+.,;|\d\s\"ed]*\d[,;|\s]+[-+.]+", re.I)
_DELIMITERS = ";|,"
# How far up a row with text in it is compared with its neighbours, and how many headers are considered.
_NEARBY = 50


class OutputTable:
    def __init__(self, text: str) -> None:
        self._lines = [line for line in text.split("\n") if not _RULE.fullmatch(line)]
        rows = (index for index in reversed(range(len(self._lines))) if self._is_row(index))
        if (last := next(rows, None)) is None:
            raise SimulationError("has no row of numbers")
        self._last = last
        cells = _cells(self._lines[last])
        self.row, self._width = _trimmed(cells), len(cells)
        self._check_end(text[text.rfind("\n") + 1 :])

    def _check_end(self, unended: str) -> None:
        """An earlier row must not stand in for one that the solver never finished."""
        lines, last = self._lines, self._last
        for line in lines[last + stands_for_number(self.row[0]) :]:
            if _FAILURE.match(line) and (line is not lines[last] or not re.search(r"\.\d", line)):
                raise SimulationError(f"ends in a failure: {line.strip()[:200].rstrip('.')}")
        # In a fixed format, the rows above show how long a whole one is.
        lengths = {len(line) for line in lines[max(last - 3, 0) : last]}
        shorter = unended == lines[last] and last > 3 and len(lengths) == 1 and len(unended) < min(lengths)
        if _CUT_NUMBER.fullmatch(unended) or (shorter and _is_padded(lines[last - 1], unended)):
            raise SimulationError(f'is cut short: it ends in "{unended.strip()[-80:]}"')
        if self._is_heading(lines[-1], lines[last]) and lines[-1] in lines[:last]:
            raise SimulationError("ends in a header with no row under it")

    def check_header(self, header: list[str]) -> None:
        """The last row may belong to a later table that is just as wide."""
        rival = None
        for line in reversed(self._lines[: self._last]):
            if _STARTS_WITH_NUMBER.match(line):
                if rival:
                    raise SimulationError(
                        f'ends in another table, under "{rival.strip()[:80]}". Use a pattern'
                    )
            elif header in _splits(line):
                return
            elif self._is_heading(line, self._lines[self._last]):
                rival = line

    def _is_heading(self, line: str, row: str) -> bool:
        """Names alone, as many as the row has cells and separated in the same way. A remark has punctuation."""
        alike = all((mark in line) == (mark in row) for mark in ";|\t") and ("," in line or "," not in row)
        named = any(len(names) == len(self.row) > 1 for names in _splits(line))
        return alike and named and not re.search(r"[:=!]|\.\s*$|^\W*(zone|warning|note|restart)", line, re.I)

    def headers(self) -> Iterator[list[str]]:
        """Every line above that could name the last row's cells, nearest first: it may be a row of units."""
        return (names for names in self.titles() if len(self.row) <= len(names) <= self._width)

    def titles(self) -> Iterator[list[str]]:
        """Each way to split the lines of text above the last row."""
        above = (self._lines[index] for index in reversed(range(self._last)))
        texts = (
            line
            for line in above
            if not _STARTS_WITH_NUMBER.match(line) and (_COMMENT.match(line) or not _mostly_numbers(line))
        )
        return (names for line in islice(dict.fromkeys(texts), _NEARBY) for names in _splits(line))

    def last_rows(self, count: int) -> list[list[str]]:
        """Up to `count` of them, in the file's order."""
        above = (_cells(self._lines[index]) for index in range(self._last, -1, -1))
        rows = takewhile(lambda cells: len(cells) == self._width and _share(cells) > 0, above)
        return list(islice(rows, count))[::-1]

    def _is_row(self, index: int) -> bool:
        """A line of text and numbers is a row if it is shaped like those above, and else a closing note."""
        cells = _cells(self._lines[index])
        if _COMMENT.match(self._lines[index]) or _share(cells) == 0:
            return False
        if _share(cells) == 1:
            return True
        above = map(_cells, reversed(self._lines[max(index - _NEARBY, 0) : index]))
        alike = list(takewhile(lambda others: len(others) == len(cells), above))
        if stands_for_number(cells[0]):
            return bool(alike) or _share(cells) > 0.5
        return bool(alike) and not any(stands_for_number(others[0]) for others in alike)


def _splits(line: str) -> Iterator[list[str]]:
    line = line[_HEADER_MARK.match(line).end() :]  # type: ignore[union-attr]
    splits = [_split(line, mark) for mark in f"{_DELIMITERS}\t" if mark in line]
    for names in (*splits, re.split(r"\s{2,}", line.strip()), _WORD.findall(line)):
        if not any(map(stands_for_number, names)):
            yield _trimmed([name.strip("\"' \t\xa0") for name in names])


def _is_padded(above: str, line: str) -> bool:
    """Whether the line has the shape of the start of the one above, which goes on with an exponent or a zero."""
    shape, start = (re.sub(r"[-+ ]", " ", re.sub(r"\d", "0", each)) for each in (above, line))
    return shape.startswith(start) and bool(re.search(r"(0|[ed][-+]\d+)$", above, re.I))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip().strip("|")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _trimmed(cells: list[str]) -> list[str]:
    """A line may end in a separator."""
    return cells[: max((index for index, cell in enumerate(cells, 1) if cell.strip()), default=0)]


def _cells(line: str) -> list[str]:
    """Split in the way that gives the most numbers, which tells a decimal comma from a separator."""
    words = [word for word in _WORD.findall(separated(line)) if re.search("[!-~]", word)]
    return max(*(_split(line, mark) for mark in _DELIMITERS if mark in line), words, [line], key=_share)


def _share(cells: list[str]) -> float:
    return sum(map(stands_for_number, cells)) / max(len(_trimmed(cells)), 1)


def _mostly_numbers(line: str) -> bool:
    return _share(_cells(line)) > 0.5
