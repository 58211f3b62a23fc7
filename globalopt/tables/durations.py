"""Lengths of time as users write them."""

import datetime
import math
import re
from numbers import Real

from ..errors import InputError

_CLOCK = re.compile(r"(?:(\d{1,3})-)?(\d{1,5}):([0-5]\d):([0-5]\d)")
_AMOUNT = re.compile(r" ?(\d{1,9}(?:\.\d+)?) ?(seconds?|secs?|minutes?|mins?|hours?|hrs?|days?|[smhd])")
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def parse(given: object) -> float:
    """The seconds in "90m", "1h 30min" or "2-00:00:00", or else NaN. Batch systems disagree on "30" and "1:30"."""
    if isinstance(given, datetime.timedelta):
        return given.total_seconds()
    text = str(given).strip().lower() if isinstance(given, str | datetime.time) else ""
    if clock := _CLOCK.fullmatch(text):
        return sum(
            int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    if text and len(text) < 80 and not _AMOUNT.sub("", text):
        return sum(float(amount) * _UNITS[unit[0]] for amount, unit in _AMOUNT.findall(text))
    return math.nan


def duration(name: str, given: object, may_be_zero: bool = False) -> float | None:
    """The seconds that the setting `name` stands for. A plain number is seconds, and None stays None."""
    if given is None:
        return None
    length = float(given) if isinstance(given, Real) and not isinstance(given, bool) else parse(given)
    if not (length > 0 or (may_be_zero and length == 0)):
        least = "" if may_be_zero else " above zero"
        raise InputError(
            f'{name} must be a number of seconds{least}, or a time such as "90m" or "12h", not {given!r}.'
        )
    return length


def duration_text(length: float) -> str:
    unit = next((unit for unit in ("d", "h", "min") if length >= 2 * _UNITS[unit[0]]), "s")
    return f"{length / _UNITS[unit[0]]:.3g} {unit}"
