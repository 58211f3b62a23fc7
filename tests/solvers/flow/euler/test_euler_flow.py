"""The solver against known flows, and its gradients against differences."""

from functools import partial

import numpy as np
import pytest

from globalopt import SimulationError
from globalopt.solvers import EulerAirfoil
from globalopt.solvers.flow.euler import stepping
from globalopt.solvers.flow.euler.fluxes import local_mach
from support.data import data_file
from support.derivatives import assert_is_derivative

SMALL = {"mesh": 64, "shape_variables": 4}
TRANSONIC = {"airfoil": "naca2412", "mach": 0.8, "alpha": 1.0, **SMALL}


def test_forces_on_the_su2_mesh_match_su2():
    simulation = EulerAirfoil(
        mesh=data_file("meshes/mesh_NACA0012_inv.su2"), mach=0.8, alpha=1.25, tolerance=1e-6
    )
    responses = simulation.evaluate({}).responses
    assert responses["cl"] == pytest.approx(0.3285, rel=0.03)
    assert responses["cd"] == pytest.approx(0.02148, rel=0.06)


@pytest.mark.long
def test_subsonic_drag_vanishes_at_second_order_and_lift_is_right():
    coarse, fine = (
        EulerAirfoil("naca0012", mach=0.5, alpha=1.25, **SMALL | {"mesh": mesh}).evaluate({}).responses
        for mesh in (64, 128)
    )
    assert np.log2(coarse["cd"] / abs(fine["cd"])) > 1.9
    assert fine["cl"] == pytest.approx(0.180, rel=0.03)
    assert abs(fine["cm"]) < 0.003


@pytest.mark.parametrize(("name", "xfoil"), [("sd2030", 0.5625), ("fx38153", 0.8650)])
def test_a_very_thin_tail_lifts_as_in_xfoil(name, xfoil):
    simulation = EulerAirfoil(data_file(f"airfoils/{name}.dat"), mach=0.3, alpha=2, **SMALL | {"mesh": 128})
    prandtl_glauert = xfoil / np.sqrt(1 - 0.3**2)
    assert simulation.evaluate({}).responses["cl"] == pytest.approx(prandtl_glauert, rel=0.04)


def test_the_nose_behind_a_bow_shock_has_the_pitot_pressure_and_no_lift():
    solution = EulerAirfoil("naca0030", mach=1.5, **SMALL | {"mesh": 128}).evaluate({})
    # Rayleigh's formula; without the shock's loss it would be 3.671. Cells are large where this shock stands.
    assert 1.4 * solution.state[0][:128, 3].max() == pytest.approx(3.413, rel=0.05)
    assert abs(solution.responses["cl"]) < 1e-8


@pytest.mark.long
def test_roes_scheme_agrees_with_the_central_one():
    central, upwind = (
        EulerAirfoil(**TRANSONIC, scheme=name).evaluate({}).responses for name in ("jst", "roe")
    )
    assert upwind != central and upwind == pytest.approx(central, rel=0.2)


def test_adjoint_gradients_match_differences_across_a_shock():
    simulation = EulerAirfoil(**TRANSONIC, alpha_range=(0, 2), tolerance=1e-12)
    design = {"upper_1": 0.01, "upper_2": -0.01, "lower_1": 0.005, "lower_2": 0.0, "alpha": 1.0}
    solution = simulation.evaluate(design)
    assert local_mach(solution.state[0]).max() > 1.3
    gradients = simulation.differentiate(design, simulation.responses, solution.state)

    def responses(name, step):
        return [*simulation.evaluate(design | {name: design[name] + step}).responses.values()]

    for name in design:
        slopes = [gradients[response][name] for response in simulation.responses]
        assert_is_derivative(slopes, partial(responses, name), 1e-4 if name == "alpha" else 2e-6, 1e-12, 1e-5)


def test_the_explicit_scheme_reaches_the_same_flow():
    explicit = EulerAirfoil(**TRANSONIC, stepping="explicit", tolerance=1e-7).evaluate({}).responses
    assert explicit == pytest.approx(EulerAirfoil(**TRANSONIC).evaluate({}).responses, rel=1e-4)


def test_a_warm_start_takes_fewer_steps_to_the_same_flow():
    cold, warm = (EulerAirfoil(**TRANSONIC, alpha_range=(-3, 3)) for _ in range(2))
    warm.evaluate({}), warm.evaluate({"upper_1": 0.05, "alpha": -3})
    expected, found = (each.evaluate({"upper_1": 0.001}).state for each in (cold, warm))
    assert warm.model.steps <= cold.model.steps / 2
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_fine_mesh_starts_from_a_coarser_one_and_reaches_the_same_flow(monkeypatch):
    direct, sequenced = (EulerAirfoil(**TRANSONIC | {"mesh": 128}) for _ in range(2))
    expected = direct.evaluate({"upper_1": 0.01}).state
    monkeypatch.setattr("globalopt.solvers.flow.euler.model._SEQUENCING_WALL_NODES", 64)
    np.testing.assert_allclose(sequenced.evaluate({"upper_1": 0.01}).state, expected, atol=1e-7)
    assert sequenced.model.steps < direct.model.steps


def test_short_steps_take_over_when_long_ones_fail(monkeypatch):
    expected = EulerAirfoil(**TRANSONIC).evaluate({}).responses
    monkeypatch.setattr(stepping, "LONG_STEPS", stepping.LONG_STEPS._replace(steps=2))
    assert EulerAirfoil(**TRANSONIC).evaluate({}).responses == pytest.approx(expected, rel=1e-7)


def test_a_solve_that_does_not_converge_fails_with_its_reason(monkeypatch):
    for name in ("LONG_STEPS", "SHORT_STEPS"):
        monkeypatch.setattr(stepping, name, getattr(stepping, name)._replace(steps=3))
    with pytest.raises(SimulationError, match=r"Mach 0\.8 did not converge in 6 steps"):
        EulerAirfoil(**TRANSONIC).evaluate({})


def test_random_designs_converge_from_cold():
    simulation = EulerAirfoil("naca2410", mach=0.85, shape_range=0.8, alpha_range=(-1.5, 1.5), **SMALL)
    random = np.random.default_rng(0)
    for _ in range(6):
        simulation._solved[0].clear()
        design = {
            variable.name: random.uniform(variable.min, variable.max) for variable in simulation.variables
        }
        assert 0 < simulation.evaluate(design).responses["cd"] < 0.25
