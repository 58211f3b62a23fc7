"""Gives the flow a sharp trailing edge to leave from."""

import logging

import numpy as np

from globalopt.plugin import Matrix, Vector

from .airfoil import Airfoil, cosine_stations

logger = logging.getLogger(__name__)

MAX_GAP = 0.04
_TAPER_IN_GAPS = 12
LEAST_WEDGE = 0.004  # thickness over the distance from the trailing edge


def warn_if_blunt(airfoil: Airfoil) -> None:
    if (gap := float(np.linalg.norm(airfoil.outline[0] - airfoil.outline[-1]))) > MAX_GAP:
        logger.warning(
            "%s: the trailing edge is %.1f%% of the chord thick, and inviscid flow is a fair model only up to "
            "%.0f%%. The results are those of a section whose rear half tapers to a sharp edge.",
            *(airfoil.name, 100 * gap, 100 * MAX_GAP),
        )


def closed_points(airfoil: Airfoil, stations: Vector) -> Matrix:
    """The points at `stations`, with a blunt tail tapered to its middle line and a cusp eased open.

    Inviscid flow has no answer for a blunt base. The middle line decides the lift, and it stays as it was.
    """
    dense = cosine_stations(1000)
    outline = airfoil.at(dense)
    gap = float(np.linalg.norm(outline[0] - outline[-1]))
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(outline, axis=0), axis=1))]
    own = np.interp(stations, dense, lengths)
    from_tail = np.minimum(own, lengths[-1] - own)
    points = airfoil.at(stations)
    across = airfoil.at(np.interp(lengths[-1] - own, lengths, dense)) - points
    taper = np.maximum(1 - from_tail / max(_TAPER_IN_GAPS * min(gap, MAX_GAP), 1e-9), 0) ** 2
    points = points + taper[:, None] * across / 2

    inward = np.sign(stations)
    lacking = LEAST_WEDGE * from_tail * (1 - from_tail / 0.1) - (1 - taper) * inward * across[:, 1]
    points[:, 1] -= np.where(from_tail < 0.1, inward * np.maximum(lacking, 0) / 2, 0)
    return np.asarray(points)
