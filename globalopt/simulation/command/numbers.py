"""Numbers as solvers print them."""

import math
import re

from ...errors import SimulationError

# Fortran writes D for E, and drops the letter from an exponent of three digits.
_NUMBER = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+))(?:[edq]([-+]?\d+)|(?<=\d)([-+]\d{3}))?", re.I | re.A)
_NOT_FINITE = re.compile(r"[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1\.#\w+)", re.I)
_PADDING = "\"' \t"
_STRAY = re.compile(r"[^ -~]+")
# Fixed-width fields touch where a minus sign or asterisks fill them.
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.\d)|(?<=\d)(?=\*)|(?<=\*)(?=[-\d])")


def _bare(text: str) -> str:
    return _STRAY.sub(" ", text.replace("\u2212", "-")).strip(_PADDING)


def stands_for_number(text: str) -> bool:
    """Also true for what a solver prints in place of a number that went wrong."""
    bare = _bare(text)
    return bool(_NUMBER.fullmatch(bare) or _NOT_FINITE.fullmatch(bare) or set(bare) == {"*"})


def separated(text: str) -> str:
    """With a blank between fixed-width numbers that touch."""
    return _TOUCHING.sub(" ", text)


def number(text: str) -> float:
    """A finite number, or an error whose message continues a sentence about it."""
    bare = _bare(text)
    match = _NUMBER.fullmatch(bare)
    if match and math.isfinite(value := float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")):
        return value
    if set(bare) == {"*"}:
        raise SimulationError(f"is {bare[:20]}: the number overflowed its field")
    if match or _NOT_FINITE.fullmatch(bare):
        raise SimulationError(f"is {bare[:40]}, which is not finite")
    raise SimulationError(f"is {text.strip()[:40]!r}, which is not a number" if bare else "is empty")
