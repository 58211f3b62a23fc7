import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from globalopt.solvers import EulerAirfoil
from globalopt.solvers.mesh.interior import cell_qualities, fill
from globalopt.solvers.mesh.interpolation import Halving, carried, interpolated
from globalopt.solvers.mesh.refinement import CurvedMesh
from globalopt.solvers.mesh.sizing import _refined, adapted, node_sizes
from globalopt.solvers.mesh.triangulation import Mesh, cell_areas


def circle(stations):
    return np.column_stack([np.cos(np.pi * stations), np.sin(np.pi * stations)])


def disc(boundary=32):
    stations = np.linspace(-1, 1, boundary, endpoint=False)
    mesh = fill(circle(stations), boundary**2 // 14)
    return CurvedMesh(mesh, np.pad(stations, (0, len(mesh.points) - boundary)), circle)


def assert_whole(curved):
    """No cell is inverted, no node hangs, and the wall is on its curve."""
    mesh = curved.mesh
    assert cell_areas(mesh.points, mesh.triangles).min() > 0
    uses, boundary = np.bincount(curved.sides.ravel()), np.vstack([mesh.wall, mesh.farfield])
    assert set(np.flatnonzero(uses != 2)) == set(curved.numbers(boundary))
    (x, y), (next_x, next_y) = mesh.points[boundary].transpose(1, 2, 0)
    assert cell_areas(mesh.points, mesh.triangles).sum() == pytest.approx((x @ next_y - y @ next_x) / 2)
    loop = mesh.wall_loop()
    np.testing.assert_allclose(mesh.points[loop], curved.curve(curved.stations[loop]), atol=1e-12)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(0.05, 1))
def test_any_edges_can_be_split_swapped_and_smoothed(seed, share):
    coarse, random = disc(), np.random.default_rng(seed)
    chosen = random.permutation(len(coarse.edges))[: round(share * len(coarse.edges))]
    split = coarse.split(chosen)
    assert len(split.mesh.points) == len(coarse.mesh.points) + len(chosen)
    for curved in (
        split,
        split.swapped(),
        split.swapped().smoothed(random.uniform(1, 3, len(split.stations))),
    ):
        assert_whole(curved)


def test_splitting_brings_the_area_to_the_curve_at_second_order():
    coarse = disc()
    errors = [np.pi - cell_areas(*each.mesh[:2]).sum() for each in (coarse, coarse.split())]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.01)


def test_the_higher_interpolation_gains_an_order():
    def errors(coarse):
        halving = Halving(coarse)
        known, exact = (np.sin(each.mesh.points @ [[2], [1]]) for each in (coarse, halving.fine))
        inside = np.linalg.norm(halving.fine.mesh.points, axis=1) < 0.6
        return [np.abs(way(known) - exact)[inside].mean() for way in (halving.linear, halving.quadratic)]

    linear, quadratic = np.log2(np.divide(errors(disc(48)), errors(disc(96))))
    assert linear == pytest.approx(2, abs=0.2)
    assert quadratic > 2.8


def test_restriction_is_the_transpose_of_linear_interpolation():
    halving, random = Halving(disc()), np.random.default_rng(0)
    coarse, fine = (random.normal(size=(size, 2)) for size in (halving.size, len(halving.fine.stations)))
    assert np.vdot(halving.linear(coarse), fine) == pytest.approx(np.vdot(coarse, halving.restricted(fine)))


def test_a_carried_state_keeps_its_values_at_the_same_points_and_its_last_entries():
    points = disc().mesh.points
    state = np.r_[points.ravel(), 7.0]
    moved = carried(state, len(points), lambda values: interpolated(points, points[:5], values))
    np.testing.assert_allclose(moved, np.r_[points[:5].ravel(), 7], atol=1e-12)


@pytest.mark.parametrize("name", ["naca0002", "naca9430"])
def test_nodes_go_where_the_error_is(name):
    first = EulerAirfoil(name, mesh=64, estimate_error=True)._adaptation.first_mesh({})
    place, curved = np.array([0.5, 0.4]), first
    for _ in range(2):
        distances = np.linalg.norm(curved.mesh.points - place, axis=1)
        curved = adapted(first, curved, node_sizes(curved.mesh) ** 4 / (distances + 0.02) ** 4, 1100)
    assert_whole(curved)
    assert len(curved.mesh.points) == 1100
    assert cell_qualities(*curved.mesh[:2]).mean() > 0.9
    before, after = (
        interpolated(each.mesh.points, place[None], node_sizes(each.mesh)) for each in (first, curved)
    )
    assert after < before / 4


@pytest.mark.parametrize("error", [0.0, 1.0])
def test_an_error_that_is_even_or_zero_still_gives_a_mesh(error):
    first = disc()
    curved = adapted(first, first, np.full(len(first.stations), error), 400)
    assert_whole(curved)
    assert len(curved.mesh.points) == 400
    assert curved.lengths.max() < first.lengths.max()


def test_refinement_ends_where_every_longest_side_is_on_the_boundary():
    inner, outer = np.arange(32), np.arange(32, 64)
    stations = np.r_[inner, inner + 0.5] / 16 - 1
    points = circle(stations) * np.repeat([1, 1.05], 32)[:, None]
    ahead, beyond = np.roll(inner, -1), np.roll(outer, -1)
    triangles = np.vstack([np.column_stack(each) for each in ((inner, outer, ahead), (ahead, outer, beyond))])
    mesh = Mesh(points, triangles, np.column_stack([ahead, inner]), np.column_stack([outer, beyond]))
    ring = CurvedMesh(mesh, stations, circle)
    assert_whole(curved := _refined(ring, lambda places: np.ones(len(places)), 67, 32))
    assert len(curved.mesh.points) == 67
