"""The conformal map from the outside of a circle to the outside of an airfoil."""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from globalopt.arrays import Matrix, Vector

from ..geometry.airfoil import Airfoil, cosine_stations
from ..geometry.closure import closed_points

_PANELS_PER_SIDE = 200


class CircleMap:
    """Points z(depth, angle), where depth is the log of the radius and angle 0 is the trailing edge.

    The angle around the circle is the share of charge on a conductor of the airfoil's shape (Symm's method).
    That needs no guess at the nose radius or the tail angle, so it serves any outline.
    """

    def __init__(self, airfoil: Airfoil, count: int) -> None:
        """`count` is the number of evenly spaced angles at which rings are wanted."""
        corners = cosine_stations(_PANELS_PER_SIDE)
        charges = _equilibrium_charges(_complex(closed_points(airfoil, corners)))
        shares = np.r_[0, np.cumsum(charges)] / charges.sum()
        # Against the arc sine, which undoes the crowding at the trailing edge, the share is nearly straight.
        station_at = PchipInterpolator(shares, np.arcsin(corners))
        self._every = -(-2048 // count)
        samples = count * self._every
        stations = np.sin(station_at(np.arange(samples) / samples))
        self.wall_stations: Vector = stations[:: self._every]
        self._terms = np.fft.fft(_complex(closed_points(airfoil, stations)))
        self._orders = np.abs(np.fft.fftfreq(samples, 1 / samples))
        self.radius = float(abs(self._terms[1])) / samples

    def ring(self, depth: float) -> NDArray[np.complex128]:
        factors = np.exp(-self._orders * depth)
        factors[1] = np.exp(depth)
        return np.fft.ifft(self._terms * factors)[:: self._every]


def _complex(points: Matrix) -> NDArray[np.complex128]:
    return np.asarray(points[:, 0] + 1j * points[:, 1], dtype=complex)


def _equilibrium_charges(corners: NDArray[np.complex128]) -> Vector:
    """The charge on each straight panel that puts all their middles at one potential."""
    steps = np.diff(corners)
    lengths = np.abs(steps)
    local = ((corners[:-1] + steps / 2)[:, None] - corners[:-1]) / steps
    # The mean of log |distance| over a panel, in closed form.
    influence = (local * np.log(local) - (local - 1) * np.log(local - 1)).real - 1 + np.log(lengths)
    # At a chord of 1 the conductor's potential is well below zero, so this system is regular.
    charges = np.linalg.solve(influence, -np.ones(len(steps)))
    # A hollow holds almost no charge, but still needs mesh points.
    return np.asarray(np.maximum(charges, 0.02 * charges.sum() * lengths / lengths.sum()))
