"""Files that Gmsh itself writes, against the mesh that it holds."""

import meshio
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from globalopt import InputError
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.mesh.files import read_mesh
from globalopt.solvers.mesh.files.gmsh import read_gmsh
from support.data import require
from support.mesh_files import assert_refused_or_sound

# Gmsh no longer writes binary 4.0.
FORMATS = [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)]


@pytest.fixture
def gmsh():
    """An airfoil in a circle. Curves 1 and 2 are its sides, and 3 and 4 the far field."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        require(False, f"Gmsh does not load: {error}")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    geo = gmsh.model.geo
    wall = [geo.addPoint(x, y, 0, 0.1) for x, y in load_airfoil("naca2412").outline[:-1:12]]
    sides = [geo.addSpline(wall[:11]), geo.addSpline([*wall[10:], wall[0]])]
    centre, right, left = (geo.addPoint(x, 0, 0, 2) for x in (0, 5, -5))
    arcs = [geo.addCircleArc(right, centre, left), geo.addCircleArc(left, centre, right)]
    geo.addPlaneSurface([geo.addCurveLoop(arcs), geo.addCurveLoop(sides)])
    geo.synchronize()
    gmsh.model.addPhysicalGroup(1, [1, 2, 3, 4], 7, "inflow or not")
    gmsh.model.addPhysicalGroup(1, [1, 2], 1, "airfoil")
    gmsh.model.addPhysicalGroup(1, [-1], 2)
    gmsh.model.addPhysicalGroup(1, [3, 4], 3, "farfield")
    # Each dimension has its own tags, so the fluid may share one with the airfoil.
    gmsh.model.addPhysicalGroup(2, [1], 1, "fluid")
    gmsh.model.addPhysicalGroup(2, [1], 2, "everything")
    gmsh.model.mesh.generate(2)
    yield gmsh
    gmsh.finalize()


def save(gmsh, folder, version, binary, **options):
    for name, value in {"MshFileVersion": version, "Binary": binary, **options}.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.write(str(folder / "mesh.msh"))
    return folder / "mesh.msh"


def held(gmsh):
    """The middle of each triangle, and the nodes of each physical curve, as complex numbers."""
    mesh = gmsh.model.mesh
    groups = {"inflow or not": 7, "airfoil": 1, "physical curve 2": 2, "farfield": 3}
    places = {name: mesh.getNodesForPhysicalGroup(1, tag)[1] for name, tag in groups.items()}
    places["cells"] = mesh.getBarycenters(2, -1, False, True)
    return {name: values.reshape(-1, 3) @ [1, 1j, 0] for name, values in places.items()}


def assert_holds(path, expected):
    listing, mesh = read_gmsh(path), read_mesh(path)
    found = {name: listing.points[np.unique(nodes)] @ [1, 1j, 0] for name, nodes in listing.markers.items()}
    found["cells"] = mesh.points[mesh.triangles].mean(axis=1) @ [1, 1j]
    assert found.keys() == expected.keys()
    for name, places in expected.items():
        assert len(found[name]) == len(places), name
        assert np.abs(found[name] - places[:, None]).min(axis=1).max() < 1e-9, name


@pytest.mark.parametrize(("version", "binary"), FORMATS)
@pytest.mark.parametrize("parametric", [0, 1])
@pytest.mark.parametrize("partitions", [0, 3])
def test_every_format_gives_the_cells_and_all_groups(gmsh, tmp_path, version, binary, parametric, partitions):
    expected = held(gmsh)
    if partitions:
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", parametric)
        gmsh.model.mesh.partition(partitions)
    assert_holds(save(gmsh, tmp_path, version, binary, SaveParametric=parametric), expected)


@pytest.mark.parametrize("binary", [0, 1])
def test_elements_outside_every_group_may_be_saved_too(gmsh, tmp_path, binary):
    assert_holds(save(gmsh, tmp_path, 4.1, binary, SaveAll=1), held(gmsh))


def test_binary_4_0_is_read(gmsh, tmp_path):
    path = save(gmsh, tmp_path, 4.1, 1)
    expected = read_gmsh(path)
    source = meshio.gmsh.read(path)
    meshio.gmsh.write(path, meshio.Mesh(source.points, source.cells), "4.0", binary=True)
    listing = read_gmsh(path)
    np.testing.assert_array_equal(listing.points[listing.cells[0]], expected.points[expected.cells[0]])


def test_quadrilaterals_and_sparse_node_numbers_are_read(gmsh, tmp_path):
    gmsh.model.mesh.recombine()
    tags = gmsh.model.mesh.getNodes()[0]
    gmsh.model.mesh.renumberNodes(tags, 1000 + 7 * tags[::-1])
    triangles, quadrilaterals = (len(gmsh.model.mesh.getElementsByType(kind)[0]) for kind in (2, 3))
    assert quadrilaterals
    for version, binary in FORMATS:
        mesh = read_mesh(save(gmsh, tmp_path, version, binary))
        assert (len(mesh.triangles), len(mesh.quadrilaterals)) == (triangles, quadrilaterals)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
def test_a_mesh_of_order_2_is_refused_with_the_remedy(gmsh, tmp_path, version, binary):
    gmsh.model.mesh.setOrder(2)
    with pytest.raises(InputError, match=r"line3 elements.*order 1"):
        read_mesh(save(gmsh, tmp_path, version, binary))


def test_a_mistyped_number_is_named_by_its_line(gmsh, tmp_path):
    path = save(gmsh, tmp_path, 4.1, 0)
    lines = path.read_text().split("\n")
    number = lines.index("$EndNodes")
    lines[number - 1] = "0.5 O.25 0"
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match=f'line {number}: .*"O.25" in .Nodes is not a number'):
        read_mesh(path)


@pytest.mark.parametrize(("version", "binary"), FORMATS)
@settings(suppress_health_check=list(HealthCheck))
@given(place=st.floats(0, 1), junk=st.binary(max_size=4), length=st.integers(0, 8))
def test_a_damaged_file_is_refused_or_gives_a_sound_mesh(
    gmsh, tmp_path, version, binary, place, junk, length
):
    path = save(gmsh, tmp_path, version, binary, SaveParametric=1)
    data = path.read_bytes()
    start = int(place * len(data))
    path.write_bytes(data[:start] + junk + data[start + length :])
    assert_refused_or_sound(path)
