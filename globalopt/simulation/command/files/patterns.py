"""Numbers that a regular expression finds in a solver's output."""

import re

from globalopt.errors import SimulationError
from globalopt.tables.numbers import (
    EITHER_WAY,
    GROUPED,
    NOT_FINITE,
    decimal_marks,
    plain,
    separated,
    stands_for_number,
)

_EXPONENT = r"(?:(?<=[\d.])[ed][-+]?\d+|(?<=[ed])[-+]?\d+|(?<=\d) e +[-+]?\d+|(?<=\.\d{4})[-+]\d{3}\b(?!\.))?"
_REST = re.compile(rf"(?:(?<=[\d.])\d*(?:\.\d+|(?:,\d{{3}})+\.\d+|,\d+(?![.,]?\d))?)?{_EXPONENT}", re.I)
_START = re.compile(r"(?<![\w.])[-+]?(?:\d[\d.]*(?:[ed][-+]?\d*)?|\.\d*)?\Z", re.I)
_LOOK_BACK = 40  # characters: more than any number has
# Values that a group such as (\d+\.\d+) passes over.
_UNUSUAL = re.compile(rf"(?<![\w.*])(?:{NOT_FINITE}|-\d*\.?\d+(?:[ed][-+]?\d+)?|\d+e[-+]\d+)(?![\w.])", re.I)
_LONGER_NAME = re.compile(r"(?<=[^\W\d])\d+\s*[=:]")  # CD2 = is not CD


def matches(pattern: str, text: str) -> list[list[str]]:
    """For each match its group's words or, if it has no group, the numbers that follow it."""
    compiled = re.compile(pattern, re.M)
    found = [
        each for each in compiled.finditer(text) if each.lastindex or not _LONGER_NAME.match(text, each.end())
    ]
    if not found:
        raise SimulationError(f"has no match for the pattern '{pattern}'")
    words = [_words(match) for match in found] + [[word] for word in _passed_over(found[-1])]
    last = words[-1][0]
    if "," in last and EITHER_WAY.fullmatch(last) and decimal_marks(re.findall(r"\d+[.,]\d+", text)) == {"."}:
        raise SimulationError(
            f"has {last}, which may be a fraction or thousands. Print it with no separators"
        )
    return words


def _words(match: re.Match[str]) -> list[str]:
    if match.lastindex or stands_for_number(match[0]):
        return _split(_whole_number(match, match.lastindex or 0)) or [""]
    end = match.string.find("\n", match.end())
    first, *rest = _split(match.string[match.end() : end if end >= 0 else None]) or [""]
    count = next((index for index, word in enumerate(rest) if not stands_for_number(word)), len(rest))
    return [first, *rest[:count]]


def _whole_number(match: re.Match[str], group: int) -> str:
    """A group such as ([\\d.]+) must not turn -1.5D-03 into 1.5, unless the pattern spells out what it omits."""
    text, (start, end) = match.string, match.span(group)
    if re.match(r"[\d.]", match[group]) and not re.search(r"(-|\\\.)\(", match.re.pattern):
        before = _START.search(plain(text[max(start - _LOOK_BACK, 0) : start]))
        start -= len(before[0]) if before else 0
    rest = (_REST if end == match.end() else re.compile(_EXPONENT, re.I)).match(text, end)
    return text[start : rest.end() if rest else end]


def _passed_over(last: re.Match[str]) -> list[str]:
    """Later values that the pattern would have matched, had they been written like the last that it did."""
    sample = last[last.lastindex or 0]
    if not stands_for_number(sample):
        return []
    originals: dict[int, str] = {}  # by where they end in the masked text
    shift = 0

    def mask(token: re.Match[str]) -> str:
        nonlocal shift
        shift += len(sample) - len(token[0])
        originals[token.end() + shift] = token[0]
        return sample

    masked = _UNUSUAL.sub(mask, last.string[last.start() :])
    later = list(last.re.finditer(masked))[1:]
    return [originals[end] for each in later if (end := each.end(each.lastindex or 0)) in originals]


def _split(text: str) -> list[str]:
    text = re.sub(r"(?<=\d) e +(?=[-+]?\d)", "e", separated(text))  # XFOIL's Re = 0.500 e 6
    words = [word.strip(",") for word in re.split(r",?[\s;|=:\[\](){}]+", text)]
    # A comma between digits is a decimal one, unless the word is then no number. 1,234.5 is one number or two.
    return [
        part
        for word in words
        for part in ([word] if stands_for_number(word) or GROUPED[","].match(word) else word.split(","))
        if part
    ]
