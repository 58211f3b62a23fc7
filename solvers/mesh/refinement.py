"""Local changes to a mesh of triangles whose wall lies on a curve: splitting edges, swapping them, and smoothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from globalopt.plugin import Integers, Matrix, Vector

from .triangulation import Mesh, cell_areas, edge_keys, edge_lengths

_CORNER = np.radians(40)  # a wall node that turns by more stays where it is
_SWAP_MARGIN = 0.02  # on a sum of cotangents, so that the diagonals of rectangles stay
_SWAP_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class CurvedMesh:
    """A mesh of triangles, and the closed curve that its wall stands for."""

    mesh: Mesh
    stations: Vector  # (nodes,): from -1 to 1 around the curve, and unused off the wall
    curve: Callable[[Vector], Matrix]

    @cached_property
    def edges(self) -> Integers:
        """(edges, 2), sorted, with the lower node first."""
        triangles = self.mesh.triangles
        keys = np.unique(self._keys(triangles, np.roll(triangles, -1, axis=1)))
        return np.column_stack(np.divmod(keys, len(self.stations)))

    def numbers(self, pairs: Integers) -> Integers:
        """The place in `edges` of each pair of nodes along the last axis."""
        return self._keys(*self.edges.T).searchsorted(self._keys(pairs[..., 0], pairs[..., 1]))

    @cached_property
    def sides(self) -> Integers:
        """(triangles, 3): the edge from each corner to the next."""
        triangles = self.mesh.triangles
        return self.numbers(np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=-1))

    @cached_property
    def lengths(self) -> Vector:
        return edge_lengths(self.mesh.points, self.edges)

    def split(self, chosen: Integers | None = None) -> "CurvedMesh":
        """With a node in the middle of each chosen edge, or of all. The new nodes come last, in that order."""
        mesh, size = self.mesh, len(self.stations)
        chosen = np.arange(len(self.edges)) if chosen is None else chosen
        middles = np.full(len(self.edges), -1)
        middles[chosen] = size + np.arange(len(chosen))
        points = np.vstack([mesh.points, mesh.points[self.edges[chosen]].mean(axis=1)])
        first, second = self.stations[self.edges[chosen]].T
        stations = np.r_[self.stations, _wrapped(first + _wrapped(second - first) / 2)]
        wall, farfield = (_halved(each, middles[self.numbers(each)]) for each in (mesh.wall, mesh.farfield))
        straight = Mesh(points, _divided(mesh.triangles, middles[self.sides]), wall, farfield)
        new, curved = wall[wall[:, 0] >= size, 0], points.copy()
        curved[new] = self.curve(stations[new])
        return CurvedMesh(straight, stations, self.curve)._moved(curved, stations)

    def swapped(self) -> "CurvedMesh":
        """With edges swapped until the triangles are Delaunay's, as far as the boundary lets them be."""
        triangles, points = self.mesh.triangles.copy(), self.mesh.points
        for _ in range(_SWAP_ROUNDS):
            tails, heads, tips = (np.roll(triangles, -shift, axis=1).ravel() for shift in range(3))
            order = np.argsort(keys := self._keys(tails, heads))
            shared = np.flatnonzero(np.diff(keys[order]) == 0)
            left, right = order[shared], order[shared + 1]
            dots = ((points[tails] - points[tips]) * (points[heads] - points[tips])).sum(axis=1)
            cotangents = dots / (2 * cell_areas(points, triangles).repeat(3))
            excess = cotangents[left] + cotangents[right]
            worst = np.argsort(excess)[: np.count_nonzero(excess < -_SWAP_MARGIN)]
            if not len(worst):
                break
            left, right = _apart(np.column_stack([left[worst], right[worst]])).T
            triangles[left // 3] = np.column_stack([tails[left], tips[right], tips[left]])
            triangles[right // 3] = np.column_stack([heads[left], tips[left], tips[right]])
        return replace(self, mesh=self.mesh._replace(triangles=triangles))

    def smoothed(self, sizes: Vector) -> "CurvedMesh":
        """With each node moved towards where its edges are equally long, in units of the nodes' `sizes`."""
        mesh, count = self.mesh, len(sizes)
        # A mean of the centroids around each node, in which cells that are too large pull harder.
        weights = cell_areas(mesh.points, mesh.triangles) / sizes[mesh.triangles].mean(axis=1) ** 3
        pulls = np.column_stack([mesh.points[mesh.triangles].mean(axis=1), np.ones(len(weights))])
        sums = np.zeros((count, 3))
        np.add.at(sums, mesh.triangles, (weights[:, None] * pulls)[:, None])
        points, stations = sums[:, :2] / sums[:, 2:], self.stations.copy()
        points[mesh.farfield] = mesh.points[mesh.farfield]

        loop = mesh.wall_loop()
        steps = np.diff(mesh.points[np.r_[loop, loop[0]]] @ np.array([1, 1j]))
        ahead = np.abs(steps) / (sizes[loop] + np.roll(sizes[loop], -1))
        behind, spans = np.roll(ahead, 1), _wrapped(np.roll(stations[loop], -1) - stations[loop])
        shifts = (ahead - behind) / 4 * np.where(ahead > behind, spans / ahead, np.roll(spans, 1) / behind)
        sliding = np.abs(np.angle(steps / np.roll(steps, 1))) < _CORNER
        stations[loop[sliding]] = _wrapped(stations[loop] + shifts)[sliding]
        points[loop] = np.where(sliding[:, None], self.curve(stations[loop]), mesh.points[loop])
        return self._moved(points, stations)

    def _moved(self, points: Matrix, stations: Vector) -> "CurvedMesh":
        """To new places, but for the corners of cells that would lose most of their area."""
        mesh, stays = self.mesh, np.zeros(len(points), bool)
        least = cell_areas(mesh.points, mesh.triangles) / 5
        while True:
            moved = np.where(stays[:, None], mesh.points, points)
            corners = mesh.triangles[cell_areas(moved, mesh.triangles) < least]
            if stays[corners].all():
                return CurvedMesh(
                    mesh._replace(points=moved), np.where(stays, self.stations, stations), self.curve
                )
            stays[corners] = True

    def _keys(self, first: Integers, second: Integers) -> Integers:
        return edge_keys(first, second, len(self.stations))


def _wrapped(stations: Vector) -> Vector:
    return (stations + 1) % 2 - 1


def _halved(edges: Integers, middles: Integers) -> Integers:
    cut = middles >= 0
    halves = np.column_stack([edges[:, 0], middles, middles, edges[:, 1]])[cut].reshape(-1, 2)
    return np.vstack([edges[~cut], halves])


# By the number of split sides, which come first: the new triangles, of corners 0 to 2 and middles 3 to 5.
_DIVISIONS = (
    [[0, 1, 2]],
    [[0, 3, 2], [3, 1, 2]],
    [[3, 1, 4], [0, 3, 4], [0, 4, 2]],
    [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
)


def _divided(triangles: Integers, middles: Integers) -> Integers:
    cut = middles >= 0
    turned = ((cut & ~np.roll(cut, 1, axis=1)).argmax(axis=1)[:, None] + np.arange(3)) % 3
    nodes = np.hstack([np.take_along_axis(each, turned, axis=1) for each in (triangles, middles)])
    return np.vstack(
        [nodes[cut.sum(axis=1) == count][:, cells].reshape(-1, 3) for count, cells in enumerate(_DIVISIONS)]
    )


def _apart(pairs: Integers) -> Integers:
    """Those pairs of triangles' sides that share no triangle with an earlier pair."""
    cells = pairs // 3
    first = np.full(cells.max() + 1, len(pairs))
    np.minimum.at(first, cells, np.arange(len(pairs))[:, None])
    return np.asarray(pairs[(first[cells] == np.arange(len(pairs))[:, None]).all(axis=1)])
