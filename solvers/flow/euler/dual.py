"""The median-dual control volumes of triangles and quadrilaterals: one round each node, with a face on each edge.

A half-edge is an edge seen from one end. Its number is the edge's, plus the number of edges at the second end.
"""

from typing import NamedTuple

import numpy as np

from globalopt.plugin import Integers, Matrix

from ...jax_setup import Array, jax, jnp
from ...mesh.triangulation import Mesh, edge_keys


class Connections(NamedTuple):
    """What stays the same when the mesh moves."""

    edges: Integers  # (edges, 2), the lower node first
    cells: Integers  # (cells, 4), with the last corner repeated. Each boundary edge is a cell of two corners
    corner_shares: Matrix  # (cells, 4): of each corner in the cell's centre
    sides: Integers  # (2, edges): the cells to the left and to the right
    turns: Integers  # (2, half-edges): the next at its node, anticlockwise and clockwise; -1 at the boundary
    lines: Integers  # (2, pairs): half-edges on a grid line of quadrilaterals, and those that continue them backwards
    wall: Integers  # (edges, 2)
    farfield: Integers  # (edges, 2)
    boundary_cells: Integers  # the cell at each edge of the wall, then of the far field
    boundary_shares: Matrix  # (edges, 2, 2): of the fluxes at a boundary edge's ends in each end's balance

    @classmethod
    def of(cls, mesh: Mesh) -> "Connections":
        size, boundary = len(mesh.points), np.vstack([mesh.wall, mesh.farfield])
        kinds = [np.asarray(mesh.triangles, int), np.asarray(mesh.quadrilaterals, int)]
        nodes, ahead, back = (
            np.concatenate([np.roll(each, shift, axis=1).ravel() for each in kinds]) for shift in (0, -1, 1)
        )
        keys = np.unique(edge_keys(nodes, ahead, size))

        def half_edges(tails: Integers, heads: Integers) -> Integers:
            places = keys.searchsorted(edge_keys(tails, heads, size))
            return np.asarray(places + len(keys) * (tails > heads))

        kinds.append(boundary)
        corners = np.concatenate([np.full(len(each), each.shape[1]) for each in kinds])
        cells = np.vstack([np.pad(each, ((0, 0), (0, 4 - each.shape[1])), "edge") for each in kinds])
        inner = len(cells) - len(boundary)
        leaving, arriving = half_edges(nodes, ahead), half_edges(nodes, back)
        sides, turns = np.zeros(2 * len(keys), int), np.full((2, 2 * len(keys)), -1)
        sides[half_edges(*boundary.T[::-1])] = np.arange(inner, len(cells))
        sides[leaving] = np.repeat(np.arange(inner), corners[:inner])
        turns[0, leaving], turns[1, arriving] = arriving, leaving

        edges = np.column_stack(np.divmod(keys, size))
        boundary_cells = sides[half_edges(*boundary.T)]
        # These shares are exact for a linear flux.
        other = np.where(corners[boundary_cells] == 3, 1 / 12, 0.0)[:, None, None]
        return cls(
            edges,
            cells,
            (np.arange(4) < corners[:, None]) / corners[:, None],
            sides.reshape(2, -1),
            turns,
            _grid_lines(mesh, edges, turns),
            np.asarray(mesh.wall),
            np.asarray(mesh.farfield),
            boundary_cells,
            np.where(np.eye(2, dtype=bool), 0.5 - other, other),
        )

    def centres(self, values: Array) -> Array:
        """The mean over each cell's corners, of values of shape (nodes, any)."""
        return sum(self.corner_shares[:, corner, None] * values[self.cells[:, corner]] for corner in range(4))

    def across(self, values: Array) -> Array:
        """The change along each edge's face, from the centre on its right to that on its left."""
        centres = self.centres(values)
        return centres[self.sides[0]] - centres[self.sides[1]]


