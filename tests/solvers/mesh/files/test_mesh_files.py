import meshio
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from globalopt import InputError
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.mesh.files import read_mesh, write_su2, write_vtk
from globalopt.solvers.mesh.generate import generate_mesh
from globalopt.solvers.mesh.triangulation import cell_areas
from support.data import data_file
from support.mesh_files import WRITERS, assert_refused_or_sound, write_mesh

MESH = generate_mesh(load_airfoil("naca2412"), 32, 10).mesh
MARKERS = {"airfoil": MESH.wall, "farfield": MESH.farfield}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    return tmp_path / f"mesh{request.param}"


def assert_is_the_mesh(mesh):
    np.testing.assert_allclose(mesh.points, MESH.points, atol=1e-12)
    assert set(map(frozenset, mesh.triangles.tolist())) == set(map(frozenset, MESH.triangles.tolist()))
    assert cell_areas(mesh.points, mesh.triangles).min() > 0
    assert sorted(mesh.wall.tolist()) == sorted(MESH.wall.tolist())
    assert sorted(mesh.farfield.tolist()) == sorted(MESH.farfield.tolist())


def refused(path, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read_mesh(path)
    assert str(caught.value).startswith(str(path))


def test_reads_the_su2_tutorial_mesh():
    mesh = read_mesh(data_file("meshes/mesh_NACA0012_inv.su2"))
    assert [len(part) for part in mesh] == [5233, 10216, 200, 50, 0]
    assert mesh.points[mesh.wall_loop()[50], 1] > 0


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("Aile d'été\n\n" + text.replace("\n", "  \n\n")).encode("cp1252"),
    ],
    ids=["plain", "utf-16", "title and blank lines"],
)
def test_every_format_gives_the_same_mesh_however_it_was_saved(path, save):
    path.write_bytes(save(write_mesh(path, MESH).read_text()))
    assert_is_the_mesh(read_mesh(path))


def test_reads_binary_gmsh(tmp_path):
    path = write_mesh(tmp_path / "mesh.msh", MESH)
    meshio.gmsh.write(path, meshio.gmsh.read(path), "2.2", binary=True)
    assert_is_the_mesh(read_mesh(path))


def test_markers_may_have_any_names_and_be_split(path):
    markers = {"outer": MESH.farfield, "suction": MESH.wall[:16, ::-1], "pressure": MESH.wall[16:]}
    assert_is_the_mesh(read_mesh(write_mesh(path, MESH, markers)))


@pytest.mark.parametrize("clockwise", [slice(None), slice(0, 64)], ids=["all", "one region"])
def test_regions_may_be_wound_clockwise(path, clockwise):
    triangles = MESH.triangles.copy()
    triangles[clockwise] = triangles[clockwise, ::-1]
    assert_is_the_mesh(read_mesh(write_mesh(path, MESH._replace(triangles=triangles))))


def test_unused_nodes_are_dropped(path):
    assert_is_the_mesh(read_mesh(write_mesh(path, MESH._replace(points=np.vstack([MESH.points, [0.5, 0]])))))


def test_a_mesh_in_other_units_is_scaled_to_unit_chord(path):
    mesh = read_mesh(write_mesh(path, MESH._replace(points=250 * MESH.points + [30, -7])))
    np.testing.assert_allclose(mesh.points, MESH.points, atol=5e-3, rtol=1e-3)


RING = np.arange(32)
MIXED = MESH._replace(
    triangles=MESH.triangles[64:],
    quadrilaterals=np.column_stack([RING, RING + 32, np.roll(RING, -1) + 32, np.roll(RING, -1)]),
)


@pytest.mark.parametrize("winding", [1, -1])
def test_quadrilaterals_stay_quadrilaterals(tmp_path, winding):
    wound = MIXED._replace(quadrilaterals=MIXED.quadrilaterals[:, ::winding])
    for found, expected in zip(read_mesh(write_su2(tmp_path / "mesh.su2", wound)), MIXED, strict=True):
        assert sorted(found.tolist()) == sorted(expected.tolist())


def test_quadrilaterals_are_cut_into_triangles_on_request(tmp_path):
    mesh = read_mesh(write_su2(tmp_path / "mesh.su2", MIXED), cut=True)
    areas = cell_areas(mesh.points, mesh.triangles)
    assert len(areas) == len(MESH.triangles) and areas.min() > 0 and not len(mesh.quadrilaterals)
    assert areas.sum() == pytest.approx(cell_areas(MESH.points, MESH.triangles).sum(), rel=1e-14)


