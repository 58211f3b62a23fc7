import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree

from globalopt.errors import InputError, SimulationError
from globalopt.solvers.flow.design import AirfoilDesign, AirfoilSettings
from globalopt.solvers.geometry.closure import MAX_GAP
from globalopt.solvers.geometry.files import load_airfoil, write_selig
from globalopt.solvers.geometry.measures import area
from globalopt.solvers.mesh.generate import generate_mesh
from globalopt.solvers.mesh.triangulation import cell_areas
from support.airfoil_families import FAMILIES, awkward_points
from support.data import data_file

REFUSED = {
    "mh112": "lower surface is cut off",
    "naca1": "open curve",
    "s1221": "more than one airfoil",
}


def largest_angle(mesh):
    corners = (mesh.points @ [1, 1j])[mesh.triangles]
    turns = (np.roll(corners, -2, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
    return np.degrees(np.angle(turns)).max()


def assert_fills_the_flow_region(mesh):
    areas = cell_areas(mesh.points, mesh.triangles)
    outer, body = mesh.points[mesh.farfield[:, 0]], mesh.points[mesh.wall_loop()]
    assert areas.min() > 0
    assert area(outer) - areas.sum() == pytest.approx(area(body), rel=1e-6)


def test_every_real_file_is_meshed_well_or_refused_by_name():
    paths = sorted(data_file("airfoils").glob("*.dat"))
    assert len(paths) > len(REFUSED)
    for path in paths:
        if path.stem in REFUSED:
            with pytest.raises(InputError, match=f"{path.name}: .*{REFUSED[path.stem]}"):
                generate_mesh(load_airfoil(path), "coarse")
            continue
        airfoil = load_airfoil(path)
        mesh = generate_mesh(airfoil, "coarse").mesh
        assert_fills_the_flow_region(mesh)
        assert largest_angle(mesh) < 150, path.name
        # A very blunt tail loses a part of its base times the length of the taper.
        gap = np.linalg.norm(airfoil.outline[0] - airfoil.outline[-1])
        tolerance = 0.01 * area(airfoil.outline) + (gap * 12 * MAX_GAP if gap > MAX_GAP else 0)
        wall_area = area(mesh.points[mesh.wall_loop()])
        assert wall_area == pytest.approx(area(airfoil.outline), abs=tolerance), path.name


@pytest.mark.parametrize("family", FAMILIES)
def test_every_airfoil_whose_sides_do_not_cross_is_meshed(family, tmp_path):
    for seed, nodes in enumerate([128, 256, 32, 64] * 2):
        write_selig(tmp_path / "wing.dat", family, awkward_points(family, seed))
        assert_fills_the_flow_region(generate_mesh(load_airfoil(tmp_path / "wing.dat"), nodes).mesh)


@pytest.mark.parametrize("name", ["sd2030", "fx38153"])
def test_the_mesh_of_a_very_thin_tail_follows_random_designs(name):
    design = AirfoilDesign(AirfoilSettings(airfoil=data_file(f"airfoils/{name}.dat"), mesh="coarse"))
    low, high = np.array([(variable.min, variable.max) for variable in design.variables]).T
    for vector in np.random.default_rng(0).uniform(low, high, (30, len(low))):
        assert_fills_the_flow_region(design.mesh._replace(points=design.geometry.points(vector)))


def test_a_very_blunt_tail_is_meshed_with_a_warning(caplog):
    generate_mesh(load_airfoil(data_file("airfoils/n0012.dat")), 32)
    assert not caplog.text
    generate_mesh(load_airfoil(data_file("airfoils/fx79w660a.dat")), 32)
    assert "trailing edge is 8.5% of the chord thick" in caplog.text


@given(st.integers(0, 9), st.integers(2, 8), st.integers(2, 30), st.integers(48, 200), st.floats(5, 1000))
def test_any_naca_section_is_meshed_out_to_its_far_field(camber, position, thickness, nodes, farfield):
    mesh = generate_mesh(load_airfoil(f"naca{camber}{position}{thickness:02}"), nodes, farfield).mesh
    assert_fills_the_flow_region(mesh)
    radii = np.linalg.norm(mesh.points[mesh.farfield[:, 0]] - [0.5, 0], axis=1)
    assert radii == pytest.approx(farfield, rel=0.03)


def test_a_symmetric_section_has_a_symmetric_mesh():
    mesh = generate_mesh(load_airfoil("naca0012"), "coarse").mesh
    centres = mesh.points[mesh.triangles].mean(axis=1)
    assert KDTree(centres).query(centres * [1, -1])[0].max() < 1e-8


@pytest.mark.parametrize("shape", ["cst", "hicks-henne", "spline", "naca"])
def test_the_mesh_follows_random_designs_within_the_default_bounds(shape):
    design = AirfoilDesign(AirfoilSettings(airfoil="naca2412", shape=shape, mesh="coarse"))
    low, high = np.array([(variable.min, variable.max) for variable in design.variables]).T
    for vector in np.random.default_rng(0).uniform(low, high, (30, len(low))):
        design.check(vector)
        moved = design.mesh._replace(points=design.geometry.points(vector))
        assert_fills_the_flow_region(moved)
        wall_area = area(moved.points[design.mesh.wall_loop()])
        assert wall_area == pytest.approx(design.geometry.measures(vector)["area"], rel=2e-3)


@pytest.mark.parametrize(
    ("values", "cause"), [({"upper_4": -1.5}, "surfaces cross"), ({"upper_4": 40}, "inverts .* cells")]
)
def test_an_impossible_shape_fails_with_its_reason(values, cause):
    design = AirfoilDesign(AirfoilSettings(airfoil="naca2412", mesh="coarse"))
    with pytest.raises(SimulationError, match=cause):
        design.check(design.vector(values))
