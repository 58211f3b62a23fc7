"""The limits on a study's counts."""

from numbers import Integral
from typing import Any

from ..errors import InputError

MAX_BUDGET = 10_000_000
MAX_RETRIES = 100


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    exact = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not exact or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:.0e}, not {value!r}.")
    return int(value)