def test_a_twisted_quadrilateral_is_inverted(tmp_path):
    twisted = MIXED.quadrilaterals.copy()
    twisted[5] = twisted[5, [1, 0, 2, 3]]
    refused(write_su2(tmp_path / "mesh.su2", MIXED._replace(quadrilaterals=twisted)), "inverted")


def test_a_paraview_file_holds_both_kinds_of_cell(tmp_path):
    written = meshio.read(write_vtk(tmp_path / "flow.vtk", MIXED, {"velocity": MESH.points}))
    np.testing.assert_array_equal(written.cells_dict["quad"], MIXED.quadrilaterals)
    np.testing.assert_array_equal(written.cells_dict["triangle"], MIXED.triangles)
    np.testing.assert_array_equal(written.point_data["velocity"], written.points)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.8, 0.99])
def test_a_file_that_is_cut_off_says_so(path, share):
    text = write_mesh(path, MESH).read_text()
    path.write_text(text[: int(share * len(text))])
    refused(path, "cut off")


@pytest.mark.parametrize("suffix", [".msh", ".amdba"])
def test_nodes_out_of_the_plane_are_three_dimensional(tmp_path, suffix):
    points = np.column_stack([MESH.points, MESH.points[:, 0] ** 2])
    refused(write_mesh(tmp_path / f"mesh{suffix}", MESH._replace(points=points)), "three-dimensional")


@pytest.mark.parametrize(("old", "new"), [("NDIME= 2", "NDIME= 3"), ("\n5 ", "\n10 ")])
def test_a_solid_su2_mesh_is_three_dimensional(tmp_path, old, new):
    path = write_mesh(tmp_path / "mesh.su2", MESH)
    path.write_text(path.read_text().replace(old, new))
    refused(path, "three-dimensional")


def test_a_node_pushed_through_its_neighbours_inverts_cells(path):
    points = MESH.points.copy()
    points[40] = points[40] + 2.5 * (points[72] - points[40])
    refused(write_mesh(path, MESH._replace(points=points)), "inverted")


def test_one_cell_wound_against_its_neighbours_is_inverted(path):
    triangles = MESH.triangles.copy()
    triangles[100] = triangles[100, ::-1]
    refused(write_mesh(path, MESH._replace(triangles=triangles)), "inverted")


@pytest.mark.parametrize("markers", [{}, {"farfield": MESH.farfield}, {"upper": MESH.wall[:16]}])
def test_a_missing_wall_marker_is_named(path, markers):
    refused(write_mesh(path, MESH, markers), "no wall marker")


def test_markers_that_contradict_the_geometry_are_refused(tmp_path):
    path = tmp_path / "mesh.su2"
    refused(write_mesh(path, MESH, {"farfield": np.vstack([MESH.wall, MESH.farfield])}), "no wall marker")
    refused(write_mesh(path, MESH, {"airfoil": MESH.wall, "tunnel_wall": MESH.farfield}), "outer boundary")


def test_a_hole_and_a_half_mesh_are_refused(path):
    refused(write_mesh(path, MESH._replace(triangles=np.delete(MESH.triangles, 100, axis=0))), "holes")
    upper = MESH.triangles[MESH.points[MESH.triangles, 1].mean(axis=1) > 0]
    refused(write_mesh(path, MESH._replace(triangles=upper)), "no wall")


def test_a_mistyped_number_is_named_by_its_line(tmp_path):
    path = write_mesh(tmp_path / "mesh.su2", MESH)
    lines = path.read_text().split("\n")
    lines[9] = "5 1 2x 3"
    path.write_text("\n\n".join(lines))
    refused(path, 'line 19: "5 1 2x 3" is not element 8')


def test_size_and_suffix_are_checked_before_reading(tmp_path):
    path = tmp_path / "mesh.su2"
    refused(path, "does not exist")
    path.write_text("NDIME= 2\nNPOIN= 90000000\n")
    refused(path, "limit is 250,000")
    refused(tmp_path / "mesh.cgns", r"\.su2, \.msh, \.amdba")


@settings(suppress_health_check=list(HealthCheck))
@given(place=st.floats(0, 1), junk=st.text(" \n=-.09e$N", max_size=4), length=st.integers(0, 30))
def test_a_damaged_file_is_refused_or_gives_a_sound_mesh(path, place, junk, length):
    text = write_mesh(path, MESH).read_text()
    start = int(place * len(text))
    path.write_text(text[:start] + junk + text[start + length :])
    assert_refused_or_sound(path)