def _grid_lines(mesh: Mesh, edges: Integers, turns: Integers) -> Integers:
    """Lines pass through the nodes where just four quadrilaterals meet, or two on the boundary."""
    triangles, quadrilaterals, degrees = (
        np.bincount(np.asarray(each, int).ravel(), minlength=len(mesh.points))[edges.T.ravel()]
        for each in (mesh.triangles, mesh.quadrilaterals, edges)
    )
    regular = (triangles == 0) & (quadrilaterals == np.where(degrees == 4, 4, 2))
    behind = np.where(turns < 0, -1, np.take_along_axis(turns, turns, axis=1)).max(axis=0)
    chosen = np.flatnonzero(regular & (behind >= 0))
    return np.stack([chosen, behind[chosen]])


class Metrics(NamedTuple):
    """What moves with the mesh."""

    points: Array  # (nodes, 2)
    volumes: Array  # (nodes,)
    normals: Array  # (edges, 2): each edge's face, towards its second node
    spans: Array  # (edges, 2): from the first node to the second
    weights: Array  # (2, edges, 2): what the change along an edge adds to the gradient at each of its ends

    @classmethod
    def of(cls, points: Array, connections: Connections) -> "Metrics":
        edges = connections.edges
        spans, normals = points[edges[:, 1]] - points[edges[:, 0]], rotated(connections.across(points))
        volumes = jnp.zeros(len(points)).at[edges].add((spans * normals).sum(axis=1, keepdims=True) / 4)

        # A node's gradient is the area-weighted mean of those in the triangles that its edges span
        # (Laporte and Le Tallec 7.3.3). Among quadrilaterals that is a central difference along each grid line.
        ends, arms = edges.T.ravel(), jnp.concatenate([spans, -spans, jnp.zeros((1, 2))])
        slopes = rotated(arms[connections.turns[0]] - arms[connections.turns[1]])
        areas = jax.ops.segment_sum((slopes * arms[:-1]).sum(axis=1) / 2, ends, len(points))
        weights = (slopes / areas[ends, None]).reshape(2, -1, 2) * jnp.array([1.0, -1.0])[:, None, None]
        return cls(points, volumes, normals, spans, weights)


def rotated(vectors: Array) -> Array:
    """A quarter turn clockwise: from a boundary edge to its normal out of the fluid."""
    return jnp.stack([vectors[..., 1], -vectors[..., 0]], axis=-1)


def boundary_normals(points: Array, boundary: Integers) -> Array:
    return rotated(points[boundary[:, 1]] - points[boundary[:, 0]])


def gradients(values: Array, metrics: Metrics, edges: Integers) -> Array:
    """(nodes, 2, any), of values of shape (nodes, any)."""
    first, second = edges.T
    change = (values[second] - values[first])[:, None, :]
    sums = jax.ops.segment_sum(metrics.weights[0][..., None] * change, first, len(values))
    return sums.at[second].add(metrics.weights[1][..., None] * change)


def stencils(flow: Array, metrics: Metrics, connections: Connections) -> Array:
    """The (edges, 4, unknowns) stencils, as `fluxes` describes them, of a (nodes, unknowns) flow.

    On a grid line the predicted change is the central difference, as in a structured code. A gradient would not
    do: beside a curved wall an edge's tangent leaves its thin layer of cells.
    """
    edges, (on_line, behind) = connections.edges, connections.lines
    left, right = flow[edges[:, 0]], flow[edges[:, 1]]
    slopes, x, y = gradients(flow, metrics, edges), metrics.spans[:, :1], metrics.spans[:, 1:]
    predicted = [x * ends[:, 0] + y * ends[:, 1] for ends in (slopes[edges[:, 0]], slopes[edges[:, 1]])]
    if len(on_line):
        far_ends, forward = edges.T[::-1].ravel(), jnp.where(on_line < len(edges), 0.5, -0.5)[:, None]
        central = forward * (flow[far_ends[on_line]] - flow[far_ends[behind]])
        predicted = jnp.split(jnp.concatenate(predicted).at[on_line].set(central, unique_indices=True), 2)
    return jnp.stack([left, right, *predicted], axis=1)
