"""Gives the flow a sharp trailing edge to leave from."""

import numpy as np

from globalopt.arrays import Matrix, Vector
from globalopt.errors import InputError

from .airfoil import Airfoil, cosine_stations

MAX_GAP = 0.04
_TAPER_IN_GAPS = 12
_LEAST_WEDGE = 0.004  # thickness over the distance from the trailing edge


def closed_points(airfoil: Airfoil, stations: Vector) -> Matrix:
    """The points at `stations`, with a blunt tail tapered to its middle line and a cusp eased open.

    Inviscid flow has no answer for a blunt base. The middle line decides the lift, and it stays as it was.
    """
    dense = cosine_stations(1000)
    outline = airfoil.at(dense)
    gap = float(np.linalg.norm(outline[0] - outline[-1]))
    if gap > MAX_GAP:
        raise InputError(
            f"{airfoil.name}: the trailing edge is {gap:.1%} of the chord thick. "
            f"Inviscid flow is a fair model only up to {MAX_GAP:.0%}."
        )
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(outline, axis=0), axis=1))]
    own = np.interp(stations, dense, lengths)
    from_tail = np.minimum(own, lengths[-1] - own)
    points = airfoil.at(stations)
    across = airfoil.at(np.interp(lengths[-1] - own, lengths, dense)) - points
    taper = np.maximum(1 - from_tail / max(_TAPER_IN_GAPS * gap, 1e-9), 0) ** 2
    points = points + taper[:, None] * across / 2

    inward = np.sign(stations)
    lacking = _LEAST_WEDGE * from_tail * (1 - from_tail / 0.1) - (1 - taper) * inward * across[:, 1]
    points[:, 1] -= np.where(from_tail < 0.1, inward * np.maximum(lacking, 0) / 2, 0)
    return np.asarray(points)
