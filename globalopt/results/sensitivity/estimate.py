"""A number with its uncertainty, and whether that is small enough to show it."""

import math
from typing import NamedTuple

# An uncertainty is this many standard deviations: Student's t for 95% at six degrees of freedom.
COVERAGE = 2.5
_DETERMINED = 0.5  # the largest uncertainty of a number that is shown, as a share of it
NEGLIGIBLE = 0.02  # or as a share of the response's typical slope, so that a zero can be determined
_DIGITS = 6  # the most that are written, as in every table


class Estimate(NamedTuple):
    """The truth lies within `value` ± `uncertainty` about 95 times in 100."""

    value: float
    uncertainty: float
    determined: bool

    @classmethod
    def of(cls, value: float, deviation: float, typical: float) -> "Estimate":
        uncertainty = COVERAGE * float(deviation)
        if not math.isfinite(value + uncertainty):
            return UNKNOWN
        allowed = max(_DETERMINED * abs(value), NEGLIGIBLE * typical)
        return cls(float(value) + 0.0, uncertainty, bool(uncertainty <= allowed))

    def summary(self) -> dict[str, float] | None:
        """As a JSON value."""
        return {"value": self.value, "uncertainty": self.uncertainty} if self.determined else None

    def __str__(self) -> str:
        """To two digits of the uncertainty, which is left out if it is below the last digit written."""
        if not self.determined:
            return "not determined"
        if self.uncertainty <= 10.0**-_DIGITS * abs(self.value):
            return f"{self.value:.{_DIGITS}g}"
        value = round(self.value, 1 - math.floor(math.log10(self.uncertainty))) + 0.0
        return f"{value:.{_DIGITS + 1}g} ± {float(f'{self.uncertainty:.2g}'):g}"


UNKNOWN = Estimate(math.nan, math.inf, False)
