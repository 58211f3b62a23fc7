"""Design variables, and their map to the unit interval."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, TypeAlias

from ..errors import InputError, suggestion

Value: TypeAlias = float | int | str
Design: TypeAlias = Mapping[str, Value]

# Beyond this, neighbouring integers are no longer apart in the unit interval's doubles.
MAX_LEVELS = 10**15


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") and getattr(value, "size", 0) == 1 else value


@dataclass(frozen=True)
class Variable:
    """A number between `min` and `max`, or one of `choices`. Equal bounds fix it."""

    name: str
    min: float = math.nan
    max: float = math.nan
    _: KW_ONLY
    start: Value | None = None
    integer: bool = False
    log: bool = False
    choices: tuple[Value, ...] = ()

    def __post_init__(self) -> None:
        # NumPy's scalars become Python's, which the store can write.
        for key in ("min", "max", "start", "integer", "log"):
            object.__setattr__(self, key, _plain(getattr(self, key)))
        cause = self._form_fault()
        if not cause:
            object.__setattr__(self, "choices", tuple(map(_plain, self.choices)))
            cause = self._choices_fault() if self.choices else self._range_fault()
        if cause:
            raise InputError(f'variable "{self.name}" {cause}')

    def _form_fault(self) -> str | None:
        if not (isinstance(self.name, str) and self.name):
            return "needs text as its name."
        if not (isinstance(self.integer, bool) and isinstance(self.log, bool)):
            return "takes true or false for integer and log."
        if isinstance(self.choices, str) or not isinstance(self.choices, Iterable):
            return f"needs a list as its choices, not {self.choices!r}."
        return None

    def _choices_fault(self) -> str | None:
        if self.integer or self.log or self.min == self.min or self.max == self.max:
            return "has choices, so it takes no min, max, integer or log."
        if not all(isinstance(choice, str | int | float) and choice == choice for choice in self.choices):
            return "has a choice that is neither a number nor text."
        if len(set(self.choices)) < len(self.choices):
            return "lists a choice twice."
        if self.start is not None and self.start not in self.choices:
            known = suggestion(str(self.start), map(str, self.choices))
            return f"starts at {self.start!r}, which is not one of its choices. {known}"
        return None

    def _range_fault(self) -> str | None:
        low, high, start = self.min, self.max, self.start
        if not (isinstance(low, Real) and isinstance(high, Real) and math.isfinite(high - low)):
            return f"needs a finite min and max, not {low!r} and {high!r}: the search covers the whole range."
        if low > high:
            return f"has its bounds reversed: min {low:g} is above max {high:g}."
        if self.log and low <= 0:
            return f"is log-scaled, so its min must be above zero, not {low:g}."
        if self.log and self.integer:
            return "cannot be both an integer and log-scaled. Search its exponent, or list its choices."
        if self.integer and not 1 <= self._count <= MAX_LEVELS:
            return f"is an integer, so {low:g} to {high:g} must hold from 1 to {MAX_LEVELS:g} whole numbers."
        if start is None:
            return None
        if not isinstance(start, int | float) or not low <= start <= high:
            return f"starts at {start!r}, outside its bounds {low:g} to {high:g}."
        if self.integer and start != round(start):
            return f"is an integer, but starts at {start:g}."
        return None

    @property
    def _count(self) -> int:
        return math.floor(self.max) - math.ceil(self.min) + 1

    @property
    def levels(self) -> int:
        """How many values it takes; 0 for a continuous range."""
        return len(self.choices) or (self._count if self.integer else 0)

    @property
    def fixed(self) -> bool:
        return self.levels == 1 or self.min == self.max

    def decode(self, unit: float) -> Value:
        """The value at a place in [0, 1]; never outside the bounds, and exactly on them at 0 and 1."""
        if levels := self.levels:
            index = min(int(unit * levels), levels - 1)
            return self.choices[index] if self.choices else math.ceil(self.min) + index
        if unit <= 0 or unit >= 1:
            return float(self.min if unit <= 0 else self.max)
        if self.log:
            value = math.exp(math.log(self.min) + unit * self._log_range)
        else:
            value = self.min + unit * (self.max - self.min)
        return float(min(max(value, self.min), self.max))

    def encode(self, value: Value) -> float:
        """The place of a value in [0, 1]."""
        if self.choices:
            return (self.choices.index(value) + 0.5) / self.levels
        number = float(value)
        if self.integer:
            return (round(number) - math.ceil(self.min) + 0.5) / self.levels
        if self.fixed:
            return 0.5
        if self.log:
            return (math.log(number) - math.log(self.min)) / self._log_range
        return (number - self.min) / (self.max - self.min)

    def slope(self, value: Value) -> float:
        """d(value) / d(unit); zero for a discrete variable."""
        if self.levels:
            return 0.0
        return float(value) * self._log_range if self.log else self.max - self.min

    @property
    def scale(self) -> float:
        """A guess at the share of the range that matters: bounds of 1e6 around a start of 1 mean "none"."""
        if self.levels or self.log or self.fixed:
            return 1.0
        start = (self.min + self.max) / 2 if self.start is None else float(self.start)
        return min(1.0, max(abs(start), 1.0) / (self.max - self.min))

    @property
    def _log_range(self) -> float:
        return math.log(self.max) - math.log(self.min)
