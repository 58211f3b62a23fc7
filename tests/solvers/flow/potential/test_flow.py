"""Each size of mesh is compiled anew, so these tests share as few as they can."""

import numpy as np
import pytest

from globalopt.errors import SimulationError
from globalopt.solvers import PotentialAirfoil
from globalopt.solvers.flow.potential.model import TOLERANCE
from support.data import data_file
from support.derivatives import assert_is_derivative
from support.karman_trefftz import write_karman_trefftz


def solve(airfoil, mesh="coarse", **settings):
    return PotentialAirfoil(airfoil, mesh=mesh, **settings).evaluate({}).responses


def test_lift_converges_to_the_exact_value_at_second_order(tmp_path):
    path = tmp_path / "airfoil.dat"
    exact = write_karman_trefftz(path, alpha=4)
    coarse, medium = (solve(path, mesh, alpha=4) for mesh in ("coarse", "medium"))
    assert medium["cl"] == pytest.approx(exact, rel=0.005)
    assert np.log2((coarse["cl"] - exact) / (medium["cl"] - exact)) == pytest.approx(2, abs=0.2)
    assert np.log2(coarse["cd"] / medium["cd"]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("name", "cl", "cm"),
    [
        ("e387", 0.6491, -0.0856),
        ("rae2822", 0.4928, -0.0781),
        # Very thin tails, for which XFOIL 6.99 had 360 panels and a trailing-edge density ratio of 1.
        ("sd2030", 0.5625, -0.0758),
        ("fx38153", 0.8650, -0.1539),
    ],
)
def test_the_default_mesh_agrees_with_xfoil(name, cl, cm):
    responses = PotentialAirfoil(data_file(f"airfoils/{name}.dat"), alpha=2).evaluate({}).responses
    assert (responses["cl"], responses["cm"]) == pytest.approx((cl, cm), rel=0.02)


def test_compressible_lift_agrees_with_vassberg_and_jameson():
    # Their section is 0.9% longer than its reference chord.
    assert solve("naca0012", "medium", mach=0.5, alpha=1.25)["cl"] * 1.0089 == pytest.approx(0.180, rel=0.01)


def test_a_blunt_trailing_edge_lifts_like_the_sharp_one():
    blunt = solve(data_file("airfoils/n0012.dat"), alpha=2)
    assert blunt["cl"] == pytest.approx(solve("naca0012", alpha=2)["cl"], rel=0.005)


def test_a_shock_converges_and_brings_wave_drag():
    responses = solve("naca0012", mach=0.8)
    assert responses["cl"] == pytest.approx(0, abs=1e-8)
    assert 1.15 < responses["peak_mach"] < 1.3
    assert responses["cd"] == pytest.approx(0.00834, rel=0.25)  # the Euler value


@pytest.mark.parametrize(("mach", "alpha"), [(0.95, 0), (0.5, 12)])
def test_a_flow_beyond_the_model_fails_instead_of_giving_a_number(mach, alpha):
    with pytest.raises(SimulationError, match="Euler solver"):
        solve("naca0012", mach=mach, alpha=alpha)


@pytest.mark.parametrize(
    ("shape", "mach"), [("cst", 0.5), ("hicks-henne", 0.0), ("spline", 0.5), ("cst", 0.7)]
)
def test_adjoint_gradients_match_central_differences(shape, mach):
    simulation = PotentialAirfoil("naca2412", mesh="coarse", shape=shape, mach=mach, alpha=1)
    random = np.random.default_rng(0)
    names, bounds = zip(*((variable.name, variable.max) for variable in simulation.variables), strict=True)
    point, direction = random.uniform(-0.1, 0.1, 12) * bounds, random.normal(size=12) * bounds

    def at(step):
        return dict(zip(names, point + step * direction, strict=True))

    gradients = simulation.differentiate(at(0), simulation.responses, simulation.evaluate(at(0)).state)
    slopes = [direction @ [gradients[name][each] for each in names] for name in simulation.responses]
    assert_is_derivative(
        slopes, lambda step: [*simulation.evaluate(at(step)).responses.values()], 5e-5, TOLERANCE, 1e-5
    )
