"""Area and thickness of an outline in Selig order. They take NumPy or JAX arrays, and so have gradients."""

from typing import Any

import numpy as np

_PLACES = (1 - np.cos(np.linspace(0, np.pi, 202)[1:-1])) / 2


def area(outline: Any) -> Any:
    xp = outline.__array_namespace__()
    following = xp.roll(outline, -1, axis=0)
    return xp.sum(outline[:, 0] * following[:, 1] - outline[:, 1] * following[:, 0]) / 2


def side_gaps(outline: Any) -> tuple[Any, Any]:
    """Places x along the chord, and the height of the upper side above the lower at each.

    The middle point of the outline is its leading edge.
    """
    xp = outline.__array_namespace__()
    middle = len(outline) // 2
    upper, lower = outline[middle::-1], outline[middle:]
    x = upper[0, 0] + _PLACES * ((upper[-1, 0] + lower[-1, 0]) / 2 - upper[0, 0])
    return x, xp.interp(x, upper[:, 0], upper[:, 1]) - xp.interp(x, lower[:, 0], lower[:, 1])


def thickness(outline: Any) -> Any:
    """The greatest gap between the sides, smoothed so that it is low by about 2e-5 of the chord."""
    return smooth_maximum(side_gaps(outline)[1], 4e-5)


def smooth_maximum(values: Any, width: float) -> Any:
    """A mean that favours values within `width` of the largest. It is about width / 2 below a smooth peak."""
    xp = values.__array_namespace__()
    weights = xp.exp((values - xp.max(values)) / width)
    return xp.sum(weights * values) / xp.sum(weights)


def zero_lift_angle(outline: Any) -> float:
    """In radians, by thin-airfoil theory: Munk's integral of the camber line."""
    middle = len(outline) // 2
    upper, lower = outline[middle::-1], outline[middle:]
    camber = sum(np.interp(_PLACES * side[-1, 0], *side.T) - side[-1, 1] for side in (upper, lower)) / 2
    return -float(np.mean(camber / (1 - _PLACES)))
