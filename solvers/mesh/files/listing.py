"""What a mesh file lists, and the checks that make a `Mesh` of it. They are the same for every format."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from globalopt.plugin import InputError, Integers, Matrix
from globalopt.plugin.tables import MEGABYTE

from ...geometry.files import spans_unit_chord
from ..triangulation import Mesh, cell_areas, halves

MAX_NODES = 250_000
MAX_BYTES = 100 * MEGABYTE

_OPEN_NAME = re.compile(r"far|free.?stream|in(let|flow)|out(let|flow)|infin", re.IGNORECASE)
_SOLID_NAME = re.compile(r"wall|symm|slip|a(ir|ero)foil", re.IGNORECASE)


@dataclass(frozen=True)
class Listing:
    points: Matrix  # (nodes, 2 or 3)
    cells: list[Integers]  # blocks of triangles or quadrilaterals, with nodes counted from 0
    markers: dict[str, Integers]  # the nodes on each named boundary


def check_size(path: Path, nodes: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"{path}: has {nodes:,} nodes. The limit is {MAX_NODES:,}.")


def three_dimensional(path: Path, sign: str) -> InputError:
    return InputError(f"{path}: this mesh is three-dimensional ({sign}). The solver needs a 2-D mesh.")


def to_mesh(path: Path, listing: Listing, cut: bool) -> Mesh:
    """The inner boundary is the wall and the outer one the far field, whatever their markers are called."""
    check_size(path, len(listing.points))
    cells = [block for block in listing.cells if len(block)]
    if not cells:
        raise InputError(f"{path}: holds no triangles or quadrilaterals.")
    for nodes in [*cells, *listing.markers.values()]:
        if ((nodes < 0) | (nodes >= len(listing.points))).any():
            raise InputError(f"{path}: an element names a node that is not among its {len(listing.points)}.")
    # A mesher may also list the points that only shaped its curves.
    used = np.unique(np.concatenate([block.ravel() for block in cells]))
    points = _in_plane(path, listing.points[used])
    cells = [used.searchsorted(block) for block in cells]
    triangles = np.vstack([block if block.shape[1] == 3 else halves(points, block) for block in cells])
    triangles, boundary = _oriented(path, points, triangles)
    wall, farfield = _wall_and_farfield(path, points, boundary)
    _check_markers(path, listing.markers, used[wall[:, 0]], used[farfield[:, 0]])
    mesh = Mesh(_to_unit_chord(points, points[wall[:, 0]]), triangles, wall, farfield)
    if cut:
        return mesh
    return mesh._replace(triangles=_of_kind(points, cells, 3), quadrilaterals=_of_kind(points, cells, 4))


def _of_kind(points: Matrix, blocks: list[Integers], corners: int) -> Integers:
    """All cells with so many corners, anticlockwise."""
    cells = np.vstack([np.empty((0, corners), int), *(each for each in blocks if each.shape[1] == corners)])
    return np.where(cell_areas(points, cells)[:, None] < 0, cells[:, ::-1], cells)


def _in_plane(path: Path, points: Matrix) -> Matrix:
    if not np.isfinite(points).all():
        raise InputError(f"{path}: a node has a coordinate that is not a finite number.")
    extents = np.ptp(points, axis=0)
    if len(extents) == 2:
        return points
    if extents.min() > 1e-9 * extents.max():
        raise three_dimensional(path, "its nodes are not in one coordinate plane")
    return np.delete(points, extents.argmin(), axis=1)


def _oriented(path: Path, points: Matrix, triangles: Integers) -> tuple[Integers, Integers]:
    """Anticlockwise triangles and their boundary edges.

    Meshers wind whole regions either way. A cell is inverted if it overlaps a neighbour or is wound against all.
    """
    areas = cell_areas(points, triangles)
    triangles = np.where(areas[:, None] < 0, triangles[:, ::-1], triangles)
    edges = np.column_stack([triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()])
    _, first, which, uses = np.unique(
        np.sort(edges) @ [len(points), 1], return_index=True, return_inverse=True, return_counts=True
    )
    shared = uses[which] > 1
    overlaps = shared & (np.bincount(which, np.sign(edges[:, 1] - edges[:, 0]))[which] != 0)
    agrees = np.bincount(which, np.sign(areas).repeat(3))[which] != 0
    alone = ~(shared & agrees).reshape(-1, 3).any(axis=1) & (shared.reshape(-1, 3).sum(axis=1) > 1)
    inverted = (areas == 0) | alone | (overlaps | (uses[which] > 2)).reshape(-1, 3).any(axis=1)
    if inverted.any():
        x, y = points[triangles[inverted.argmax()]].mean(axis=0)
        raise InputError(
            f"{path}: has inverted, flat or overlapping cells, the first near ({x:.4g}, {y:.4g})."
        )
    return triangles, edges[first[uses == 1]]


def _wall_and_farfield(path: Path, points: Matrix, boundary: Integers) -> tuple[Integers, Integers]:
    links = coo_array((np.ones(len(boundary)), tuple(boundary.T)), shape=(len(points),) * 2)
    labels = connected_components(links, directed=False)[1][boundary[:, 0]]
    count = len(np.unique(labels))
    if count == 1:
        raise InputError(
            f"{path}: has no wall: its cells do not surround a body. A channel, a half mesh "
            "or a C-mesh with an unjoined wake cannot be solved."
        )
    if count > 2 or len(np.unique(boundary[:, 0])) < len(boundary):
        raise InputError(
            f"{path}: has holes or several bodies: its boundary should be two separate loops, "
            f"the airfoil and the far field, but is {count} loops or touches itself."
        )
    outer = labels == labels[points[boundary[:, 0], 0].argmax()]
    return boundary[~outer], boundary[outer]


def _check_markers(path: Path, markers: dict[str, Integers], wall: Integers, farfield: Integers) -> None:
    solid = [
        nodes.ravel()
        for name, nodes in markers.items()
        if _SOLID_NAME.search(name) or not _OPEN_NAME.search(name)
    ]
    if bare := len(np.setdiff1d(wall, np.concatenate([[], *solid]))):
        raise InputError(
            f"{path}: has no wall marker on {bare} of the airfoil's {len(wall)} nodes. "
            f"Its markers are: {', '.join(markers) or 'none'}."
        )
    for name, nodes in markers.items():
        if _SOLID_NAME.search(name) and not _OPEN_NAME.search(name) and np.isin(farfield, nodes).any():
            raise InputError(
                f'{path}: the wall marker "{name}" lies on the outer boundary, which must be far field.'
            )


def _to_unit_chord(points: Matrix, wall: Matrix) -> Matrix:
    front, (back, height) = wall[:, 0].min(), wall[wall[:, 0].argmax()]
    if spans_unit_chord(front, back):
        return points
    return np.asarray((points - [front, height]) / (back - front))
