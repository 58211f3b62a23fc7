"""How large a plan may be."""

from numbers import Integral

from ..errors import InputError

MAX_POINTS = 2**18


def check_size(plan: str, count: int, dimension: int, most: int = MAX_POINTS) -> None:
    if not (isinstance(dimension, Integral) and dimension >= 1):
        raise InputError(f"{plan} needs a whole number of variables from 1 up, not {dimension!r}.")
    if not (isinstance(count, Integral) and 0 <= count <= most):
        raise InputError(f"{plan} can have a whole number of points up to {most:,}, not {count!r}.")
