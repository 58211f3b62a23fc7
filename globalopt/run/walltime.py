"""The time that a batch job may run for."""

from time import monotonic

from ..errors import InputError
from ..tables.durations import parse

_MAX_IDLE_RESERVE = 600.0


def seconds(walltime: object) -> float:
    """Batch systems disagree on what "30" or "1:30" means, so those are refused."""
    if not (total := parse(walltime)) > 0:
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
