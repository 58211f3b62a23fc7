"""Picks the rows of numbers out of a text with no header, such as an airfoil's coordinates."""

import math
import re
from typing import NamedTuple

from .numbers import separated, value_of

_PLACEHOLDER = re.compile(r"\.{2,}|-+|…+")
_STARTS_WITH_NUMBER = re.compile(r"[+-]?\.?\d")
_PUNCTUATION = str.maketrans(dict.fromkeys("()[]\"'|", " "))


class NumericRow(NamedTuple):
    line: int
    text: str
    numbers: tuple[float, ...]  # empty if the line is like a row, but is not only numbers
    placeholder: bool  # as old tables have where a value is not given

    @property
    def is_like_numbers(self) -> bool:
        """More like a damaged row than like a title: it starts with a fraction or a 1, or has no word."""
        words = [word for word in re.findall(r"(?<![#/\w])[^\W\d]{2,}", self.text) if value_of(word) is None]
        return bool(
            re.match(r"\W*(\d?[.,]\d+|1)[\s,;\"]", f"{self.text} ")
            or (not words and re.search(r"[.,*]|nan", self.text, re.I))
        )

    @property
    def bracketed(self) -> bool:
        """Old tables put an uncertain value in parentheses, and spreadsheets a negative one."""
        alone = r"\(\d*[.,]?\d+([eE][-+]?\d+)?\)"
        return bool(re.search(alone, self.text)) and not re.fullmatch(alone, self.text)  # (1,0) is a point


def numeric_rows(text: str) -> list[NumericRow]:
    """Every line that is or may be a row of numbers. Titles and notes are left out."""
    rows = []
    for line, raw in enumerate(text.split("\n"), start=1):
        bare = re.split(r"#(?![A-Z/0]+[!?]|N/A)|(?<![A-Z0])!", raw)[0].replace('","', ";")
        fields = _without_remark(_fields(separated(bare).translate(_PUNCTUATION)))
        values = [value_of(field) for field in fields]
        numbers = tuple(value for value in values if value is not None and not math.isnan(value))
        if fields and len(numbers) == len(fields):
            rows.append(NumericRow(line, raw.strip(), numbers, False))
        elif fields and _is_damaged(fields, values):
            rows.append(NumericRow(line, raw.strip(), (), any(map(_PLACEHOLDER.fullmatch, fields))))
    return rows


def _is_damaged(fields: list[str], values: list[float | None]) -> bool:
    """It starts like a number, or all but its first field are fractions. A rule of asterisks is no row."""
    if values[0] is not None or _STARTS_WITH_NUMBER.match(fields[0]):
        return not fields[0].startswith("*") or any(value is not None for value in values[1:2])
    return len(fields) > 1 and None not in values[1:] and any(mark in fields[-1] for mark in ".,")


def _without_remark(fields: list[str]) -> list[str]:
    """Drops words that follow a point. A title may start with whole numbers, so those do not count as one."""
    count = next((index for index, field in enumerate(fields) if value_of(field) is None), 0)
    is_remark = (
        count > 1
        and re.search("[.,]", fields[0] + fields[1])
        and re.match(r"[^\W\d](?![.,]\d)", fields[count])
    )
    return fields[:count] if is_remark else fields


def _fields(line: str) -> list[str]:
    parts = [part.strip(",") for part in re.split(r"[\s;]+", line) if part.strip(",")]
    # Beside another separator, a comma between digits is a decimal mark.
    if len(parts) > 1 and "." not in line:
        return parts
    return [field for part in parts for field in part.split(",") if field]
