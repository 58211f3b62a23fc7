"""A mesh of the solid inside an airfoil, which follows its shape variables and moves the flow's wall."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import skfem
from numpy.typing import NDArray

from globalopt.plugin import Integers, Matrix, Vector

from ..geometry.airfoil import Airfoil, cosine_stations
from ..geometry.closure import LEAST_WEDGE, closed_points
from ..geometry.shapes import Shape, Surface
from ..jax_setup import Array
from ..mesh.quadrature import Quadrature

_COLUMNS_FOR_A_LAYER = 16
_NOSE = 0.1  # of the chord. Ahead of it a cambered section's side may run forwards
_FIRST_COLUMN = 0.002  # of the chord, at least: a thinner one folds where the nose is dented


class SolidSection(NamedTuple):
    """Biquadratic cells in columns between the two sides: linear ones are far too stiff in a thin tail.

    The nose and the tail are one node each. The ends of the clamp are edges of columns, so every mesh holds the
    same solid, whatever the flow's mesh is.
    """

    cells: Quadrature
    held: NDArray[np.bool_]  # (nodes, 2)
    outline: Surface  # the lower ends of the upright lines of nodes, and then their upper ends
    closure: Matrix  # what closes a blunt tail, as in the flow's mesh
    blend: Matrix  # (nodes, points of the outline)
    to_wall: Matrix  # (wall nodes, nodes)
    triangles: Integers  # for pictures

    @classmethod
    def of(
        cls, airfoil: Airfoil, shape: Shape, wall_stations: Vector, clamp: tuple[float, float], columns: int
    ) -> "SolidSection":
        """`clamp` is the stretch of the chord that is held, through the whole thickness."""
        edges, (first, last) = _column_edges(clamp, columns)
        cells, grid = _cells(len(edges) - 1, max(columns // _COLUMNS_FOR_A_LAYER, 2))
        lines, counts = np.arange(len(grid)), np.bincount(grid.ravel())
        held = np.zeros((len(counts), 2), bool)
        held[grid[2 * first : 2 * last + 1]] = True

        upright = edges >= min(np.sqrt(_NOSE), edges[first or last])
        heights = np.linspace(0, 1, grid.shape[1])
        blend, to_wall = np.zeros((len(counts), 2, len(grid))), np.zeros((len(wall_stations), len(counts)))
        ends = []
        for side, (sign, shares) in enumerate([(1, 1 - heights), (-1, heights)]):
            np.add.at(blend[:, side], (grid, lines[:, None]), shares / counts[grid])
            along = np.interp(lines, lines[::2], _stations(airfoil, sign, edges, upright))
            ends.append(sign * along)
            own = np.flatnonzero(sign * wall_stations >= 0)
            places, weights = _quadratic(along, sign * wall_stations[own])
            to_wall[own[:, None], grid[places, -side]] = weights

        # The first column is a wedge: curved sides would meet in a straight line at the nose, and could fold there.
        blend[grid[1]] = (blend[grid[0]] + blend[grid[2]]) / 2
        stations = np.concatenate(ends)
        closure = _opened(closed_points(airfoil, stations)) - airfoil.at(stations)
        by_point = blend.reshape(len(counts), -1)
        return cls(cells, held, shape.surface(stations), closure, by_point, to_wall, _triangles(grid))

    def points(self, vector: Array) -> Array:
        return self.blend @ (self.outline.points(vector) + self.closure)


def _column_edges(clamp: tuple[float, float], columns: int) -> tuple[Vector, Integers]:
    """As roots of chord fractions, in which a round nose is smooth. Then which two end the clamp.

    They crowd at the tail too: an optimizer thins it, and the whole mode then lies in its last tenth.
    """
    ends = np.sqrt(np.unique([0.0, *clamp, 1.0]))
    edges = [0.0]
    for first, last in pairwise(ends):
        start, end = np.arcsin([first, last])
        count = max(round(columns * (end - start) / (np.pi / 2)), 2)
        inner = np.sin(np.linspace(start, end, count + 1)[1:-1])
        edges += [*inner[inner**2 >= _FIRST_COLUMN], last]
    return np.array(edges), np.searchsorted(edges, np.sqrt(clamp))


def _cells(columns: int, layers: int) -> tuple[Quadrature, Integers]:
    """The cells, and the node at each line and level."""
    mesh = skfem.MeshQuad.init_tensor(np.arange(columns + 1), np.arange(layers + 1))
    basis = skfem.Basis(mesh, skfem.ElementQuad2(), intorder=5)
    grid = np.arange((2 * columns + 1) * (2 * layers + 1)).reshape(2 * columns + 1, -1)
    grid[[0, -1]] = grid[[0, -1], :1]
    grid = np.unique(grid, return_inverse=True)[1].reshape(grid.shape)
    cells, (line, level) = Quadrature.of(basis), np.rint(2 * basis.doflocs).astype(int)
    return cells._replace(nodes=grid[line, level][cells.nodes]), grid


def _stations(airfoil: Airfoil, sign: int, edges: Vector, upright: NDArray[np.bool_]) -> Vector:
    """The size of each edge's station on one side. Those that are not `upright` spread evenly from the nose."""
    fine = cosine_stations(2000)[2000:]
    roots = np.sqrt(np.maximum.accumulate(airfoil.chord_fractions(sign * fine)))
    return np.asarray(np.interp(edges, [0, *edges[upright]], [0, *np.interp(edges[upright], roots, fine)]))


def _opened(ends: Matrix) -> Matrix:
    """The rounded coordinates of a cusp may overlap, which would leave the solid no thickness."""
    lower, upper = ends.reshape(2, -1, 2)
    from_tail = np.linalg.norm(lower - lower[-1], axis=1)
    (run, rise), (lean, height) = np.gradient(lower + upper, axis=0).T, (upper - lower).T
    thickness = height - lean * rise / np.maximum(run, 1e-12)
    needed = np.maximum(thickness, LEAST_WEDGE * from_tail)
    # A parabola stays positive across a column if its middle is over a quarter of the sum of its ends.
    needed[1::2] = np.maximum(needed[1::2], 0.3 * (needed[:-1:2] + needed[2::2]))
    lacking = (needed - thickness) * (from_tail < 0.1)
    return np.asarray(ends + np.outer(np.r_[-lacking, lacking], [0, 0.5]))


def _quadratic(lines: Vector, places: Vector) -> tuple[Integers, Matrix]:
    """The three lines of the column at each place on a side, and their shape functions there."""
    column = np.clip(np.searchsorted(lines[::2], places) - 1, 0, len(lines) // 2 - 1)
    nodes = 2 * column[:, None] + np.arange(3)
    local = (places - lines[nodes[:, 1]]) / (lines[nodes[:, 2]] - lines[nodes[:, 1]])
    return nodes, np.column_stack([local * (local - 1) / 2, 1 - local**2, local * (local + 1) / 2])


def _triangles(grid: Integers) -> Integers:
    """Without those that collapse at the nose and the tail."""
    corners = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=-1)
    triangles = corners[..., [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)
    return np.asarray(triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)])
