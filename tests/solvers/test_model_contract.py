"""What holds for the derivatives of every state model. The Euler model's turn is in benchmarks/one_shot.py."""

import pytest

from globalopt.solvers import InverseDiffusion, Nozzle, PotentialAirfoil, StateSimulation
from support.derivatives import disagreements
from support.state_models import Convection, Rod

MODELS = {
    "rod": lambda: (StateSimulation(Rod()), ["mismatch", "misfit", "heat", "power"]),
    "convection": lambda: (StateSimulation(Convection()), ["energy", "outflow"]),
    "nozzle": lambda: (Nozzle(shape_variables=14), ["velocity_mismatch", "velocity_misfit[3]"]),
    "diffusion": lambda: (InverseDiffusion(mesh=100).meshed_for({}), ["mismatch", "area"]),
    "potential": lambda: (
        PotentialAirfoil("naca2410", target="naca2412", shape="naca", mach=0.6, alpha=1, mesh="coarse"),
        ["pressure_mismatch", "cl", "cm", "area"],
    ),
}


@pytest.mark.parametrize("model", MODELS)
def test_every_way_to_a_derivative_gives_the_same(model):
    found = disagreements(*MODELS[model]())
    assert found["direct"] < 1e-10
    assert found["differences"] < 1e-5
    assert found["hessian"] < 1e-5
