"""Wall ordinates as shape variables, with Sobolev smoothing of their gradient."""

import numpy as np
from scipy.interpolate import CubicSpline

from globalopt.plugin import Matrix, Vector

from .airfoil import Airfoil
from .measures import side_gaps
from .shapes import ModalShape

MAX_NODES = 100  # on a side: the outline that is measured and written resolves no more


class NodeShape(ModalShape):
    """Changes of y at nodes that are evenly spaced in the angle of x = (1 - cos(angle)) / 2.

    The nodes are the airfoil's and not a mesh's, so a design is one shape on every mesh. A cubic spline joins them.

    Smoothing is a change of variables, which keeps gradients exact. As shares of the local thickness, the
    displacements are S times the variables, with S² = (1 - length² d²/ds²)⁻¹. So a step down the variables' gradient
    moves the wall by S² times the displacements' gradient, which is Jameson's smoothed one. Each row of S is a
    weighted mean, so the wall keeps within the same bounds as without it.
    """

    def __init__(self, airfoil: Airfoil, count: int, reach: float, symmetric: bool, length: float) -> None:
        self._length = length  # in chords at mid-chord; it shrinks towards the edges with the nodes' spacing
        super().__init__(airfoil, "nodes", count, reach, symmetric)

    def _bounds(self, count: int, reach: float) -> list[float]:
        # With fewer digits, a wall that lies on its bounds would be rough.
        return [float(f"{bound:.4g}") for bound in reach * self._thickness(count) / 2]

    def _modes(self, x: Vector, count: int) -> Matrix:
        thickness = self._thickness(count)
        values = thickness[:, None] * smoother(count, self._length) / thickness
        # In the angle, a round nose is a straight line and a sharp tail a parabola.
        spline = CubicSpline(_angles(count), np.pad(values, ((1, 1), (0, 0))), bc_type=("natural", "clamped"))
        return np.asarray(spline(np.arccos(1 - 2 * x)))

    def _thickness(self, count: int) -> Vector:
        """At the nodes, less the wedge that a blunt tail adds: the tail is fixed, and a mesh may taper it."""
        outline = self._airfoil.outline
        x, gaps = side_gaps(outline)
        gaps = gaps - (outline[0, 1] - outline[-1, 1]) * (x - x[0]) / (x[-1] - x[0])
        return np.asarray(np.maximum(np.interp(_angles(count)[1:-1], _angles(len(x))[1:-1], gaps), 1e-4))


def smoother(count: int, length: float) -> Matrix:
    """The S of `NodeShape`. Its ends are free, so it leaves a constant as it is."""
    if not length:
        return np.eye(count)
    differences = np.diff(np.eye(count), axis=0) / (np.pi / 2 / (count + 1))
    values, vectors = np.linalg.eigh(np.eye(count) + length**2 * differences.T @ differences)
    return np.asarray(vectors / np.sqrt(values) @ vectors.T)


def _angles(count: int) -> Vector:
    """Of the nodes and both edges."""
    return np.linspace(0, np.pi, count + 2)
