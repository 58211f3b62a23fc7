"""The conformal map from a half plane to the region above a curve, by the geodesic zipper algorithm.

Marshall and Rohde, "Convergence of a variant of the zipper algorithm for conformal mapping", SIAM Journal on
Numerical Analysis 45 (2007). The map meets the curve's points exactly, so it serves cells of any thinness.
"""

import numpy as np
from numpy.typing import NDArray

from globalopt.plugin import Vector

Complex = NDArray[np.complex128]


class HalfPlaneMap:
    """`curve` runs from far left to far right. Its points are the images of `feet`, on the real axis."""

    def __init__(self, curve: Complex) -> None:
        # Each step opens the arc to the next point. In reciprocals it is a shift and a square root.
        self._start, self._steps = curve[0], []
        ahead = 1 / (1j * np.sqrt(curve[1:] - curve[0]))
        behind = np.zeros(1)  # infinity, then the points already on the axis
        while len(ahead):
            shift, height = ahead[0].real, -1 / ahead[0].imag
            ahead, behind = ahead[1:] - shift, behind - shift
            ahead = ahead / np.sqrt(1 + (height * ahead) ** 2)
            behind = np.append(behind / np.sqrt(1 + (height * behind) ** 2), -1 / height)
            self._steps.append((shift, height))
        self._infinity = behind[0]
        feet = np.append(-1 / (behind[1:] - behind[0]) ** 2, 0)
        self._scale = (curve[-1] - curve[0]).real / -feet[0]  # far away, the map is a shift
        self.feet: Vector = self._scale * feet

    def __call__(self, places: Complex) -> Complex:
        """The images of places above the real axis."""
        values = self._infinity + 1 / (1j * np.sqrt(places / self._scale))
        for shift, height in reversed(self._steps):
            values = values / np.sqrt(1 - (height * values) ** 2) + shift
        return np.asarray(self._start - 1 / values**2)
