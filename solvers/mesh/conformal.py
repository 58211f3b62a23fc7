"""The conformal map from the outside of a circle to the outside of an airfoil."""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from globalopt.plugin import Matrix, Vector

from ..geometry.airfoil import Airfoil, cosine_stations
from ..geometry.closure import closed_points

_PANELS_PER_SIDE = 200

# A hollow holds almost no charge, but still needs mesh points: it gets this share of the mean density.
_LEAST_CHARGE = 0.02


class CircleMap:
    """Points z(depth, angle), where depth is the log of the radius and angle 0 is the trailing edge.

    The angle around the circle is the share of charge on a conductor of the airfoil's shape (Symm's method).
    That needs no guess at the nose radius or the tail angle, so it serves any outline.
    """

    def __init__(self, airfoil: Airfoil, count: int, thin: bool = False) -> None:
        """`count` is the number of angles at which rings are wanted.

        `thin` is for an outline whose sides come closer than a panel is long, so that their charges are poorly
        told apart. It finds them on a near-circle instead, and treats the nose as a second sharp edge.
        """

        def crowded(stations: Vector) -> Vector:
            return stations * np.abs(stations) if thin else stations

        corners = cosine_stations(_PANELS_PER_SIDE)
        outline = _complex(closed_points(airfoil, crowded(corners)))
        charges = _equilibrium_charges(_near_circle(outline) if thin else outline)
        lengths = np.abs(np.diff(outline))
        charges = np.maximum(charges, _LEAST_CHARGE * charges.sum() * lengths / lengths.sum())
        shares = np.r_[0, np.cumsum(charges)] / charges.sum()
        # Against the arc sine, which undoes the crowding at the trailing edge, the share is nearly straight.
        station_at = PchipInterpolator(shares, np.arcsin(corners))
        samples = count * max(-(-2048 // count), 4 if thin else 1)
        self._samples = np.arange(samples) / samples
        self._turns = self._samples[:: samples // count]  # of the nodes
        self.edges = [0.0, 1.0]  # the sharp ones, as shares of the nodes
        if thin:  # a node goes on the nose, since an edge between the sides would cut it off
            nose = shares[_PANELS_PER_SIDE]
            self.edges.insert(1, round(nose * count) / count)
            self._turns = np.interp(self._turns, self.edges, [0, nose, 1])
        self.wall_stations: Vector = crowded(np.sin(station_at(self._turns)))
        self._wall = _complex(closed_points(airfoil, self.wall_stations))
        self._terms = np.fft.fft(_complex(closed_points(airfoil, crowded(np.sin(station_at(self._samples))))))
        self._orders = np.abs(np.fft.fftfreq(samples, 1 / samples))
        self.radius = float(abs(self._terms[1])) / samples

    def ring(self, depth: float) -> NDArray[np.complex128]:
        if depth == 0:
            return self._wall
        factors = np.exp(-self._orders * depth)
        factors[1] = np.exp(depth)
        return np.asarray(np.interp(self._turns, self._samples, np.fft.ifft(self._terms * factors)))


def _complex(points: Matrix) -> NDArray[np.complex128]:
    return np.asarray(points[:, 0] + 1j * points[:, 1], dtype=complex)


def _near_circle(outline: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The outline under the inverse of Joukowski's map, which moves no charge: Theodorsen's first step."""
    middle = len(outline) // 2
    tail, nose = outline[0], outline[middle]
    sides = []
    for side, branch in ((outline[1:middle], np.pi), (outline[middle + 1 : -1], -np.pi)):
        ratios = (side - tail) / (side - nose)
        # Each side has its own branch of the root, which parts even sides that touch.
        angles = np.unwrap(np.angle(ratios))
        angles -= 2 * np.pi * np.round((angles[middle // 2] - branch) / (2 * np.pi))
        roots = np.sqrt(np.abs(ratios)) * np.exp(0.5j * angles)
        sides.append((1 + roots) / (1 - roots))
    return np.asarray((tail - nose) / 4 * np.r_[1, sides[0], -1, sides[1], 1])


def _equilibrium_charges(corners: NDArray[np.complex128]) -> Vector:
    """The charge on each straight panel that puts all their middles at one potential."""
    steps = np.diff(corners)
    lengths = np.abs(steps)
    local = ((corners[:-1] + steps / 2)[:, None] - corners[:-1]) / steps
    # The mean of log |distance| over a panel, in closed form.
    influence = (local * np.log(local) - (local - 1) * np.log(local - 1)).real - 1 + np.log(lengths)
    # At a chord of 1 the conductor's potential is well below zero, so this system is regular.
    return np.asarray(np.linalg.solve(influence, -np.ones(len(steps))))
