"""A C-mesh of quadrilaterals around any airfoil, with rows that crowd into the boundary layer.

A square root opens the airfoil and its wake into a nearly straight curve, and a conformal map carries a
rectangular grid onto the region above it. So the lines cross at right angles and cannot fold, and rows close up
towards the nose as the boundary layer does. A strip of cells fills the wake of a blunt trailing edge.

The numbers of nodes and cells depend only on the resolution and on whether the edge is blunt.
"""

import numpy as np

from globalopt.plugin import InputError, Integers, Matrix, Vector

from ..geometry.airfoil import Airfoil
from ..geometry.closure import closed_points
from .generate import GeneratedMesh
from .motion import RadialMotion
from .spacing import first_height, row_heights, wake_distances, wall_stations
from .triangulation import Mesh, cell_areas
from .zipper import Complex, HalfPlaneMap

# Nodes on the wall. From "coarse" on, each level has twice the nodes of the one before.
LEVELS = {"tiny": 40, "coarse": 80, "medium": 112, "fine": 160, "finest": 224}

_ROWS, _WAKE_COLUMNS, _BASE_CELLS = 0.44, 1 / 8, 1 / 16  # for each wall node
_SHARP = 3e-4  # a thinner trailing edge is closed
_SHARP_NOSE = np.radians(60)  # between the two edges that meet there
_WAKE_TURN = 0.3  # the length over which the wake turns from the trailing edge's bisector to the x axis


