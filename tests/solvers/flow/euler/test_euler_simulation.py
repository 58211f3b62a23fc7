import json
import os
import pickle
import subprocess
import sys

import meshio
import numpy as np
import pytest
from matplotlib.image import imread

from globalopt import InputError, SimulationError
from globalopt.solvers import EulerAirfoil
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.mesh.generate import generate_mesh
from globalopt.solvers.numerics.sparse import factorizations
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.data import ROOT, data_file
from support.mesh_files import write_mesh

SMALL = {"airfoil": "naca2412", "mesh": 64, "shape_variables": 4}
MESH = generate_mesh(load_airfoil("naca2412"), 64, 100).mesh


def study(name, folder, *overrides):
    return build_study(read_sections(ROOT / "studies" / f"{name}.toml", overrides), folder)


def test_conditions_are_weighted_and_each_has_its_own_angle():
    conditions = [{"mach": 0.7, "alpha": 2, "weight": 3}, {}]
    both = EulerAirfoil(**SMALL, mach=0.8, conditions=conditions, alpha_range=(-1, 3))
    assert [(each.name, each.start) for each in both.variables[-2:]] == [("alpha_1", 2), ("alpha_2", 0)]
    solution = both.evaluate({"alpha_2": 0.5})
    gradients = both.differentiate({"alpha_2": 0.5}, ["cd", "cl_2"], solution.state)
    first, second = (
        EulerAirfoil(**SMALL, mach=mach, alpha=alpha, alpha_range=(-1, 3))
        for mach, alpha in ((0.7, 2), (0.8, 0.5))
    )
    drags = [each.evaluate({}).responses["cd"] for each in (first, second)]
    assert [solution.responses[name] for name in ("cd_1", "cd_2")] == pytest.approx(drags)
    assert solution.responses["cd"] == pytest.approx(0.75 * drags[0] + 0.25 * drags[1])

    one, two = (each.differentiate({}, ["cd", "cl"], None) for each in (first, second))
    assert gradients["cd"]["upper_1"] == pytest.approx(
        0.75 * one["cd"]["upper_1"] + 0.25 * two["cd"]["upper_1"]
    )
    assert gradients["cd"]["alpha_2"] == pytest.approx(0.25 * two["cd"]["alpha"])
    assert (gradients["cl_2"]["alpha_1"], gradients["cl_2"]["alpha_2"]) == pytest.approx(
        (0, two["cl"]["alpha"])
    )


def test_a_gradient_on_another_worker_reuses_the_flow():
    simulation = EulerAirfoil(**SMALL)
    light = len(pickle.dumps(simulation))
    state = pickle.loads(pickle.dumps(simulation.evaluate({}).state))
    assert len(pickle.dumps(simulation)) < 2 * light
    other = pickle.loads(pickle.dumps(simulation))
    before = factorizations()
    gradients = other.differentiate({}, ["cd", "cl"], state)
    assert factorizations() == before + 1
    assert gradients["cd"] == pytest.approx(simulation.differentiate({}, ["cd"], None)["cd"])


@pytest.mark.parametrize("deformation", ["green", "averaging"])
def test_a_mesh_file_brings_its_shape_and_follows_the_design(tmp_path, deformation):
    path = write_mesh(tmp_path / "wing.amdba", MESH)
    read = EulerAirfoil("naca0012", mesh=path, shape_variables=4, deformation=deformation)
    generated = EulerAirfoil(**SMALL)
    assert read.evaluate({}).responses["cd"] == pytest.approx(generated.evaluate({}).responses["cd"])
    design = {"upper_1": -0.02}
    assert read.evaluate(design).responses == pytest.approx(generated.evaluate(design).responses, rel=0.01)


def test_a_study_finds_its_mesh_file_and_knows_it_by_content(tmp_path):
    text = '[simulation]\nsolver = "euler-airfoil"\nmesh = "{}"\n[objective]\nminimize = "cd"\n'
    identities = []
    for name, mesh in (
        ("a.su2", MESH),
        ("b.su2", MESH),
        ("c.su2", MESH._replace(points=MESH.points * [1, 0.9])),
    ):
        write_mesh(tmp_path / name, mesh)
        (tmp_path / "study.toml").write_text(text.format(name))
        identities.append(
            build_study(read_sections(tmp_path / "study.toml", [])).problem.simulation.identity()
        )
    assert identities[0] == identities[1] != identities[2]


def test_a_shape_that_crosses_itself_fails_before_any_solve():
    with pytest.raises(SimulationError, match="cross"):
        EulerAirfoil(**SMALL).evaluate({"upper_2": -1.0})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mach": 0}, "mach = 0"),
        ({"scheme": "weno"}, "'jst' or 'roe'"),
        ({"mesh": "corase"}, 'Did you mean "coarse"'),
        ({"mesh": "absent.su2"}, "absent.su2: this mesh file does not exist"),
        ({"mesh": 2048}, "limit"),
        ({"alpha_range": (1, 2)}, "hold every alpha"),
        ({"conditions": [{"mahc": 0.7}]}, 'Did you mean "mach"'),
        ({"conditions": [{"weight": 0}]}, "weight is above zero"),
        ({"airfoil": None}, 'needs the key "airfoil"'),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        EulerAirfoil(**SMALL | settings)


