"""Problems with several objectives whose fronts are known."""

import numpy as np

from globalopt import Problem

BOX = {"x": (-1, 2), "y": (-1, 1)}


def two_bowls(design):
    """The front is sqrt(a) + sqrt(b) = 1, on y = 0 and 0 <= x <= 1. It leaves 1/6 of the unit square."""
    x, y = design["x"], design["y"]
    a, b = x**2 + y**2, (x - 1) ** 2 + y**2
    return {"a": a, "b": b, "gain": -b, "y": y}


def bowl_slopes(design):
    x, y = design["x"], design["y"]
    a, b = {"x": 2 * x, "y": 2 * y}, {"x": 2 * x - 2, "y": 2 * y}
    return {"a": a, "b": b, "gain": {name: -slope for name, slope in b.items()}, "y": {"y": 1.0}}


def bowls(simulation=two_bowls, variables=BOX, **keywords):
    return Problem(simulation, variables, **{"minimize": "a", "maximize": "gain"} | keywords)


def missing_area(result):
    return 5 / 6 - result.hypervolume({"a": 1, "gain": -1}).value


def non_dominated(values):
    """By the definition."""
    values = np.asarray(values)
    return [not any((other <= each).all() and (other < each).any() for other in values) for each in values]
