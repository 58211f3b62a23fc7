import numpy as np
import pytest

from globalopt import InputError, SimulationError
from globalopt.solvers import PotentialAirfoil, StateSimulation
from globalopt.solvers.cases.aeroelastic import AeroelasticAirfoil
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import solve_state
from support.bundled import bundled

long = pytest.mark.long
FLOW = {"airfoil": "naca0012", "mach": 0.72, "alpha": 1.0, "mesh": "coarse", "shape_variables": 8}


@pytest.fixture(scope="module")
def wing():
    return bundled("aeroelastic_airfoil").problem.simulation


@pytest.fixture(scope="module")
def loaded(wing):
    return wing.evaluate({})


@long
def test_a_thin_section_diverges_at_the_pressure_of_thin_airfoil_theory():
    thin = StateSimulation(AeroelasticAirfoil(**FLOW | {"airfoil": "naca0002", "mach": 0, "alpha": 0.1}))
    critical = 2 * np.pi * (0.4 - 0.25)  # the stiffness that diverges at a pressure of 1

    def lift(share):
        return thin.evaluate({"pitch_stiffness": critical / share}).responses["cl"]

    assert lift(0.5) / lift(1e-9) == pytest.approx(1 / (1 - 0.5), rel=0.03)
    assert lift(0.95) > 10 * lift(1e-9)
    with pytest.raises(SimulationError, match="diverges"):
        lift(1.05)


@long
def test_a_stiff_spring_gives_the_rigid_solvers_flow(wing):
    stiff, rigid = wing.evaluate({"pitch_stiffness": 1e12}), PotentialAirfoil(**FLOW).evaluate({})
    for name, value in rigid.responses.items():
        assert stiff.responses[name] == pytest.approx(value, abs=1e-9)


@long
def test_the_springs_take_the_work_of_the_walls_pressure(loaded):
    shape, pressure, _ = loaded.pictures
    wall = np.asarray(shape.x) + 1j * np.asarray(shape.y)
    forces = 1j * np.diff(wall) * np.asarray(pressure.y)
    arms = (wall[1:] + wall[:-1]) / 2 - (0.4 + 1j * loaded.responses["plunge"])
    # The springs take the lift from the circulation, which differs a little from the sum of the pressures.
    assert 10 * loaded.responses["plunge"] == pytest.approx(forces.sum().imag, rel=0.02)
    assert 4 * np.radians(loaded.responses["pitch"]) == pytest.approx(-np.vdot(arms, forces).imag, rel=0.02)


@long
def test_adjoint_direct_and_differences_agree_and_the_rigid_gradient_does_not(wing, loaded):
    vector = wing.vector({})
    linear = Linearization(wing.model, loaded.state, vector, ["cd", "cl", "pitch"])
    adjoint, chosen = linear.adjoint(), [1, 6, 8]
    sizes = np.linalg.norm(adjoint, axis=1, keepdims=True)
    assert (np.abs(linear.direct() - adjoint) < 1e-9 * sizes).all()
    differences = linear.differences(1e-6 * np.isin(np.arange(9), chosen))
    assert (np.abs(differences - adjoint)[:, chosen] < 1e-4 * sizes).all()

    rigid = StateSimulation(
        AeroelasticAirfoil(**FLOW | {"alpha": loaded.responses["alpha"]}, dynamic_pressure=0)
    )
    (held,) = Linearization(rigid.model, solve_state(rigid.model, vector), vector, ["cl"]).adjoint()
    assert np.linalg.norm(held - adjoint[1]) > 0.1 * sizes[1]


@pytest.mark.parametrize(
    "keys", [{"pivot": 2}, {"flow": "rans"}, {"dynamic_pressure": -1}, {"mesh": 3}, {"airfoil": "wing.dat"}]
)
def test_a_wrong_setting_is_named(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        AeroelasticAirfoil(**keys)
