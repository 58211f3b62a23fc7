"""NACA four-digit sections, with the thickness law that closes the trailing edge."""

import re
from functools import partial
from typing import Any

import numpy as np

from globalopt.plugin import InputError

from .airfoil import OUTLINE, Airfoil

_NAME = re.compile(r"\s*naca[\s_-]*(\d+)\s*", re.IGNORECASE)

# The name of a symmetric section leaves the place of its camber open.
_USUAL_POSITION = 0.4


def naca_points(parameters: Any, stations: Any) -> Any:
    """Points, (n, 2), of the section (camber, camber position, thickness). Takes NumPy or JAX arrays."""
    xp = parameters.__array_namespace__()
    camber, position, thickness = parameters
    x = stations**2
    law = 0.2969 * abs(stations) + x * (-0.1260 + x * (-0.3516 + x * (0.2843 - 0.1036 * x)))
    curvature = camber / xp.where(x < position, position, 1 - position) ** 2
    line = camber - curvature * (x - position) ** 2
    slope = -2 * curvature * (x - position)
    offset = -xp.sign(stations) * 5 * thickness * law / xp.sqrt(1 + slope**2)
    return xp.stack([x - offset * slope, line + offset], axis=1)


def naca_parameters(name: str) -> tuple[float, float, float] | None:
    """(camber, camber position, thickness) for a name such as "naca2412"; None for any other kind of text."""
    if not (match := _NAME.fullmatch(name)):
        return None
    digits = match[1]
    if len(digits) != 4:
        raise InputError(
            f"{name}: only four-digit NACA sections are built in. Give others as a coordinate file."
        )
    camber, position, thickness = int(digits[0]) / 100, int(digits[1]) / 10, int(digits[2:]) / 100
    if thickness == 0:
        raise InputError(f"{name}: the last two digits are the thickness, which cannot be zero.")
    if camber and not position:
        raise InputError(f"{name}: the second digit is the place of the camber, which cannot be zero.")
    return camber, position or _USUAL_POSITION, thickness


def naca_airfoil(name: str, parameters: tuple[float, float, float]) -> Airfoil:
    curve = partial(naca_points, np.array(parameters))
    return Airfoil(name, curve(OUTLINE), OUTLINE, curve)
