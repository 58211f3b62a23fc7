"""What holds for every state model, through the one interface."""

import pickle
from functools import cache

import numpy as np
import pytest

from globalopt.solvers import (
    CoupledModel,
    EulerAirfoil,
    InverseDiffusion,
    Nozzle,
    PotentialAirfoil,
    StateSimulation,
)
from globalopt.solvers.cases.beam import Beam
from globalopt.solvers.cases.cylinder import Cylinder
from globalopt.solvers.cases.riblets import riblets
from globalopt.solvers.jax_setup import jnp
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import outputs_of, parameters_of, residual_of, solve_state
from globalopt.solvers.numerics.sparse import factorizations
from support.derivatives import assert_is_derivative
from support.state_models import Convection, Rod

# The loosest of the models' tolerances, on the state and on an iterated linear solve.
TOLERANCE, LINEAR_TOLERANCE = 1e-12, 1e-10
STEP = 3e-5  # as a share of each variable's range


def rod_and_stream(design, exchanged):
    """The stream's outflow cools the rod, whose misfit feeds the stream."""
    inflow = 1 + 0.1 * exchanged["misfit"].mean()
    return design - exchanged["outflow"], jnp.stack([inflow, 2 + design[0]])


def coupled():
    exchange = {"misfit": np.zeros(6), "outflow": 0.0}
    return StateSimulation(CoupledModel(Rod(), Convection(), exchange, rod_and_stream, Rod.variables))


MODELS = {
    "rod": lambda: (StateSimulation(Rod()), ["mismatch", "misfit", "heat", "power"]),
    "convection": lambda: (StateSimulation(Convection()), ["energy", "outflow"]),
    "coupled": lambda: (coupled(), ["mismatch", "energy", "outflow"]),
    "nozzle": lambda: (Nozzle(shape_variables=14), ["velocity_mismatch", "velocity_misfit[3]"]),
    "diffusion": lambda: (InverseDiffusion(mesh=100).meshed_for({}), ["mismatch", "area"]),
    "riblets": lambda: (StateSimulation(riblets(mesh=3)), ["drag_ratio", "depth"]),
    "beam": lambda: (StateSimulation(Beam(load="torsion", mesh=[3, 1, 1])), ["mismatch", "angles"]),
    "cylinder": lambda: (StateSimulation(Cylinder(radii=22)), ["pressure_mismatch"]),
    "potential": lambda: (
        PotentialAirfoil("naca2410", target="naca2412", shape="naca", mach=0.6, alpha=1, mesh="coarse"),
        ["pressure_mismatch", "cl", "cm", "area"],
    ),
    "euler": lambda: (
        EulerAirfoil("naca2412", mach=0.8, mesh=64, shape_variables=4, alpha_range=(-1, 1), tolerance=1e-12),
        ["cd", "cl", "cm", "area"],
    ),
    "fixed lift": lambda: (
        EulerAirfoil("naca2412", mach=0.8, mesh=64, shape_variables=4, cl=0.5, tolerance=1e-12),
        ["cd", "alpha", "cm", "area"],
    ),
}
LONG = ("fixed lift", "riblets", "beam", "cylinder", "coupled")


@pytest.fixture(
    scope="module",
    params=[pytest.param(name, marks=[pytest.mark.long] * (name in LONG)) for name in MODELS],
)
def solved(request):
    simulation, responses = MODELS[request.param]()
    vector = simulation.vector({})
    return simulation, responses, vector, solve_state(simulation.model, vector)


def test_a_solve_zeroes_the_residual_and_gives_the_simulations_responses(solved):
    simulation, _, vector, state = solved
    model, parameters = simulation.model, parameters_of(simulation.model, vector)
    step = model.factorize(state, parameters).solve(np.asarray(residual_of(model, state, parameters)))
    assert np.abs(step).max() < 1e3 * TOLERANCE * np.abs(state).max()
    outputs, copied = outputs_of(model, state, parameters), pickle.loads(pickle.dumps(simulation))
    for name, value in copied.evaluate({}).responses.items():
        assert value == pytest.approx(np.asarray(outputs[name]), abs=1e3 * TOLERANCE)


def test_a_solved_state_as_the_start_costs_at_most_one_factorization_a_part(solved):
    simulation, _, vector, state = solved
    before = factorizations()
    assert solve_state(simulation.model, vector, state) == pytest.approx(state, abs=1e3 * TOLERANCE)
    assert factorizations() - before <= (2 if isinstance(simulation.model, CoupledModel) else 1)


def test_the_factors_solve_with_the_jacobian_and_its_transpose(solved):
    simulation, _, vector, state = solved
    model, parameters = simulation.model, parameters_of(simulation.model, vector)
    matrix, factors = model.jacobian(state, parameters), model.factorize(state, parameters)
    right = np.random.default_rng(0).normal(size=(len(state), 2))
    for trans, each in (("N", matrix), ("T", matrix.T)):
        remainder = each @ factors.solve(right, trans) - right
        assert np.linalg.norm(remainder) < 10 * LINEAR_TOLERANCE * np.linalg.norm(right)


def test_every_way_to_a_derivative_gives_the_same(solved):
    simulation, responses, vector, state = solved
    model = simulation.model
    direction = np.random.default_rng(0).normal(size=len(vector))
    ranges = [each.max - each.min for each in simulation.variables]
    direction *= np.pad(ranges, (0, len(vector) - len(ranges)), constant_values=1)

    @cache
    def at(step):
        moved = vector + step * direction
        return Linearization(model, solve_state(model, moved, state), moved, responses)

    def values(step):
        return at(0).selection.of(outputs_of(model, at(step).state, at(step).parameters))

    adjoint = at(0).adjoint()
    sizes = np.linalg.norm(adjoint, axis=1)
    assert (np.linalg.norm(at(0).direct() - adjoint, axis=1) < LINEAR_TOLERANCE * sizes).all()
    assert_is_derivative(adjoint @ direction, values, STEP, TOLERANCE * np.maximum(np.abs(values(0)), 1))
    products = [at(0).hessian_products(weights, direction[None])[0] for weights in np.eye(len(adjoint))]
    assert_is_derivative(products, lambda step: at(step).adjoint(), STEP, LINEAR_TOLERANCE * sizes[:, None])
