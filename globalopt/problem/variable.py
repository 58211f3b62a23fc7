"""Design variables, and their map to the unit interval."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any, TypeAlias

from ..errors import InputError, suggestion

Value: TypeAlias = float | int | str
Design: TypeAlias = Mapping[str, Value]

# Beyond this, neighbouring integers are no longer apart in the unit interval's doubles.
MAX_LEVELS = 10**15
_ON_STEP = 1e-9  # the share of a step by which a value may miss it
# A bound farther from the start than this many of its sizes is left out of the unit interval, where it would cost
# the design its digits. Twelve are left.
FAR = 1e4


def _plain(value: Any) -> Any:
    return value.item() if hasattr(value, "item") and getattr(value, "size", 0) == 1 else value


def size_of(value: float) -> float:
    """The scale that a value suggests for its variable. One near zero suggests none, so it is at least 1."""
    return max(abs(value), 1.0)


def _is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str | Mapping)


@dataclass(frozen=True)
class Variable:
    """A design variable: a number in a range, or one of a list of values.

    Parameters
    ----------
    name : str
    min, max : float
        The bounds. Equal ones fix the variable. With a start, a continuous one may have infinite bounds, or None.
    start : float, int or str, optional
        Its value in the start design.
    integer : bool
        Whole numbers only.
    log : bool
        Searched evenly in its logarithm.
    choices : sequence of numbers or str
        Values with no order, in place of the bounds.
    step : float, optional
        Only `min` and whole steps above it.
    levels : sequence of numbers
        Ordered values, in place of the bounds.
    when : mapping, optional
        From discrete variables' names to the values with which this one exists. With others it keeps its start,
        or the centre of its range.

    Examples
    --------
    >>> Variable("gauge", 1, 5, step=0.25).decode(0.1)
    1.25
    """

    name: str
    min: float = math.nan
    max: float = math.nan
    _: KW_ONLY
    start: Value | None = None
    integer: bool = False
    log: bool = False
    choices: tuple[Value, ...] = ()
    step: float | None = None
    levels: tuple[float, ...] = ()
    when: Mapping[str, tuple[Value, ...]] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        # NumPy's scalars become Python's, which the store can write.
        for key in ("min", "max", "start", "integer", "log", "step"):
            object.__setattr__(self, key, _plain(getattr(self, key)))
        for key, unbounded in (("min", -math.inf), ("max", math.inf)):
            if getattr(self, key) is None:
                object.__setattr__(self, key, unbounded)
        cause = self._form_fault()
        if not cause:
            for key in ("choices", "levels"):
                object.__setattr__(self, key, tuple(map(_plain, getattr(self, key))))
            lists = {name: each if _is_list(each) else [each] for name, each in (self.when or {}).items()}
            object.__setattr__(
                self, "when", {name: tuple(map(_plain, lists[name])) for name in lists} or None
            )
            cause = self._choices_fault() if self.choices else self._levels_fault() or self._range_fault()
        if cause:
            raise InputError(f'variable "{self.name}" {cause}')

    def _form_fault(self) -> str | None:
        if not (isinstance(self.name, str) and self.name):
            return "needs text as its name."
        if not (isinstance(self.integer, bool) and isinstance(self.log, bool)):
            return "takes true or false for integer and log."
        for key in ("choices", "levels"):
            if not _is_list(getattr(self, key)):
                return f"needs a list as its {key}, not {getattr(self, key)!r}."
        if not (self.when is None or isinstance(self.when, Mapping)):
            return f'needs a table as its when, such as {{ flap = ["slotted"] }}, not {self.when!r}.'
        return None

    def _choices_fault(self) -> str | None:
        if self.integer or self.log or self.min == self.min or self.max == self.max:
            return "has choices, so it takes no min, max, integer or log."
        if self.levels or self.step is not None:
            return "has choices, so it takes no levels or step."
        if not all(isinstance(choice, str | int | float) and choice == choice for choice in self.choices):
            return "has a choice that is neither a number nor text."
        if len(set(self.choices)) < len(self.choices):
            return "lists a choice twice."
        if self.start is not None and self.start not in self.choices:
            known = suggestion(str(self.start), map(str, self.choices))
            return f"starts at {self.start!r}, which is not one of its choices. {known}"
        return None

    def _levels_fault(self) -> str | None:
        """Also sorts them, and takes the bounds from them."""
        if not self.levels:
            return None
        if not all(isinstance(each, int | float) and math.isfinite(each) for each in self.levels):
            return "has a level that is no finite number. Values with no order are choices."
        if len(set(self.levels)) < len(self.levels):
            return "lists a level twice."
        object.__setattr__(self, "levels", levels := tuple(sorted(self.levels)))
        bounded = any(
            given == given and given != end for given, end in ((self.min, levels[0]), (self.max, levels[-1]))
        )
        if bounded or self.integer or self.log or self.step is not None:
            return "has levels, so it takes no min, max, integer, log or step."
        object.__setattr__(self, "min", levels[0])
        object.__setattr__(self, "max", levels[-1])
        return None

    def _range_fault(self) -> str | None:
        low, high, start, step = self.min, self.max, self.start, self.step
        if not (isinstance(low, Real) and isinstance(high, Real) and not math.isnan(high - low)):
            return f"needs numbers as its min and max, not {low!r} and {high!r}. With a start they may be infinite."
        if math.isinf(high - low) and (self.log or self.integer or step is not None):
            return (
                f"needs a finite min and max, not {low!r} and {high!r}, since it is log-scaled or discrete."
            )
        if math.isinf(high - low) and start is None:
            return f"needs a start, or a finite min and max in place of {low!r} and {high!r}."
        if low > high:
            return f"has its bounds reversed: min {low:g} is above max {high:g}."
        if self.log and low <= 0:
            return f"is log-scaled, so its min must be above zero, not {low:g}."
        if step is not None:
            if isinstance(step, bool) or not (isinstance(step, Real) and 0 < step < math.inf):
                return f"needs a number above zero as its step, not {step!r}."
            if self.log:
                return "cannot be both log-scaled and in steps. List its levels."
            if self.integer and step != round(step):
                return f"is an integer, but has a step of {step:g}."
            if step > high - low + _ON_STEP * step and high > low:
                return f"has a step of {step:g}, which is longer than its range from {low:g} to {high:g}."
            if max(abs(low), abs(high)) > MAX_LEVELS * step / 2:
                return f"has a step of {step:g}, which is lost in the digits of its bounds."
        if self.integer and not (self.count >= 1 and self.positions <= MAX_LEVELS):
            most = MAX_LEVELS / (100 if self.log else 1)
            return f"is an integer, so {low:g} to {high:g} must hold from 1 to {most:g} whole numbers."
        if start is None:
            return None
        if not isinstance(start, int | float) or not low <= start <= high or math.isinf(start):
            return f"starts at {start!r}, outside its bounds {low:g} to {high:g}."
        if self.integer and start != round(start):
            return f"is an integer, but starts at {start:g}."
        if self.count and not self.takes(start):
            return f"starts at {start:g}, which is none of its values. The nearest is {self.nearest(start)}."
        return None

    @cached_property
    def count(self) -> int:
        """How many values it takes; 0 for a continuous range."""
        if not self.spacing:
            return len(self.choices or self.levels)
        if self.integer:
            return (math.floor(self.max) - math.ceil(self.min)) // round(self.spacing) + 1
        return math.floor((self.max - self.min) / self.spacing + _ON_STEP) + 1

    @cached_property
    def positions(self) -> int:
        """The levels of its axis. A log-scaled integer has several for each value, and more for smaller values."""
        if self.log and self.count > 1:
            return math.ceil(2 * self._log_range * (self.max + 0.5))
        return self.count

    @property
    def spacing(self) -> float:
        """Between neighbouring values, where that is even; otherwise 0."""
        return self.step or float(self.integer)

    @property
    def fixed(self) -> bool:
        return self.count == 1 or self.min == self.max

    def decode(self, unit: float) -> Value:
        """Maps the unit interval to the variable's values.

        Parameters
        ----------
        unit : float

        Returns
        -------
        float, int or str
            Never outside the bounds. A continuous variable is exactly on them at its `limits`, as a rule 0 and 1.
        """
        if positions := self.positions:
            index = min(int(unit * positions), positions - 1)
            if self.log:
                return round((self._first - 0.5) * math.exp((index + 0.5) / positions * self._log_range))
            if listed := self.choices or self.levels:
                return listed[index]
            if self.integer:
                return math.ceil(self.min) + index * round(self.spacing)
            # In decimals, so that three steps of 0.1 are 0.3.
            return min(float(Decimal(repr(self.min)) + index * Decimal(repr(self.step))), float(self.max))
        (first, last), (low, high) = self.limits, self.span
        if unit <= first or unit >= last:
            return float(self.min if unit <= first else self.max)
        value = (
            math.exp(math.log(self.min) + unit * self._log_range) if self.log else low + unit * (high - low)
        )
        return float(min(max(value, self.min), self.max))

    def encode(self, value: Value) -> float:
        """Maps a value to the unit interval.

        Parameters
        ----------
        value : float, int or str
            For a discrete variable, a number goes to the nearest value that it takes.

        Returns
        -------
        float
        """
        if self.choices:
            return (self.choices.index(value) + 0.5) / self.count
        number = float(value)
        if positions := self.positions:
            if self.levels:
                index = min(range(positions), key=lambda each: abs(self.levels[each] - number))
            elif self.log:
                index = int(
                    math.log(max(round(number), 1) / (self._first - 0.5)) / self._log_range * positions
                )
            else:
                index = round((number - self._first) / self.spacing)
            return (min(max(index, 0), positions - 1) + 0.5) / positions
        if self.fixed:
            return 0.5
        if self.log:
            return (math.log(number) - math.log(self.min)) / self._log_range
        low, high = self.span
        return (number - low) / (high - low)

    def nearest(self, value: Value) -> Value:
        """Rounds to one of a discrete variable's values.

        Parameters
        ----------
        value : float, int or str

        Returns
        -------
        float, int or str
        """
        return self.decode(self.encode(value))

    def takes(self, value: Value) -> bool:
        """Whether this is one of a discrete variable's values, to within rounding.

        Parameters
        ----------
        value : float, int or str

        Returns
        -------
        bool
        """
        if self.choices or not isinstance(value, int | float) or not math.isfinite(value):
            return value in self.choices
        return math.isclose(float(self.nearest(value)), value, rel_tol=1e-15, abs_tol=_ON_STEP * self.spacing)

    def exists_in(self, design: Design) -> bool:
        """Whether the design meets `when`.

        Parameters
        ----------
        design : mapping

        Returns
        -------
        bool
        """
        return all(design[name] in values for name, values in (self.when or {}).items())

    def slope(self, value: Value) -> float:
        """The derivative of `decode`.

        Parameters
        ----------
        value : float
            Where to take it, in the variable's units.

        Returns
        -------
        float
            Zero for a discrete variable.
        """
        if self.count:
            return 0.0
        return float(value) * self._log_range if self.log else self.span[1] - self.span[0]

    @property
    def scale(self) -> float:
        """A guess at the share of the range that matters: bounds of 1e6 around a start of 1 mean "none"."""
        if self.count or self.log or self.fixed:
            return 1.0
        start = (self.min + self.max) / 2 if self.start is None else float(self.start)
        return min(1.0, size_of(start) / self.slope(start))

    @cached_property
    def span(self) -> tuple[float, float]:
        """The values at 0 and 1 on a continuous axis: the bounds, unless they are `FAR` from the start."""
        if self.start is None or self.count or self.log:
            return self.min, self.max
        start = float(self.start)
        return max(self.min, start - FAR * size_of(start)), min(self.max, start + FAR * size_of(start))

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The places of the bounds on its axis: 0 and 1, or beyond those where the `span` is shorter."""
        if self.count or self.span == (self.min, self.max):
            return 0.0, 1.0
        return self.encode(self.min), self.encode(self.max)

    @property
    def _first(self) -> float:
        return math.ceil(self.min) if self.integer else self.min

    @property
    def _log_range(self) -> float:
        if self.integer:
            return math.log((math.floor(self.max) + 0.5) / (self._first - 0.5))
        return math.log(self.max) - math.log(self.min)
