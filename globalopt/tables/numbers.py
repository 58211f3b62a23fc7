"""Numbers as solvers print them and as people type them."""

import math
import re
from collections.abc import Iterable

from ..errors import SimulationError

# What a solver prints in place of a number that went wrong. Fortran fills a field that overflows with asterisks.
NOT_FINITE = r"[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)|\*+"
EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands
GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(?![\d{mark}])") for mark in ".,"}

# Fortran writes D for E, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:[edq]([-+]?\d+)|(?<=\d)([-+]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(NOT_FINITE, re.I)
_STRAY = re.compile(r"[^ -~\xb2\xb3\xb9\xbc-\xbe\u2070-\u207f]+")  # but not powers and fractions
# Fixed-width fields touch where a minus sign or asterisks fill them.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)|(?<=\d)(?=\*)|(?<=\*)(?=[-\d])")
_SPACED = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_OTHER_MARK = {".": ",", ",": "."}
_ASCII = (
    dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")
    | dict.fromkeys([0xA0, 0x2007, 0x2009, 0x202F, 0x3000], " ")
    | dict.fromkeys([0x200B, 0x200E, 0x200F, 0xFEFF], "")
    | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
)


def plain(text: str) -> str:
    """With typographic minus signs, spaces and full-width characters in ASCII."""
    return text if text.isascii() else text.translate(_ASCII)


def separated(text: str) -> str:
    """With a blank between fixed-width numbers that touch."""
    return _TOUCHING.sub(" ", plain(text))


def value_of(text: str) -> float | None:
    """NaN for what stands in place of a number that went wrong, and None for other text."""
    if (match := _NUMBER.fullmatch(text)) and (not match[3] or "." in text):  # 10-100 is a range
        return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return math.nan if _NOT_FINITE.fullmatch(text) else None


def stands_for_number(text: str) -> bool:
    return value_of(_bare(text)) is not None


def number(text: str) -> float:
    """A finite number in a solver's output, or an error whose message continues a sentence about it."""
    if (value := value_of(bare := _bare(text))) is None:
        raise SimulationError(f"is {text.strip()[:40]!r}, which is not a number" if bare else "is empty")
    if bare.startswith("*"):
        raise SimulationError(f"is {bare[:20]}: the number overflowed its field")
    if not math.isfinite(value):
        raise SimulationError(f"is {bare[:40]}, which is not finite")
    return value


def typed_number(text: str, mark: str | None) -> float:
    """A spreadsheet's cell, given the decimal mark of the others. The error continues a sentence about it."""
    digits = _digits(text)
    if not (mark := mark if EITHER_WAY.fullmatch(digits) else _mark_shown(digits) or "."):
        raise ValueError("may be a fraction or thousands. Save it without thousands separators")
    if GROUPED[other := _OTHER_MARK[mark]].match(digits):
        digits = digits.replace(other, "")
    if other in digits or (value := value_of(digits)) is None:
        raise ValueError("is not a number")
    return value / (100 if text.endswith("%") else 1)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that the numbers prove, as 0,5 and 1.2345 do and 1.234 does not."""
    return {mark for text in cells if (mark := _mark_shown(_digits(text)))}


def _bare(text: str) -> str:
    return _STRAY.sub(" ", plain(text)).strip("\"' \t")


def _digits(text: str) -> str:
    text = plain(text).removeprefix("'").removesuffix("%").strip()
    accounting = text.startswith("(") and text.endswith(")")
    return _SPACED.sub("", f"-{text[1:-1]}" if accounting else text)


def _mark_shown(digits: str) -> str | None:
    marks = [each for each in digits if each in _OTHER_MARK]
    if not marks or EITHER_WAY.fullmatch(digits):
        return None
    return _OTHER_MARK[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]
