"""The median-dual control volumes of a triangulation: one round each node, with a face on each edge."""

from typing import NamedTuple

import numpy as np

from globalopt.plugin import Integers

from ...jax_setup import Array, jax, jnp
from ...mesh.triangulation import Mesh, cell_areas


class Connections(NamedTuple):
    """What stays the same when the mesh moves."""

    triangles: Integers  # (cells, 3)
    edges: Integers  # (edges, 2), the lower node first
    opposite: Integers  # (cells, 3): the edge opposite each corner, plus `edges` if it is met backwards
    wall: Integers  # (edges, 2)
    farfield: Integers  # (edges, 2)

    @classmethod
    def of(cls, mesh: Mesh) -> "Connections":
        triangles = np.asarray(mesh.triangles)
        tails, heads = np.roll(triangles, -1, axis=1).ravel(), np.roll(triangles, -2, axis=1).ravel()
        size = len(mesh.points)
        keys = np.minimum(tails, heads).astype(np.int64) * size + np.maximum(tails, heads)
        keys, which = np.unique(keys, return_inverse=True)
        opposite = (which + len(keys) * (tails > heads)).reshape(-1, 3)
        edges = np.column_stack(np.divmod(keys, size))
        return cls(triangles, edges, opposite, np.asarray(mesh.wall), np.asarray(mesh.farfield))


class Metrics(NamedTuple):
    """What moves with the mesh."""

    points: Array  # (nodes, 2)
    volumes: Array  # (nodes,)
    normals: Array  # (edges, 2): each edge's face, towards its second node
    spans: Array  # (edges, 2): from the first node to the second
    weights: Array  # (2, edges, 2): what the change along an edge adds to the gradient at each of its ends

    @classmethod
    def of(cls, points: Array, connections: Connections) -> "Metrics":
        triangles, edges = connections.triangles, connections.edges
        volumes = jnp.zeros(len(points)).at[triangles].add(cell_areas(points, triangles)[:, None] / 3)

        # Inside a triangle a face runs from the middle of its edge to the centroid.
        corners = points[triangles]
        inward = (corners - corners.mean(axis=1, keepdims=True)) / 2
        pieces = jnp.zeros((2 * len(edges), 2)).at[connections.opposite].add(rotated(inward))
        normals = pieces[: len(edges)] - pieces[len(edges) :]

        # A node's gradient is the area-weighted mean of its triangles' (Laporte and Le Tallec 7.3.3).
        slopes = rotated(jnp.roll(corners, -2, axis=1) - jnp.roll(corners, -1, axis=1)) / -6
        along = jnp.zeros((2 * len(edges), 2))
        backward = (connections.opposite + len(edges)) % (2 * len(edges))
        along = along.at[connections.opposite].add(jnp.roll(slopes, -2, axis=1))
        along = along.at[backward].add(jnp.roll(slopes, -1, axis=1))
        weights = (
            along.reshape(2, -1, 2) * jnp.array([1.0, -1.0])[:, None, None] / volumes[edges.T][..., None]
        )
        return cls(points, volumes, normals, points[edges[:, 1]] - points[edges[:, 0]], weights)


def rotated(vectors: Array) -> Array:
    """A quarter turn clockwise: from a boundary edge to its normal out of the fluid."""
    return jnp.stack([vectors[..., 1], -vectors[..., 0]], axis=-1)


def boundary_normals(points: Array, boundary: Integers) -> Array:
    return rotated(points[boundary[:, 1]] - points[boundary[:, 0]])


def stencils(flow: Array, metrics: Metrics, edges: Integers) -> Array:
    """The (edges, 4, 4) stencils, as `fluxes` describes them, of a (nodes, 4) flow."""
    first, second = edges.T
    left, right = flow[first], flow[second]
    change = (right - left)[:, None, :]
    gradients = jax.ops.segment_sum(metrics.weights[0][..., None] * change, first, len(flow))
    gradients = gradients.at[second].add(metrics.weights[1][..., None] * change)
    x, y = metrics.spans[:, :1], metrics.spans[:, 1:]
    predicted = [x * ends[:, 0] + y * ends[:, 1] for ends in (gradients[first], gradients[second])]
    return jnp.stack([left, right, *predicted], axis=1)
