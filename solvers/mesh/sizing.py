"""A mesh with a given number of nodes, placed so that an error is spread evenly over them."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from globalopt.plugin import Integers, Matrix, Vector

from .interpolation import interpolated
from .refinement import CurvedMesh
from .triangulation import Mesh, cell_areas

ORDER = 2  # of the schemes: a node's error goes as its area times its size to this power
_GRADATION = 0.3  # the most that sizes grow over a distance
_MOST_REFINEMENT = 4.0  # of a size, in one cycle
_WALL_MULTIPLE = 32
_SMOOTHINGS = 12


def node_sizes(mesh: Mesh) -> Vector:
    """The side of an equilateral triangle as large as those at each node."""
    corners = mesh.triangles.ravel()
    areas = np.bincount(corners, cell_areas(mesh.points, mesh.triangles).repeat(3)) / np.bincount(corners)
    return np.asarray(np.sqrt(4 / np.sqrt(3) * areas))


def adapted(base: CurvedMesh, solved: CurvedMesh, errors: Vector, nodes: int) -> CurvedMesh:
    """Refines `base` to `nodes` nodes, for the `errors` at the nodes of the mesh that was `solved`.

    The counts of nodes, cells and wall edges repeat from design to design, so compiled code serves again.
    """
    mesh, old = solved.mesh, node_sizes(solved.mesh)
    largest = interpolated(base.mesh.points, mesh.points, node_sizes(base.mesh))
    shares = np.bincount(mesh.triangles.ravel(), cell_areas(mesh.points, mesh.triangles).repeat(3)) / 3
    ends, others = solved.edges.ravel(), solved.edges[:, ::-1].ravel()
    for _ in range(2):  # an error that passes through zero is no reason for a large cell
        errors = (errors + np.bincount(ends, errors[others]) / np.bincount(ends)) / 2
    errors = np.maximum(errors / (errors.max() or 1), 1e-12)

    def sizes_for(level: float) -> Vector:
        wanted = old * np.maximum((np.exp(level) / errors) ** (1 / (ORDER + 2)), 1 / _MOST_REFINEMENT)
        return np.minimum(_graded(solved, wanted), largest)

    def surplus(level: float) -> float:
        return float(np.sum(shares / sizes_for(level) ** 2) * 2 / np.sqrt(3) + len(mesh.wall) / 2 - nodes)

    sizes = sizes_for(5 if surplus(5) >= 0 else brentq(surplus, -40, 5, xtol=0.02))
    along = np.sum(solved.lengths[solved.numbers(mesh.wall)] / sizes[mesh.wall].mean(axis=1))
    wall_nodes = max(round(along / _WALL_MULTIPLE) * _WALL_MULTIPLE, len(base.mesh.wall))
    return _refined(
        base, lambda places: np.exp(interpolated(mesh.points, places, np.log(sizes))), nodes, wall_nodes
    )


def _graded(curved: CurvedMesh, sizes: Vector) -> Vector:
    """The largest sizes below these that grow slowly enough: shortest paths, from a node joined to all."""
    count, (first, second) = len(sizes), curved.edges.T
    tails, heads = np.r_[first, second, np.full(count, count)], np.r_[second, first, np.arange(count)]
    costs = np.r_[np.tile(_GRADATION * curved.lengths, 2), sizes]
    graph = csr_array((costs, (tails.astype(np.int32), heads.astype(np.int32))), shape=(count + 1,) * 2)
    return np.asarray(dijkstra(graph, indices=count)[:count])


def _refined(
    curved: CurvedMesh, size_at: Callable[[Matrix], Vector], nodes: int, wall_nodes: int
) -> CurvedMesh:
    """Splits the edges that are longest for their size, a few at a time, and evens out the cells in between."""
    while (lacking := nodes - len(curved.stations)) > 0:
        mesh, sizes = curved.mesh, size_at(curved.mesh.points)
        stretches = curved.lengths / np.sqrt(sizes[curved.edges].prod(axis=1))
        wall, on_wall = curved.numbers(mesh.wall), min(wall_nodes - len(mesh.wall), lacking)
        inner = np.setdiff1d(np.arange(len(stretches)), np.r_[wall, curved.numbers(mesh.farfield)])
        # Of each triangle only the longest side is split, which keeps its angles.
        longest = np.bincount(
            np.take_along_axis(curved.sides, stretches[curved.sides].argmax(axis=1)[:, None], 1).ravel(),
            minlength=len(stretches),
        )
        inner = inner[longest[inner] == longest[inner].max()]  # of both its triangles, if any edge is
        chosen = _longest(inner, stretches, min(lacking - on_wall, len(sizes) // 8))
        limit = stretches[chosen].min() if 0 < len(chosen) < lacking - on_wall else 0.0
        chosen = np.r_[chosen, _longest(wall[stretches[wall] > limit], stretches, on_wall)]
        curved = _evened(curved.split(chosen), size_at, 1)
    return _evened(curved, size_at, _SMOOTHINGS)


def _longest(edges: Integers, stretches: Vector, count: int) -> Integers:
    """At most `count`, and none that is shorter than the halves of the longest would be."""
    order = edges[np.argsort(-stretches[edges], kind="stable")[:count]]
    return np.asarray(order[stretches[order] > 0.7 * stretches[order].max(initial=0)])


def _evened(curved: CurvedMesh, size_at: Callable[[Matrix], Vector], rounds: int) -> CurvedMesh:
    for _ in range(rounds):
        curved = curved.swapped().smoothed(size_at(curved.mesh.points))
    return curved.swapped()
