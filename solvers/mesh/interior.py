"""A mesh of the inside of any outline."""

import numpy as np
from scipy.spatial import Delaunay

from globalopt.plugin import Integers, Matrix, SimulationError, Vector

from .triangulation import Mesh, cell_areas

_CLEARANCE = 0.5  # between the outline and the lattice, in spacings
_SMOOTHINGS = 3


def fill(outline: Matrix, count: int) -> Mesh:
    """The Delaunay mesh of an anticlockwise polygon's corners, which come first, and `count` nodes inside it.

    Those two numbers fix the numbers of cells and edges, so compiled code serves every such mesh.
    """
    corners = np.arange(len(outline))
    wall = np.column_stack([corners, np.roll(corners, -1)])
    points = np.vstack([outline, _lattice(outline, count)])
    for _ in range(_SMOOTHINGS):
        triangles = _triangles(points, wall)
        sums = np.zeros_like(points)
        np.add.at(sums, triangles, points[triangles].mean(axis=1, keepdims=True))
        points[len(outline) :] = (sums / np.bincount(triangles.ravel())[:, None])[len(outline) :]
    return Mesh(points, _triangles(points, wall), wall, wall[:0])


def cell_qualities(points: Matrix, triangles: Integers) -> Vector:
    """1 for an equilateral triangle, 0 for a flat one and negative for an inverted one."""
    sides = points[triangles] - points[np.roll(triangles, 1, axis=1)]
    return np.asarray(4 * np.sqrt(3) * cell_areas(points, triangles) / (sides**2).sum(axis=(1, 2)))


def _lattice(outline: Matrix, count: int) -> Matrix:
    """The `count` deepest points of an equilateral lattice that has about so many clear of the outline."""
    sides = np.roll(outline, -1, axis=0) - outline
    area = (outline[:, 0] @ sides[:, 1] - outline[:, 1] @ sides[:, 0]) / 2
    if not area > 0:
        raise SimulationError("the outline encloses no area.")
    rise, margin = np.sqrt(3) / 2, _CLEARANCE * np.linalg.norm(sides, axis=1).sum()
    spacing = 2 * area / (margin + np.sqrt(margin**2 + 4 * count * rise * area))
    reach = np.ceil(np.ptp(outline, axis=0) / (2 * spacing * rise)).astype(int)
    columns, rows = (each.ravel() for each in np.mgrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1])
    middle = (outline.min(axis=0) + outline.max(axis=0)) / 2
    points = middle + spacing * np.column_stack([columns + rows % 2 / 2, rise * rows])
    points = points[_inside(points, outline)]
    if len(points) < count:
        raise SimulationError("the outline is too narrow for its mesh.")
    depths = np.full(len(points), np.inf)
    for start, side in zip(outline, sides, strict=True):
        along = np.clip((points - start) @ side / (side @ side), 0, 1)
        depths = np.minimum(depths, np.hypot(*(points - start - along[:, None] * side).T))
    return np.asarray(points[np.sort(np.argsort(-depths, kind="stable")[:count])])


def _triangles(points: Matrix, wall: Integers) -> Integers:
    triangles = Delaunay(points).simplices.astype(int)  # anticlockwise
    triangles = triangles[_inside(points[triangles].mean(axis=1), points[: len(wall)])]
    edges = triangles * len(points) + np.roll(triangles, -1, axis=1)
    if len(triangles) != 2 * len(points) - len(wall) - 2 or not np.isin(wall @ [len(points), 1], edges).all():
        raise SimulationError("the outline crosses itself, or comes too close to itself for its mesh.")
    return np.asarray(triangles)


def _inside(points: Matrix, outline: Matrix) -> Vector:
    from matplotlib.path import Path

    return Path(outline).contains_points(points)
