import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from globalopt.errors import InputError
from globalopt.solvers import PotentialAirfoil
from globalopt.solvers.command import airfoil
from globalopt.solvers.flow.potential.simulation import from_section
from globalopt.solvers.geometry.files import load_airfoil, write_selig
from globalopt.solvers.geometry.pressure import read_pressure
from globalopt.tables.section import Section

FLOW = {"mesh": "coarse", "mach": 0.5, "alpha": 1}


def test_loading_a_simulation_does_not_import_jax():
    script = (
        "import sys, globalopt.solvers as s; s.PotentialAirfoil('naca0012'); sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_copy_on_another_worker_gives_the_same_gradient_with_or_without_the_state():
    simulation, design = PotentialAirfoil("naca2412", **FLOW), {"upper_2": 0.01}
    state = simulation.evaluate(design).state
    copy = pickle.loads(pickle.dumps(simulation))
    assert copy.differentiate(design, ["cl"], None) == simulation.differentiate(design, ["cl"], state)


def test_the_written_shape_and_pressure_are_those_of_the_design(tmp_path):
    simulation, design = PotentialAirfoil("naca2412", **FLOW), {"upper_3": 0.03, "lower_5": -0.02}
    shape, pressure = simulation.write_outputs(design, None, tmp_path)
    again = PotentialAirfoil(shape, **FLOW).evaluate({}).responses
    for name in ("cl", "cm", "peak_mach", "area", "thickness"):
        assert again[name] == pytest.approx(simulation.evaluate(design).responses[name], rel=3e-3)

    for target, near in (({"target_pressure": pressure}, 1e-10), ({"target": shape}, 1e-5)):
        inverse = PotentialAirfoil("naca2412", **FLOW, **target)
        assert inverse.evaluate(design).responses["pressure_mismatch"] < near
        assert inverse.evaluate({}).responses["pressure_mismatch"] > 5e-4


@pytest.mark.parametrize(
    ("text", "cause"), [("1 0.2\n0.5 oops\n", "line 2"), ("0 1\n1 0.2\n" * 4, "x running")]
)
def test_a_faulty_pressure_file_is_refused(tmp_path, text, cause):
    (tmp_path / "cp.csv").write_text(text)
    with pytest.raises(InputError, match=f"cp.csv: .*{cause}"):
        read_pressure(tmp_path / "cp.csv")


def test_identity_follows_the_points_of_a_file_and_not_its_name(tmp_path):
    def identity(name, section):
        write_selig(tmp_path / name, name, load_airfoil(section).outline)
        return json.dumps(
            from_section(Section(tmp_path / "s.toml", "simulation", {"airfoil": name})).identity()
        )

    assert identity("a.dat", "naca2412") == identity("b.dat", "naca2412") != identity("a.dat", "naca2413")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"mahc": 0.5}, 'Did you mean "mach"'),
        ({"mach": 1.2}, "mach = 1.2"),
        ({"mesh": "corse"}, 'Did you mean "coarse"'),
        ({"mesh": 10**6}, "nodes on the wall"),
        ({"airfoil": 2412}, "naca2412"),
        ({"target": "naca0012", "target_pressure": "cp.csv"}, "not both"),
    ],
)
def test_bad_settings_are_refused_with_their_place(settings, cause):
    with pytest.raises(InputError, match=rf"study.toml: \[simulation\] .*{cause}"):
        from_section(Section(Path("study.toml"), "simulation", {"airfoil": "naca0012", **settings}))


def command(*arguments):
    app = typer.Typer()
    app.command()(airfoil)
    return CliRunner().invoke(app, [*arguments, "--mesh", "128"], catch_exceptions=False)


def test_the_command_prints_the_coefficients():
    expected = PotentialAirfoil("naca2412", **FLOW).evaluate({}).responses
    arguments = ("naca2412", "--mach", "0.5", "--alpha", "1")
    assert json.loads(command(*arguments, "--json").stdout) == {**expected, "converged": True}
    assert f"{expected['cl']:.5f}" in command(*arguments).stdout


def test_the_command_exits_with_1_and_no_numbers_when_the_flow_fails():
    result = command("naca0012", "--mach", "0.5", "--alpha", "12", "--json")
    printed = json.loads(result.stdout)
    assert (result.exit_code, printed["converged"], printed["cl"]) == (1, False, None)


def test_the_command_suggests_a_solver():
    with pytest.raises(InputError, match='Did you mean "potential"'):
        command("naca0012", "--solver", "potental")
