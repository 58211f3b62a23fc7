import json
import pickle

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from globalopt import InputError, SimulationError
from globalopt.solvers import EulerAirfoil
from globalopt.solvers.command import airfoil
from globalopt.solvers.geometry.measures import zero_lift_angle
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections

SMALL = {"airfoil": "naca2412", "mesh": 64, "shape_variables": 4}


@pytest.mark.parametrize(("mach", "cl"), [(0.8, 0.5), (0.3, 1.2), (0.6, 0), (1.5, -0.3)])
def test_the_angle_that_is_found_gives_the_lift(mach, cl):
    held = EulerAirfoil(**SMALL, mach=mach, cl=cl).evaluate({}).responses
    free = EulerAirfoil(**SMALL, mach=mach, alpha=held["alpha"]).evaluate({}).responses
    assert held["cl"] == pytest.approx(cl, abs=1e-8)
    assert free == pytest.approx({name: held[name] for name in free}, abs=1e-7)


@pytest.mark.long
def test_conditions_at_a_lift_and_at_an_angle_mix_and_have_exact_gradients():
    conditions = [{"weight": 2}, {"mach": 0.7, "alpha": 1}, {"mach": 0.6, "cl": 0.8}]
    wing = EulerAirfoil(**SMALL, cl=0.5, conditions=conditions, alpha_range=(0, 2), tolerance=1e-12)
    solution, names = wing.evaluate({}), ["cd", "cl", "cm_3", "alpha_1", "alpha_3", "area"]
    assert [each.name for each in wing.variables[4:]] == ["alpha_2"]
    assert [solution.responses[name] for name in ("cl_1", "cl_3")] == pytest.approx([0.5, 0.8])
    gradients = pickle.loads(pickle.dumps(wing)).differentiate({}, names, solution.state)
    for variable, start in (("upper_1", 0), ("alpha_2", 1)):
        above, below = (wing.evaluate({variable: start + step}).responses for step in (1e-5, -1e-5))
        for name in names:
            difference = (above[name] - below[name]) / 2e-5
            assert gradients[name][variable] == pytest.approx(difference, rel=1e-5, abs=1e-6)


def test_a_lift_out_of_reach_fails_with_the_nearest():
    with pytest.raises(
        SimulationError, match=r"cl = 4 was not reached: the nearest was 1\.\d+, at 1\d\.\d+ degrees"
    ):
        EulerAirfoil(**SMALL, mach=0.3, cl=4).evaluate({})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"cl": 0.5, "alpha": 0}, "either alpha or cl"),
        ({"conditions": [{}, {"cl": 0.5, "alpha": 0}]}, "in condition 2"),
        ({"cl": 0.5, "alpha_range": (0, 1)}, "either alpha_range or cl"),
        ({"cl": float("nan")}, "cl = nan"),
    ],
)
def test_a_lift_and_an_angle_together_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        EulerAirfoil(**SMALL | settings)


def test_the_lift_is_in_the_identity_only_where_it_is_held():
    assert "'cl'" not in str(EulerAirfoil(**SMALL).identity())
    assert EulerAirfoil(**SMALL, cl=0).identity() != EulerAirfoil(**SMALL).identity()


@pytest.mark.long
def test_a_study_cuts_drag_at_its_lift_and_writes_its_files(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[simulation]\nsolver = "euler-airfoil"\nairfoil = "naca2412"\nmesh = 64\nshape_variables = 4\ncl = 0.5\n'
        '[objective]\nminimize = "cd"\n[search]\nmethod = "sqp"\nbudget = 4\n[cluster]\nbackend = "serial"\n'
    )
    result = build_study(read_sections(tmp_path / "study.toml", []), tmp_path / "results").run()
    best, start = result.best.responses, result.baseline.responses
    assert best["cd"] < 0.9 * start["cd"] and best["cl"] == pytest.approx(0.5)
    x, y, cp = np.loadtxt(result.outputs[-1], delimiter=",", skiprows=1).T
    force = (np.trapezoid(cp, x) * 1j - np.trapezoid(cp, y)) * np.exp(-1j * np.radians(best["alpha"]))
    assert force.imag == pytest.approx(0.5)


def test_the_airfoil_command_prints_the_angle_or_the_reason():
    (app := typer.Typer()).command()(airfoil)
    line = ["naca2412", "--solver", "euler", "--mesh", "64", "--mach", "0.3", "--json", "--cl"]
    reached, failed = (CliRunner().invoke(app, [*line, cl]) for cl in ("0", "4"))
    assert json.loads(reached.stdout)["alpha"] == pytest.approx(-2.1, abs=0.2)
    assert failed.exit_code == 1 and "was not reached" in json.loads(failed.stdout)["reason"]


def test_a_parabolic_camber_line_has_no_lift_at_minus_twice_its_height():
    x = (1 + np.cos(np.linspace(0, 2 * np.pi, 401))) / 2
    assert zero_lift_angle(np.column_stack([x, 0.08 * x * (1 - x)])) == pytest.approx(-0.04, rel=0.01)
