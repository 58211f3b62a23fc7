"""Picks the rows of numbers out of a text table, however it was separated and spelt."""

import re
from typing import NamedTuple

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?")
_PLACEHOLDER = re.compile(r"\.{2,}|-+|…+")
_SPELLING = str.maketrans(
    {"d": "e", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"} | dict.fromkeys("()[]\"'|\ufeff\u200b", " ")
)


class Row(NamedTuple):
    line: int
    text: str
    numbers: tuple[float, ...]  # empty if the line starts like a number but is not only numbers


def numeric_rows(text: str) -> list[Row]:
    """Every line that starts with a number. Titles, notes and rows with a placeholder are left out."""
    rows = []
    for line, raw in enumerate(text.split("\n"), start=1):
        fields = _fields(re.split("[#!]", raw)[0].lower().replace('","', ";").translate(_SPELLING))
        fields = _without_remark(fields)
        numeric = [bool(_NUMBER.fullmatch(field)) for field in fields]
        if any(_PLACEHOLDER.fullmatch(field) for field in fields):
            continue
        if fields and all(numeric):
            rows.append(Row(line, raw.strip(), tuple(map(float, fields))))
        elif fields and (_NUMBER.match(fields[0]) or (len(fields) == 2 and numeric[1] and "." in fields[1])):
            rows.append(Row(line, raw.strip(), ()))
    return rows


def _without_remark(fields: list[str]) -> list[str]:
    """Drops words that follow a point. A title may start with whole numbers, so those do not count as one."""
    count = next((index for index, field in enumerate(fields) if not _NUMBER.fullmatch(field)), 0)
    is_remark = count > 1 and "." in fields[0] + fields[1] and fields[count][0].isalpha()
    return fields[:count] if is_remark and fields[count] not in ("nan", "inf") else fields


def _fields(line: str) -> list[str]:
    parts = re.split(r"[\s;]+", line.strip(",; \t"))
    parts = [part.strip(",") for part in parts if part.strip(",")]
    # Beside another separator, a comma between digits is a decimal mark.
    if len(parts) > 1 and "." not in line:
        return [part.replace(",", ".") for part in parts]
    # Fixed-width Fortran output leaves no space before a minus sign.
    return [field for part in parts for field in re.split(r",|(?<=\d)(?=-[\d.])", part) if field]