@pytest.mark.long
def test_the_drag_study_cuts_drag_within_its_constraints_and_writes_its_files(tmp_path):
    small = ("simulation.mesh=64", "simulation.shape_variables=4", "search.method=sqp", "search.budget=15")
    small += ("fidelities.coarse.mesh=64", "fidelities.coarse.cost=1")  # a second mesh would be compiled too
    result = study("transonic_drag", tmp_path, *small, "cluster.backend=serial", "cluster.workers=1").run()
    assert result.success and result.best.responses["cd"] < 0.9 * result.baseline.responses["cd"]

    shape, picture, field, surface = result.outputs
    outline = load_airfoil(shape).points
    assert np.ptp(outline[:, 0]) == pytest.approx(1, abs=0.01)
    assert imread(picture).std() > 0.1
    grid = meshio.read(field)
    assert grid.point_data["mach"].max() > 1 and grid.point_data["mach"][-1] == pytest.approx(0.85, abs=0.01)
    x, y, cp = np.loadtxt(surface, delimiter=",", skiprows=1).T
    force = (np.trapezoid(cp, x) * 1j - np.trapezoid(cp, y)) * np.exp(
        -1j * np.radians(result.best.variables["alpha"])
    )
    assert (force.real, force.imag) == pytest.approx(
        (result.best.responses["cd"], result.best.responses["cl"])
    )


@pytest.mark.parametrize("name", ["rae2822_area", "rae2822_area_lift"])
def test_the_rae_studies_start_from_the_real_section(name, tmp_path):
    airfoil = data_file("airfoils/rae2822.dat")
    expected = EulerAirfoil(airfoil).identity()["airfoil"]
    assert study(name, tmp_path).problem.simulation.identity()["airfoil"] == expected


def test_no_design_of_the_adodg_study_is_thinner_than_the_start(tmp_path):
    problem = study("adodg_case1", tmp_path).problem
    variables, outline = problem.formulation.variables, problem.simulation._airfoil.geometry.outline
    assert all(variable.min == 0 for variable in variables)
    for vector in np.diag([variable.max for variable in variables]):
        assert (np.abs(outline.points(vector)[:, 1]) >= np.abs(outline.start[:, 1]) - 1e-15).all()


def command(*arguments):
    line = [
        sys.executable,
        "-c",
        "from globalopt.cli import main; main()",
        "airfoil",
        "naca0012",
        "--solver",
        "euler",
    ]
    return subprocess.run([*line, *map(str, arguments)], capture_output=True, text=True)


@pytest.mark.long
def test_the_airfoil_command_takes_the_shape_from_the_mesh(tmp_path):
    path = write_mesh(tmp_path / "wing.msh", MESH)
    printed = json.loads(command("--mesh", path, "--mach", 0.8, "--json").stdout)
    assert printed["converged"] and printed["cl"] == pytest.approx(
        EulerAirfoil(**SMALL).evaluate({}).responses["cl"]
    )
    path.write_text(path.read_text()[:5000])
    refused = command("--mesh", path)
    assert refused.returncode == 2 and "cut off" in refused.stderr and "Traceback" not in refused.stderr


def test_jax_loads_at_first_use_and_keeps_to_its_share_of_the_cores():
    script = """
import pathlib, sys
from globalopt.solvers import EulerAirfoil
simulation = EulerAirfoil("naca0012", mesh=32)
assert "jax" not in sys.modules
simulation.model
print(sum("XLAEigen" in name.read_text() for name in pathlib.Path("/proc/self/task").glob("*/comm")))
"""
    environment = {name: value for name, value in os.environ.items() if name != "NPROC"} | {
        "OMP_NUM_THREADS": "1"
    }
    threads = subprocess.check_output([sys.executable, "-c", script], env=environment)
    assert int(threads) == (1 if sys.platform == "linux" else 0)


def test_a_large_mesh_file_starts_on_a_generated_mesh_of_the_same_shape(tmp_path):
    path = write_mesh(tmp_path / "wing.su2", generate_mesh(load_airfoil("naca2412"), 272, 30).mesh)
    model, shape = EulerAirfoil(mesh=path, shape_variables=4).model, np.array([0.02, 0, 0, -0.01])
    fine, coarse = (each.airfoil for each in (model, model.coarser))
    assert len(coarse.mesh.points) < len(fine.mesh.points) / 4 and model.coarser.coarser is None
    assert np.abs(coarse.mesh.points).max() == pytest.approx(30, rel=0.1)
    tops = [each.geometry.points(shape)[each.mesh.wall[:, 0], 1].max() for each in (fine, coarse)]
    assert tops[0] == pytest.approx(tops[1], abs=1e-4)
