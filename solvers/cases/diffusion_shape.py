"""The outline of Laporte and Le Tallec's diffusion problem (7.2), and a mesh for each design."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

from globalopt.plugin import Design, Matrix, SimulationError, Variable, Vector

from ..mesh.deformation import green
from ..mesh.interior import cell_qualities, fill
from ..mesh.motion import ModalMesh
from ..mesh.refinement import CurvedMesh
from ..mesh.triangulation import Mesh

# Tables 7.1 and 7.2: each knot's place on the curve, and the least, first and greatest offset there.
_OFFSETS = (
    (0.0583493, -0.00277876, 0.0115196, 0.0191522),
    (0.2020366, -0.022, 0.0362869, 0.0586892),
    (0.2866862, -0.03, 0.0331756, 0.0711341),
    (0.3994241, -0.036, -0.0143061, 0.0717145),
    (0.5404287, -0.035, 0.00142697, 0.0569501),
    (0.6815434, -0.027, 0.0174912, 0.0361135),
    (0.8967789, -0.009, 0.00684191, 0.00841302),
    (1.14522, -0.01, 0.0104588, 0.014787),
    (1.37125, -0.025, 0.0325779, 0.0456504),
    (1.56399, -0.037, -0.026695, 0.0663305),
    (1.67775, -0.04, -0.0000227616, 0.0642832),
    (1.88577, -0.03, 0.0122867, 0.0294982),
    (1.9701, -0.0125673, -0.00171519, 0.00807421),
)
_PER_SIDE = sum(place < 1 for place, *_ in _OFFSETS)
VARIABLES = (
    *(
        Variable(
            f"upper_{index + 1}" if place < 1 else f"lower_{index + 1 - _PER_SIDE}", low, high, start=start
        )
        for index, (place, low, start, high) in enumerate(_OFFSETS)
    ),
    Variable("upper_slope", -0.00156241, 3.258273, start=0.1527829),
    Variable("lower_slope", -0.32089, 0.4966996, start=0.1215625),
)

# A moved mesh has degraded when a cell keeps less than this share of the quality that it was made with.
LEAST_QUALITY = 0.5
_GRIDS = 8


def vector_of(design: Design) -> Vector:
    return np.array([design.get(each.name, each.start) for each in VARIABLES], float)


def inner_nodes(boundary_nodes: int) -> int:
    return round(boundary_nodes**2 / 50)


def mesh_for(design: Vector, boundary_nodes: int) -> ModalMesh:
    """The reference shape's mesh, moved, unless that degrades it. Then a nearby shape is meshed anew.

    The nearby shapes are the design rounded to ever finer grids. So the mesh depends on the design alone,
    neighbours mostly share it, and derivatives through its motion are exact.
    """
    ranges = np.array([each.max - each.min for each in VARIABLES])
    steps = [ranges / 2**level for level in range(2, 2 + _GRIDS)]
    for anchor in (0 * design, *(np.round(design / step) * step for step in steps)):
        try:
            mesh = _mesh_at(tuple(anchor), boundary_nodes)
        except SimulationError:
            continue
        made, moved = (cell_qualities(mesh.points(each), mesh.triangles) for each in (anchor, design))
        if (moved > LEAST_QUALITY * made).all():
            return mesh
    return _mesh_at(tuple(design), boundary_nodes)


def curved_mesh(design: Vector, boundary_nodes: int) -> CurvedMesh:
    """The mesh of `mesh_for`, moved to the design, with the outline that its boundary stands for."""

    def curve(stations: Vector) -> Matrix:
        reference, shifts = _outline(stations + 1)
        return reference + shifts @ design

    modal, corners = mesh_for(design, boundary_nodes), np.arange(boundary_nodes)
    wall = np.column_stack([corners, np.roll(corners, -1)])
    stations = np.pad(_places(boundary_nodes) - 1, (0, len(modal.origin) - boundary_nodes))
    return CurvedMesh(Mesh(modal.points(design), modal.triangles, wall, wall[:0]), stations, curve)


def following(mesh: Mesh, places: Vector, anchor: Vector) -> ModalMesh:
    """A mesh of the design `anchor`, made to follow the design. Its nodes' `places` are on the outline."""
    modes = np.tensordot(green(mesh).influence, _outline(places[mesh.wall_loop()])[1], 1)
    return ModalMesh(mesh.points - modes @ anchor, modes, mesh.triangles)


@lru_cache(maxsize=32)
def _mesh_at(anchor: tuple[float, ...], boundary_nodes: int) -> ModalMesh:
    reference, shifts = _outline(places := _places(boundary_nodes))
    return following(fill(reference + shifts @ anchor, inner_nodes(boundary_nodes)), places, np.array(anchor))


def _places(count: int) -> Vector:
    """The curve's parameter at each boundary node, from 0 to 2."""
    fine = np.linspace(0, 2, 2001)
    # Nodes are even in a blend of arc length and of the curve's parameter, which crowds them at the nose.
    lengths = np.r_[0, np.cumsum(np.hypot(*np.diff(_reference(fine), axis=0).T))] + fine / 2
    return np.asarray(np.interp(np.arange(count) / count * lengths[-1], lengths, fine))


def _outline(t: Vector) -> tuple[Matrix, Matrix]:
    """The reference curve, (places, 2), and its shift along the normal by each variable, (places, 2, variables)."""
    normals = np.column_stack([0.13 * (3 * t**2 - 6 * t + 2), 2 * (1 - t)])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    # The offset is zero at the tail, t = 0 and 2, and at the nose, t = 1.
    units, places = np.eye(len(VARIABLES)), [place for place, *_ in _OFFSETS]
    values = np.insert(units[:-2], [0, _PER_SIDE, len(places)], 0, axis=0)
    spline = CubicSpline(sorted([0, 1, 2, *places]), values, bc_type=((1, units[-2]), (1, units[-1])))
    return _reference(t), normals[:, :, None] * spline(t)[:, None]


def _reference(t: Vector) -> Matrix:
    return np.column_stack([(t - 1) ** 2, 0.13 * t * (t - 1) * (t - 2)])
