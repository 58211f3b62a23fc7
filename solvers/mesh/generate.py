"""A mesh around any airfoil: rings of a conformal map, cut into triangles.

The rings halve their number of nodes on the way out. The numbers of nodes and cells depend only on the
resolution and the far field, so compiled code serves every airfoil. A symmetric airfoil gets a symmetric mesh.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from globalopt.plugin import InputError, Integers, SimulationError, Vector

from ..geometry.airfoil import Airfoil
from ..geometry.closure import warn_if_blunt
from .conformal import CircleMap
from .motion import RadialMotion
from .triangulation import Mesh, cell_areas, check_cells

# Nodes on the wall. Each level has four times the nodes of the one before.
LEVELS = {"coarse": 128, "medium": 256, "fine": 512}
MIN_WALL_NODES, MAX_WALL_NODES = 32, 2048

# The depths at which rings halve their nodes: about 0.2 and 1 chord from the wall.
_HALVINGS = (0.45, 1.5)


class GeneratedMesh(NamedTuple):
    mesh: Mesh
    stations: Vector  # on the airfoil, of the nodes of `mesh.wall_loop()`
    motion: RadialMotion


def generate_mesh(
    airfoil: Airfoil, resolution: str | int = "medium", farfield: float = 50.0
) -> GeneratedMesh:
    """`resolution` is a level, or a number of wall nodes that is rounded up to a multiple of 8.

    `farfield` is the radius of the outer boundary, in chords.
    """
    count = LEVELS[resolution] if isinstance(resolution, str) else -(-resolution // 8) * 8
    warn_if_blunt(airfoil)
    generated = _mapped(CircleMap(airfoil, count), farfield)
    if not cell_areas(generated.mesh.points, generated.mesh.triangles).min() > 0:
        generated = _mapped(CircleMap(airfoil, count, thin=True), farfield)
    try:
        check_cells(generated.mesh.points, generated.mesh.triangles)
    except SimulationError as error:
        raise InputError(f"{airfoil.name}: cannot be meshed: {error} Check the points near there.") from None
    return generated


def _mapped(circle: CircleMap, farfield: float) -> GeneratedMesh:
    count = len(circle.wall_stations)
    depths, strides = _rings(count, np.log(4 * farfield))
    # A thick airfoil maps from a larger circle than a plate's, whose radius is a quarter of the chord.
    depths *= 1 - np.log(4 * circle.radius) * depths / depths[-1] ** 2
    feet = [np.arange(0, count, stride) for stride in strides]
    sizes = [len(ring) for ring in feet]
    rings = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    places = np.concatenate([circle.ring(depth)[ring] for depth, ring in zip(depths, feet, strict=True)])
    mesh = Mesh(
        points=np.column_stack([places.real, places.imag]),
        triangles=np.vstack([_band(inner, outer, circle.edges) for inner, outer in pairwise(rings)]),
        wall=np.column_stack([np.roll(rings[0], -1), rings[0]]),
        farfield=np.column_stack([rings[-1], np.roll(rings[-1], -1)]),
    )
    fade = np.minimum(depths / min(3.0, depths[-1]), 1)
    shares = np.repeat(1 - fade**2 * (3 - 2 * fade), sizes)
    return GeneratedMesh(mesh, circle.wall_stations, RadialMotion(mesh.points, np.concatenate(feet), shares))


def _rings(count: int, outermost: float) -> tuple[Vector, Integers]:
    """The depth of each ring, and how many wall nodes lie between the feet of its nodes."""
    # The step in depth starts at `first` wall spacings and grows in proportion to the depth, up to `last`.
    first, growth, last = 0.7, 2.2, 7.0
    fine = np.linspace(0, outermost, 2001)
    density = count / (2 * np.pi) / np.minimum(first + growth * fine, last)
    number = np.r_[0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(fine))]
    depths = np.interp(np.linspace(0, number[-1], round(number[-1]) + 1), number, fine)
    return depths, 2 ** np.searchsorted(_HALVINGS, depths)


def _band(inner: Integers, outer: Integers, edges: list[float]) -> Integers:
    """The triangles between two rings. Diagonals lean away from the nearest of the sharp `edges`."""
    outer_next = np.roll(outer, -1)
    if len(inner) > len(outer):
        left, middle, right = inner[::2], inner[1::2], np.roll(inner[::2], -1)
        cells = [(left, outer, middle), (middle, outer, outer_next), (middle, outer_next, right)]
    else:
        inner_next = np.roll(inner, -1)
        offsets = (np.arange(len(inner))[:, None] + 0.5) / len(inner) - edges
        onward = offsets[np.arange(len(inner)), np.abs(offsets).argmin(axis=1)] > 0
        cells = [
            (inner, outer, np.where(onward, outer_next, inner_next)),
            (np.where(onward, inner, outer), outer_next, inner_next),
        ]
    return np.vstack([np.column_stack(corners) for corners in cells])
