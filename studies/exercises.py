"""Two of the papers' exercises, which need no solver. Each returns its responses with their gradients."""

import numpy as np

from globalopt import Curve, Solution


def polygon(design):
    """The corners are (x1, y1), (x2, y2) and so on, anticlockwise."""
    names = [f"{axis}{corner + 1}" for corner in range(len(design) // 2) for axis in "xy"]
    corners = np.reshape([design[name] for name in names], (-1, 2))
    sides = np.roll(corners, -1, axis=0) - corners
    lengths = np.linalg.norm(sides, axis=1, keepdims=True)
    outward = (sides + np.roll(sides, 1, axis=0))[:, ::-1] * (0.5, -0.5)
    slopes = {"perimeter": np.roll(sides / lengths, 1, axis=0) - sides / lengths, "area": outward}
    return Solution(
        {"perimeter": lengths.sum(), "area": np.sum(corners * outward) / 2},
        {response: dict(zip(names, rows.ravel(), strict=True)) for response, rows in slopes.items()},
        pictures=[
            Curve("Polygon", *np.vstack([corners, corners[0]]).T, x_label="x", y_label="y", to_scale=True)
        ],
    )


def kkt_example(design):
    a, b = design["a"], design["b"]
    responses = {"cost": a**2 + 3 * b**2, "parabola": 1 - a + b**2, "line": 4 - a - 2 * b}
    return responses, {
        "cost": {"a": 2 * a, "b": 6 * b},
        "parabola": {"a": -1, "b": 2 * b},
        "line": {"a": -1, "b": -2},
    }
