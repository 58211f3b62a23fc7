"""The time that a batch job may run for."""

import datetime
import re
from time import monotonic

from ..errors import InputError

_CLOCK = re.compile(r"(?:(\d{1,3})-)?(\d{1,5}):([0-5]\d):([0-5]\d)")
_AMOUNT = re.compile(r"(\d{1,9}(?:\.\d+)?) ?(s|m|min|h|d)")
_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_MAX_IDLE_RESERVE = 600.0


def seconds(walltime: object) -> float:
    """Batch systems disagree on what "30" or "1:30" means, so those are refused."""
    text = str(walltime).strip().lower() if isinstance(walltime, str | datetime.time) else ""
    total = 0.0
    if clock := _CLOCK.fullmatch(text):
        total = sum(
            int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    elif amount := _AMOUNT.fullmatch(text):
        total = float(amount[1]) * _UNITS[amount[2]]
    if total <= 0:
        raise InputError(
            'a walltime is above zero, and reads "12:00:00", "2-00:00:00", "90m", "12h" or "2d".'
        )
    return total


class Deadline:
    """Tells when an evaluation that started now might not finish."""

    def __init__(self, seconds_left: float) -> None:
        self.length = seconds_left
        self._end = monotonic() + seconds_left
        self._longest = 0.0

    def note(self, duration: float) -> None:
        """Of one evaluation."""
        self._longest = max(self._longest, duration)

    @property
    def near(self) -> bool:
        reserve = max(1.5 * self._longest, min(0.1 * self.length, _MAX_IDLE_RESERVE))
        # One slow evaluation must not leave most of a job idle.
        return self._end - monotonic() <= min(reserve, self.length / 2)


def duration_text(length: float) -> str:
    unit = next((unit for unit in ("d", "h", "min") if length >= 2 * _UNITS[unit]), "s")
    return f"{length / _UNITS[unit]:.3g} {unit}"