def boundary_layer_mesh(
    airfoil: Airfoil,
    reynolds: float,
    resolution: str | int = "fine",
    farfield: float = 100.0,
    laminar: bool = False,
) -> GeneratedMesh:
    """`resolution` is a level, or a number of wall nodes that is rounded up to a multiple of 8.

    `farfield` is the least distance to the outer boundary, in chords.
    """
    count = LEVELS[resolution] if isinstance(resolution, str) else -(-resolution // 8) * 8
    coarseness = LEVELS["fine"] / count
    stations = wall_stations(airfoil, count)[::-1]  # with the fluid on the left
    blunt = np.linalg.norm(airfoil.outline[0] - airfoil.outline[-1]) > _SHARP
    wall = (airfoil.at(stations) if blunt else closed_points(airfoil, stations)) @ np.array([1, 1j])
    tail_spacing = abs(wall[1] - wall[0]) / 2 + abs(wall[-1] - wall[-2]) / 2
    behind = wake_distances(tail_spacing, farfield, round(_WAKE_COLUMNS * count))
    # Rows fan out behind the airfoil, where no wall needs them so thin.
    fan = coarseness * behind * (0.002 + 0.01 * behind / (1 + behind))
    wake = _wake(wall, behind, fan, 2 * round(_BASE_CELLS * count / 2) if blunt else 0)

    # The map stretches heights by about 2 over the rear half, and less towards the nose.
    first = coarseness * first_height(reynolds, laminar) / 2
    heights = row_heights(first, np.sqrt(farfield), round(_ROWS * count))
    widening = fan[1:] / (2 * np.sqrt(1 + behind[1:]))
    widening = np.r_[widening[::-1], np.zeros(len(wall)), widening]
    grid = _grid(np.r_[wake[:0:-1, 0], wall, wake[1:, -1]], heights, widening)
    generated = _joined(grid, wake, stations, heights)
    _check(airfoil, generated.mesh)
    return generated


def _wake(wall: Complex, behind: Vector, fan: Vector, cells: int) -> Complex:
    """(columns, cells + 1) nodes, from the lower side to the upper. The first column is the trailing edge."""
    sides = wall[[0, -1]] - wall[[2, -3]]
    bisector = np.angle((sides / np.abs(sides)).sum())
    headings = np.exp(1j * bisector * np.exp(-behind / _WAKE_TURN))
    middle = wall[[0, -1]].mean() + np.r_[0, np.cumsum(np.diff(behind) * headings[:-1])]
    if not cells:
        return np.asarray(middle[:, None])
    even = np.linspace(-1, 1, cells + 1) / 2
    base = (wall[-1] - wall[0]) * np.sin(np.pi * even) / 2
    return np.asarray(middle[:, None] + base + np.outer(1j * cells * fan, even))


def _grid(boundary: Complex, heights: Vector, widening: Vector) -> Complex:
    """(columns, rows) nodes above the `boundary`, at `heights` in the half plane.

    `widening` is added to each column's steps near the boundary.
    """
    nose, outward = len(boundary) // 2, heights / heights[-1]
    rows = heights + np.outer(widening, np.arange(len(heights)) * (1 - outward))
    lower, upper = boundary[[nose - 1, nose + 1]] - boundary[nose]
    focus = (boundary[nose - 2] + boundary[nose + 2]) / 2
    if abs(np.angle(upper / lower)) < _SHARP_NOSE:
        # The root is taken at the tip itself. It squares the heights there, so the first ones are raised.
        focus, beside = boundary[nose], np.sqrt(abs(upper))
        rows[nose] = np.sqrt(heights**2 + beside**2 * heights / (beside + 2 * heights))
    offsets = boundary - focus
    angles = np.unwrap(np.angle(np.where(offsets == 0, -(lower + upper), offsets)))
    angles += 2 * np.pi * np.round((np.pi - angles[nose]) / (2 * np.pi))
    opened = np.sqrt(np.abs(offsets)) * np.exp(0.5j * angles)
    # Away from the wall the columns lean towards an even spacing, or few would be left for the far field.
    evenness = 0.6 * outward * heights / (heights + 0.5)

    def above(curve: Complex, rows: Matrix) -> Complex:
        mapping = HalfPlaneMap(np.interp(np.arange(3 * len(curve) - 2) / 3, np.arange(len(curve)), curve))
        feet = mapping.feet[::3]
        places = feet[:, None] + np.outer(np.linspace(feet[0], feet[-1], len(feet)) - feet, evenness)
        return mapping((places + 1j * rows)[:, 1:])

    # The zipper leans a little the way it runs. The mean of both ways keeps a symmetric section's mesh so.
    both = above(opened, rows) - above(-opened[::-1].conj(), rows[::-1])[::-1].conj()
    return np.column_stack([boundary, focus + (both / 2) ** 2])


def _joined(grid: Complex, wake: Complex, stations: Vector, heights: Vector) -> GeneratedMesh:
    """Numbers the nodes, with the two sides of the wake joined directly or by the strip."""
    tail = len(wake) - 1  # the column of the lower trailing edge
    nodes = np.arange(grid.size).reshape(grid.shape)
    inner = wake[:, 1:-1]
    if blunt := inner.size > 0:
        between = grid.size + np.arange(inner.size).reshape(inner.shape)
        strip = np.column_stack([nodes[tail::-1, 0], between, nodes[-tail - 1 :, 0]])
    else:
        nodes[-tail - 1 :, 0] = nodes[tail::-1, 0]
        strip = nodes[tail::-1, :1]
    wall = np.r_[nodes[tail : -tail - 1, 0], strip[0, :0:-1] if blunt else strip[0, :0]]
    outer = np.r_[nodes[-1, :-1], nodes[:0:-1, -1], nodes[0, :0:-1], strip[-1, :-1]]
    used, cells = np.unique(np.vstack([_cells(nodes), _cells(strip)]), return_inverse=True)
    places = np.r_[grid.ravel(), inner.ravel()][used]
    wall, outer = np.asarray(used.searchsorted(wall)), np.asarray(used.searchsorted(outer))
    mesh = Mesh(
        points=np.column_stack([places.real, places.imag]),
        triangles=np.empty((0, 3), dtype=np.int64),
        wall=np.column_stack([wall, np.roll(wall, -1)]),
        farfield=np.column_stack([outer, np.roll(outer, -1)]),
        quadrilaterals=cells.reshape(-1, 4),
    )

    # No shape moves the trailing edge, so the wake stays. Other columns follow their feet, less so farther out.
    loop, columns = mesh.wall_loop(), np.minimum(used // grid.shape[1], len(grid) - 1) - tail
    on_airfoil = (columns > 0) & (columns < len(stations) - 1)
    position = np.zeros(len(places), int)
    position[loop] = np.arange(len(loop))
    feet = position[wall[np.where(on_airfoil, columns, 0)]]
    fade = np.minimum(heights[used % grid.shape[1]] / min(1.5, heights[-1]), 1)
    shares = on_airfoil * (1 - fade**2 * (3 - 2 * fade))
    loop_stations = stations[np.clip(columns[loop], 0, len(stations) - 1)]
    return GeneratedMesh(mesh, loop_stations, RadialMotion(mesh.points, feet, shares))


def _cells(nodes: Integers) -> Integers:
    corners = nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]
    return np.stack(corners, axis=-1).reshape(-1, 4)


def _check(airfoil: Airfoil, mesh: Mesh) -> None:
    triangles = mesh.all_triangles()
    folded = ~(cell_areas(mesh.points, triangles) > 0)
    if folded.any():
        x, y = mesh.points[triangles[folded.argmax()]].mean(axis=0)
        raise InputError(
            f"{airfoil.name}: cannot be meshed: cells fold at ({x:.3f}, {y:.3f}). Check the points near there."
        )
