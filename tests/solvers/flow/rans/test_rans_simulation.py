import json
import pickle

import meshio
import numpy as np
import pytest
import typer
from matplotlib.image import imread
from typer.testing import CliRunner

from globalopt import InputError
from globalopt.solvers import RansAirfoil
from globalopt.solvers.command import airfoil
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.mesh.boundary_layer import boundary_layer_mesh
from globalopt.solvers.mesh.files import read_mesh, write_su2
from globalopt.solvers.mesh.generate import generate_mesh
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.data import ROOT, data_file

TINY = {"airfoil": "naca2412", "mach": 0.6, "reynolds": 6e6, "mesh": "tiny", "shape_variables": 4}
STUDY = ROOT / "studies" / "rae2822_viscous.toml"


def command(*arguments):
    app = typer.Typer()
    app.command()(airfoil)
    return CliRunner().invoke(app, ["naca2412", *map(str, arguments)], catch_exceptions=False)


def test_the_files_hold_the_flow_and_the_friction_that_gave_the_responses(tmp_path):
    wing = RansAirfoil(**TINY)
    solution = wing.evaluate({"upper_1": 0.01})
    _, picture, field, friction, mesh, _ = wing.write_outputs({"upper_1": 0.01}, None, tmp_path)
    assert {"Skin friction", "Height of the first cells"} < {each.title for each in solution.pictures}
    assert imread(picture).std() > 0.1

    grid, mesh = meshio.read(field), read_mesh(mesh)
    assert list(grid.cells_dict) == ["quad"] and grid.point_data["eddy_viscosity"].max() > 100
    np.testing.assert_array_equal(grid.points[:, :2], mesh.points)
    assert np.abs(grid.point_data["velocity"][mesh.wall]).max() < 1e-9

    _, _, cf, y_plus = np.loadtxt(friction, delimiter=",", skiprows=1).T
    x = mesh.points[mesh.wall_loop(), 0]
    assert cf @ np.abs(x - np.roll(x, -1)) == pytest.approx(solution.responses["cd_friction"], rel=1e-4)
    assert y_plus.max() == pytest.approx(solution.responses["y_plus"], rel=1e-4)


@pytest.mark.long
def test_a_mesh_file_gives_the_flow_of_the_mesh_it_was_written_from(tmp_path):
    mesh = boundary_layer_mesh(load_airfoil("naca2412"), 6e6, "tiny").mesh
    read = RansAirfoil(**TINY | {"mesh": write_su2(tmp_path / "wing.su2", mesh)})
    found, expected = (each.evaluate({"upper_1": -0.01}).responses for each in (read, RansAirfoil(**TINY)))
    for name in ("cd", "cd_friction", "cl"):
        assert found[name] == pytest.approx(expected[name], rel=0.01)


def test_each_condition_has_its_readings_which_have_no_gradient():
    wing = pickle.loads(pickle.dumps(RansAirfoil(**TINY, conditions=[{"alpha": 0}, {"alpha": 2}])))
    responses = wing.evaluate({}).responses
    assert list(responses) == list(wing.responses) and responses["y_plus_1"] != responses["y_plus_2"]
    with pytest.raises(InputError, match='"y_plus_2" has no gradient'):
        wing.differentiate({}, ["cd", "y_plus_2"], None)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"reynolds": 6.5}, "reynolds = 6.5"),
        ({"reynolds": 1e12}, "reynolds"),
        ({"turbulence": "sst"}, "'sa' or 'laminar'"),
        ({"mesh": "finets"}, 'Did you mean "finest"'),
        ({"mesh": 1000}, "32 to 448"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        RansAirfoil(**TINY | settings)


@pytest.mark.parametrize(
    ("reynolds", "turbulence", "warning"),
    [(6e6, "sa", ""), (5e3, "laminar", ""), (5e4, "sa", "no transition"), (1e6, "laminar", "sheds vortices")],
)
def test_a_reynolds_number_outside_the_models_range_is_warned_of(reynolds, turbulence, warning, caplog):
    RansAirfoil(**TINY | {"reynolds": reynolds, "turbulence": turbulence})
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


@pytest.mark.parametrize("settings", [{"reynolds": 6e6}, {"reynolds": 1e6, "turbulence": "laminar"}])
def test_a_mesh_for_inviscid_flow_is_refused(settings, tmp_path):
    path = write_su2(tmp_path / "wing.su2", generate_mesh(load_airfoil("naca2412"), 32).mesh)
    with pytest.raises(InputError, match=r"wing\.su2: the cells on the wall are .* no wall functions"):
        RansAirfoil(mesh=path, **settings)


def test_su2s_mesh_serves_its_own_reynolds_number_and_follows_random_designs(caplog):
    path = data_file("meshes/mesh_RAE2822_turb.su2")
    wing = RansAirfoil(mesh=path, reynolds=6.5e6)
    design, bounds = wing._airfoil, np.array([variable.max for variable in wing.variables])
    assert not caplog.text and len(design.mesh.quadrilaterals) == 4800
    for vector in np.random.default_rng(0).uniform(-bounds, bounds, (5, len(bounds))):
        design.check(vector)
        moved = design.mesh._replace(points=design.geometry.points(vector))
        np.testing.assert_allclose(moved.first_heights(), design.mesh.first_heights(), rtol=0.25)
    RansAirfoil(mesh=path, reynolds=3e7)
    assert "y+ of about 11" in caplog.text


def test_the_command_says_which_solver_takes_a_reynolds_number():
    with pytest.raises(InputError, match="needs --reynolds"):
        command("--solver", "rans")
    with pytest.raises(InputError, match="add --solver rans"):
        command("--reynolds", 1e6)


def test_the_command_takes_an_angle_or_a_lift():
    with pytest.raises(InputError, match=r"^--solver rans takes either alpha or cl"):
        command("--solver", "rans", "--reynolds", 1e6, "--alpha", 0, "--cl", 0.5)


@pytest.mark.long
def test_the_command_solves_a_blunt_section_and_writes_its_files(tmp_path):
    mesh = boundary_layer_mesh(load_airfoil(data_file("airfoils/n0012.dat")), 3e6, "coarse").mesh
    flow = ("--solver", "rans", "--mach", 0.3, "--reynolds", "3e6", "--alpha", 2, "--json")
    result = command(*flow, "--mesh", write_su2(tmp_path / "wing.su2", mesh), "--out", tmp_path / "flow")
    printed = json.loads(result.stdout)
    assert printed["converged"] and printed["cl"] == pytest.approx(0.23, rel=0.15)
    assert printed["y_plus"] < 10  # the base, whose cells are high, has no boundary layer
    assert (tmp_path / "flow" / "best_friction.csv").is_file()


def test_the_study_starts_from_the_real_section(tmp_path):
    expected = RansAirfoil(data_file("airfoils/rae2822.dat"), reynolds=1e6, mesh="tiny").identity()["airfoil"]
    sections = read_sections(STUDY, ["simulation.mesh=tiny"])
    assert build_study(sections, tmp_path).problem.simulation.identity()["airfoil"] == expected
