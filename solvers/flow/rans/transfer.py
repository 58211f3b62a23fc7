"""Carries a flow from one mesh to another of the same airfoil."""

import numpy as np
from matplotlib.tri import Triangulation
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from globalopt.plugin import Matrix

from ...mesh.triangulation import Mesh

_CHUNK = 2000  # points that are held against all the wall's edges at once


def interpolation(source: Mesh, target: Mesh) -> csr_array:
    """The (target's nodes, source's nodes) matrix of linear interpolation.

    The two walls are different polygons, with gaps many cells high between them. So each node first moves by the
    gap at its nearest point of the wall, which keeps its place in the boundary layer.
    """
    feet = _nearest_on_wall(target.points, target)
    points = target.points + _nearest_on_wall(feet, source) - feet
    triangles = source.all_triangles()
    finder = Triangulation(source.points[:, 0], source.points[:, 1], triangles).get_trifinder()
    found = np.asarray(finder(*points.T), int)
    nodes = triangles[found]
    (x, y) = np.moveaxis(source.points[nodes] - points[:, None], 2, 0)
    areas = np.roll(x, -1, 1) * np.roll(y, -2, 1) - np.roll(x, -2, 1) * np.roll(y, -1, 1)
    outside = found < 0
    nodes[outside], areas[outside] = KDTree(source.points).query(points[outside])[1][:, None], 1.0
    shares = areas / areas.sum(axis=1, keepdims=True)
    starts = np.arange(0, nodes.size + 1, 3)
    return csr_array((shares.ravel(), nodes.ravel(), starts), shape=(len(points), len(source.points)))


def _nearest_on_wall(points: Matrix, mesh: Mesh) -> Matrix:
    starts, ends = (mesh.points[mesh.wall] @ np.array([1, 1j])).T
    nearest = []
    for places in np.array_split(points @ np.array([1, 1j]), len(points) // _CHUNK + 1):
        feet = starts + np.clip(((places[:, None] - starts) / (ends - starts)).real, 0, 1) * (ends - starts)
        nearest.append(feet[np.arange(len(feet)), np.abs(feet - places[:, None]).argmin(axis=1)])
    return np.concatenate(nearest).view(float).reshape(-1, 2)
