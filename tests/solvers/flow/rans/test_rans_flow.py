"""The solver against known flows on small meshes, and its gradients against differences.

benchmarks/rans_accuracy.py has the same cases on finer meshes, with the tolerances that those allow.
"""

from functools import partial

import numpy as np
import pytest

from globalopt import SimulationError
from globalopt.solvers import RansAirfoil
from globalopt.solvers.flow.rans import stepping
from support.data import data_file
from support.derivatives import assert_is_derivative
from support.viscous_cases import shock_position, write_sharp_naca0012

TRANSONIC = {
    "airfoil": "naca2412",
    "mach": 0.72,
    "alpha": 1.0,
    "reynolds": 6e6,
    "mesh": "tiny",
    "shape_variables": 4,
}


@pytest.fixture(scope="module")
def naca0012(tmp_path_factory):
    return write_sharp_naca0012(tmp_path_factory.mktemp("airfoil"))


@pytest.mark.parametrize(
    ("mesh", "in_drag", "in_lift"),
    [("coarse", 0.08, 0.05), pytest.param("fine", 0.04, 0.02, marks=pytest.mark.long)],
)
def test_turbulent_drag_and_lift_of_the_naca_0012(naca0012, mesh, in_drag, in_lift):
    wing = RansAirfoil(naca0012, mach=0.15, reynolds=6e6, alpha_range=(0, 10), mesh=mesh, tolerance=1e-6)
    level, lifting = (wing.evaluate({"alpha": alpha}).responses for alpha in (0, 10))
    assert level["cd"] == pytest.approx(0.00819, rel=in_drag) and abs(level["cl"]) < 1e-4
    assert level["cd"] == pytest.approx(level["cd_friction"] + level["cd_pressure"])
    assert lifting["cl"] == pytest.approx(1.091, rel=in_lift)
    assert level["separation_upper"] == level["separation_lower"] == 1 and 0.3 < level["y_plus"] < 3


@pytest.mark.long
def test_the_shock_on_the_rae_2822_stands_where_it_was_measured():
    wing = RansAirfoil(
        data_file("airfoils/rae2822.dat"), mach=0.73, reynolds=6.5e6, cl=0.803, mesh="coarse", tolerance=1e-5
    )
    pressure = next(picture for picture in wing.evaluate({}).pictures if picture.title == "Pressure")
    nose = np.argmin(pressure.x)
    assert shock_position(pressure.x[nose::-1], pressure.y[nose::-1], 0.73) == pytest.approx(0.594, abs=0.05)


@pytest.mark.long
@pytest.mark.parametrize(
    "farfield", [20, 100]
)  # a scheme that makes kinetic energy has a vortex behind the first
def test_laminar_drag_and_separation_of_the_naca_0012(naca0012, farfield):
    flow = {"mach": 0.5, "reynolds": 5000, "turbulence": "laminar", "farfield": farfield}
    wing = RansAirfoil(naca0012, **flow, mesh="coarse", tolerance=1e-6)
    responses = wing.evaluate({}).responses
    assert responses["cd"] == pytest.approx(0.0556, rel=0.04)
    assert responses["cd_friction"] == pytest.approx(0.0328, rel=0.02)
    assert responses["separation_upper"] == pytest.approx(0.808, abs=0.06)
    assert responses["separation_lower"] == pytest.approx(responses["separation_upper"], abs=0.005)


@pytest.mark.long
def test_adjoint_gradients_match_differences_with_the_turbulence_model():
    wing, forces = (
        RansAirfoil(**TRANSONIC, alpha_range=(0, 2), tolerance=1e-12),
        ("cd", "cd_friction", "cl", "cm"),
    )
    design = {"upper_1": 0.01, "upper_2": -0.01, "lower_1": 0.005, "lower_2": 0.0, "alpha": 1.0}
    gradients = wing.differentiate(design, forces, wing.evaluate(design).state)
    sizes = np.array([np.linalg.norm([*gradients[force].values()]) for force in forces])

    def responses(name, step):
        found = wing.evaluate(design | {name: design[name] + step}).responses
        return [found[force] for force in forces] / sizes

    for name in ("upper_2", "lower_1", "alpha"):
        slopes = [gradients[force][name] for force in forces] / sizes
        assert_is_derivative(slopes, partial(responses, name), 2e-4 if name == "alpha" else 5e-6, 2e-11, 1e-4)


def test_a_warm_start_takes_fewer_steps_to_the_same_flow():
    cold, warm = (RansAirfoil(**TRANSONIC) for _ in range(2))
    warm.evaluate({})
    expected, found = (each.evaluate({"upper_1": 0.001}).state for each in (cold, warm))
    assert warm.model.steps <= cold.model.steps / 2
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_short_steps_take_over_and_then_a_failure_gives_its_reason(monkeypatch):
    expected = RansAirfoil(**TRANSONIC).evaluate({}).responses
    monkeypatch.setattr(stepping, "LONG_STEPS", stepping.LONG_STEPS._replace(steps=2))
    assert RansAirfoil(**TRANSONIC).evaluate({}).responses == pytest.approx(expected, rel=1e-6)
    monkeypatch.setattr(stepping, "SHORT_STEPS", stepping.SHORT_STEPS._replace(steps=3))
    with pytest.raises(SimulationError, match=r"Mach 0\.72 did not converge in 5 steps.*largest near.*stall"):
        RansAirfoil(**TRANSONIC).evaluate({})


def test_random_designs_converge_from_cold():
    wing, random = RansAirfoil(**TRANSONIC, alpha_range=(-1, 1), tolerance=1e-8), np.random.default_rng(0)
    for _ in range(3):
        wing._solved[0].clear()
        design = {variable.name: random.uniform(variable.min, variable.max) for variable in wing.variables}
        assert 0.003 < wing.evaluate(design).responses["cd_friction"] < 0.008
