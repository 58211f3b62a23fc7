import numpy as np
import pytest
from scipy.spatial import KDTree

from globalopt.solvers.geometry.files import load_airfoil, write_selig
from globalopt.solvers.geometry.measures import area
from globalopt.solvers.geometry.shapes import ModalShape
from globalopt.solvers.jax_setup import jax
from globalopt.solvers.mesh.boundary_layer import boundary_layer_mesh
from globalopt.solvers.mesh.deformation import green
from globalopt.solvers.mesh.distance import wall_distance
from globalopt.solvers.mesh.files import read_mesh, write_su2
from globalopt.solvers.mesh.triangulation import cell_areas
from globalopt.solvers.mesh.zipper import HalfPlaneMap
from support.airfoil_families import FAMILIES, awkward_points
from support.data import data_file

NACA = load_airfoil("naca0012")
NOT_AIRFOILS = ("mh112", "naca1", "s1221")


def largest_angle(mesh):
    corners = (mesh.points @ [1, 1j])[mesh.quadrilaterals]
    turns = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
    return (np.degrees(np.angle(turns)) % 360).max()


def assert_fills_the_flow_region(mesh):
    areas = cell_areas(mesh.points, mesh.all_triangles())
    outer, body = mesh.points[mesh.farfield[:, 0]], mesh.points[mesh.wall_loop()]
    assert areas.min() > 0
    assert area(outer) - areas.sum() == pytest.approx(area(body), rel=1e-5)


def test_the_zipper_finds_a_known_conformal_map():
    def exact(places):
        return places - 0.5 / (places + 1j)

    feet = np.sinh(np.linspace(-5, 5, 401))
    mapping = HalfPlaneMap(exact(feet))
    places = np.array([1e-7j, 0.3 + 0.01j, -1 + 2j])
    np.testing.assert_allclose(mapping(mapping.feet[200] + places), exact(places), atol=1e-3)


def test_every_real_airfoil_gets_convex_cells_and_keeps_its_shape():
    paths = [path for path in data_file("airfoils").glob("*.dat") if path.stem not in NOT_AIRFOILS]
    assert paths
    for path in paths:
        airfoil = load_airfoil(path)
        mesh = boundary_layer_mesh(airfoil, 6e6, 56).mesh
        assert_fills_the_flow_region(mesh)
        assert largest_angle(mesh) < (170 if path.stem == "fx79w660a" else 150), path.name
        assert area(mesh.points[mesh.wall_loop()]) == pytest.approx(area(airfoil.outline), rel=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_awkward_airfoils_are_meshed_at_any_reynolds_number(family, tmp_path):
    for seed, reynolds in enumerate([1e2, 1e6, 1e9]):
        write_selig(tmp_path / "wing.dat", family, awkward_points(family, seed))
        assert_fills_the_flow_region(
            boundary_layer_mesh(load_airfoil(tmp_path / "wing.dat"), reynolds, "tiny").mesh
        )


def test_levels_double_the_nodes_and_reach_the_far_field():
    for level, nodes in {"coarse": 3500, "medium": 7000, "fine": 14000, "finest": 28000}.items():
        mesh = boundary_layer_mesh(NACA, 6e6, level, 500).mesh
        assert len(mesh.points) == pytest.approx(nodes, rel=0.03)
        assert np.hypot(*mesh.points[mesh.farfield[:, 0]].T).min() == pytest.approx(500, rel=0.03)


@pytest.mark.parametrize("reynolds", [1e6, 1e8])
def test_the_first_cell_is_about_one_wall_unit_high(reynolds):
    mesh = boundary_layer_mesh(NACA, reynolds, "fine").mesh
    x, heights = mesh.points[mesh.wall, 0].mean(axis=1), mesh.first_heights()
    friction = 0.455 / np.log(0.06 * reynolds * x[x > 0.1]) ** 2  # White's flat plate
    y_plus = heights[x > 0.1] * reynolds * np.sqrt(friction / 2)
    assert 0.25 < y_plus.min() < y_plus.max() < 1.6


def test_a_symmetric_section_has_a_symmetric_mesh():
    points = boundary_layer_mesh(NACA, 6e6, "tiny").mesh.points
    assert KDTree(points).query(points * [1, -1])[0].max() < 1e-9


@pytest.mark.parametrize("name", ["rae2822", "sc20714"])
def test_a_file_of_the_mesh_has_the_same_boundaries(name, tmp_path):
    mesh = boundary_layer_mesh(load_airfoil(data_file(f"airfoils/{name}.dat")), 6e6, "tiny").mesh
    for found, expected in zip(read_mesh(write_su2(tmp_path / "mesh.su2", mesh)), mesh, strict=True):
        assert sorted(found.tolist()) == sorted(expected.tolist())


@pytest.mark.parametrize("family", ["cst", "hicks-henne", "spline"])
@pytest.mark.parametrize("name", ["rae2822", "sc20714"])
def test_thin_cells_keep_their_height_under_random_designs(name, family):
    airfoil = load_airfoil(data_file(f"airfoils/{name}.dat"))
    mesh, stations, radial = boundary_layer_mesh(airfoil, 2e7, 56)
    shape, heights = ModalShape(airfoil, family, 12, 0.5, False), mesh.first_heights()
    wall, bounds = shape.surface(stations), np.array([variable.max for variable in shape.variables])
    assert np.median(heights) < 1e-5
    for motion in (radial, green(mesh)):
        for vector in np.random.default_rng(0).uniform(-bounds, bounds, (10, 12)):
            displacement = wall.points(vector) - wall.points(0 * vector)
            moved = mesh._replace(points=motion.move(displacement))
            assert_fills_the_flow_region(moved)
            np.testing.assert_allclose(
                (moved.points - mesh.points)[mesh.wall_loop()], displacement, atol=1e-14
            )
            np.testing.assert_allclose(moved.first_heights(), heights, rtol=0.25)


def test_wall_distance_is_exact_round_a_square():
    corners = np.array([[0.0, 0], [0, 1], [1, 1], [1, 0]])
    wall = np.column_stack([np.arange(4), np.roll(np.arange(4), -1)])
    points = np.vstack([corners, [[0.3, 1 + 1e-7], [-2, 0.5], [4, 5]]])
    np.testing.assert_allclose(wall_distance(points, wall), [0, 0, 0, 0, 1e-7, 2, 5], rtol=1e-8)


def test_wall_distance_follows_the_shape_with_its_derivative():
    mesh, _, motion = boundary_layer_mesh(NACA, 6e6, "tiny")
    thickening = mesh.points[mesh.wall_loop()] * [0, 1]

    @jax.jit
    def distance(share):
        return wall_distance(motion.move(share * thickening), mesh.wall)

    value, slope = jax.jvp(distance, (0.2,), (1.0,))
    differences = (distance(0.2 + 1e-5) - distance(0.2 - 1e-5)) / 2e-5
    assert np.abs(slope).max() > 0.01
    assert (np.abs(slope - differences) <= 1e-4 * value + 1e-10).all()
    assert np.isfinite(jax.grad(lambda share: distance(share).sum())(0.2))
