"""What holds for the derivatives of every state model. The Euler model's turn is in benchmarks/one_shot.py."""

from functools import cache

import numpy as np
import pytest

from globalopt.solvers import InverseDiffusion, Nozzle, PotentialAirfoil, StateSimulation
from globalopt.solvers.adjoint import Linearization
from support.derivatives import assert_is_derivative
from support.state_models import Convection, Rod

# The loosest of the models' tolerances, on the state and on an iterated linear solve.
TOLERANCE, LINEAR_TOLERANCE = 1e-12, 1e-10
STEP = 3e-5  # as a share of each variable's range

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
    simulation, responses = MODELS[model]()
    problem = simulation._state_problem()
    vector = problem.vector({})
    state = problem.solve(vector, None)
    direction = np.random.default_rng(0).normal(size=len(vector))
    direction *= [each.max - each.min for each in simulation.variables]

    @cache
    def at(step):
        moved = vector + step * direction
        return Linearization(problem.model, problem.solve(moved, state), moved, responses)

    def values(step):
        return at(0).selection.of(problem.solution(at(step).design, at(step).state).responses)

    adjoint = at(0).adjoint()
    sizes = np.linalg.norm(adjoint, axis=1)
    assert (np.linalg.norm(at(0).direct() - adjoint, axis=1) < LINEAR_TOLERANCE * sizes).all()
    assert_is_derivative(adjoint @ direction, values, STEP, TOLERANCE * np.maximum(np.abs(values(0)), 1))
    products = [at(0).hessian_products(weights, direction[None])[0] for weights in np.eye(len(adjoint))]
    assert_is_derivative(products, lambda step: at(step).adjoint(), STEP, LINEAR_TOLERANCE * sizes[:, None])
