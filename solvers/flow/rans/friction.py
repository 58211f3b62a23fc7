"""Skin friction along an airfoil, and where the flow separates."""

from typing import NamedTuple

import numpy as np

from globalopt.plugin import Integers, Mask, Matrix, Vector

from ...mesh.triangulation import Mesh

_LONG_CELL = 10  # times the height of the median cell on the wall


class WallFriction(NamedTuple):
    """At the middles of the wall's edges, in Selig order, without the base of a blunt trailing edge."""

    points: Matrix
    cf: Vector  # positive where the flow runs from the nose towards the tail
    y_plus: Vector  # of the first nodes off the wall
    separation: tuple[float | None, float | None]  # x on the upper and lower sides; None if attached

    @classmethod
    def of(cls, mesh: Mesh, shear: Vector, y_plus: Vector, pressure: Vector) -> "WallFriction":
        """`shear` is the friction coefficient in the direction of each wall edge, and `pressure` is by node."""
        # An edge runs against the loop, so its second node comes first.
        loop, heads = mesh.wall_loop(), mesh.wall[:, 1]
        order = np.asarray(heads.argsort()[np.sort(heads).searchsorted(loop)])
        ends, cf, nose = mesh.points[mesh.wall[order]], shear[order], mesh.points[loop, 0].argmin()
        points, sides = ends.mean(axis=1), _is_side(ends)
        x = points[:, 0]

        # The flow divides at the stagnation point, which is not the nose at an angle of attack.
        divides = _falls(cf)
        start = divides[pressure[loop[divides]].argmax()] + 1 if len(divides) else nose
        upper, lower = np.flatnonzero(sides[:start])[::-1], start + np.flatnonzero(sides[start:])
        separation = _first_zero(x[upper], cf[upper]), _first_zero(x[lower], -cf[lower])
        cf = np.where(np.arange(len(cf)) < nose, cf, -cf)
        return cls(points[sides], cf[sides], y_plus[order][sides], separation)


def unresolved_base(mesh: Mesh) -> Integers:
    """The nodes between the corners of a blunt trailing edge whose cells are too long to hold a boundary layer.

    If the flow stuck to them, only a large suction could balance the mass that the next nodes draw off.
    """
    heights = mesh.first_heights()
    held = _is_side(mesh.points[mesh.wall]) | (heights < _LONG_CELL * np.median(heights))
    return np.setdiff1d(mesh.wall, mesh.wall[held])


def _is_side(ends: Matrix) -> Mask:
    """For wall edges, (edges, 2, 2): true of all but the base of a blunt trailing edge."""
    x, (run, rise) = ends[:, :, 0].mean(axis=1), np.abs(ends[:, 1] - ends[:, 0]).T
    return np.asarray((run > rise / 2) | (x < x.mean()))


def _falls(values: Vector) -> Integers:
    """The places after which they are no longer positive."""
    return np.flatnonzero((values[:-1] > 0) & (values[1:] <= 0))


def _first_zero(x: Vector, cf: Vector) -> float | None:
    for at in _falls(cf):
        return float(x[at] + (x[at + 1] - x[at]) * cf[at] / (cf[at] - cf[at + 1]))
    return None
