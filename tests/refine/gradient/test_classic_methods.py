"""What sets each of the classic methods apart."""

import numpy as np
import pytest

import globalopt
from globalopt.errors import InputError
from globalopt.simulation.base import Simulation, Solution
from support.refining import refine

ROOT = np.random.default_rng(0).normal(size=(6, 6)) * np.geomspace(1, 10, 6)
HESSIAN = ROOT @ ROOT.T + np.eye(6)
CENTRE = np.linspace(0.45, 0.55, 6)


def iterations_on_a_quadratic(method):
    def quadratic(x):
        return (x - CENTRE) @ HESSIAN @ (x - CENTRE)

    refiner, _ = refine(method, quadratic, [0.5] * 6, lambda x: 2 * HESSIAN @ (x - CENTRE), budget=2000)
    values = [outcome.objective for outcome in refiner.path]
    return next(i for i, value in enumerate(values) if value < 1e-9 * values[0])


@pytest.mark.parametrize(
    ("method", "most"),
    [("newton", 1), ("newton-gmres", 5), ("fletcher-reeves", 14), ("polak-ribiere", 14), ("powell", 5)],
)
def test_needs_few_iterations_on_a_quadratic(method, most):
    assert iterations_on_a_quadratic(method) <= most


def test_steepest_descent_moves_along_the_gradient():
    refiner, _ = refine(
        "steepest-descent", lambda x: (x - CENTRE) @ HESSIAN @ (x - CENTRE), [0.5] * 6, budget=60
    )
    assert len(refiner.path) > 4
    for before, after in zip(refiner.path, refiner.path[1:], strict=False):
        step, downhill = after.x - before.x, HESSIAN @ (CENTRE - before.x)
        assert step @ downhill == pytest.approx(np.linalg.norm(step) * np.linalg.norm(downhill))


def test_mma_sizes_svanbergs_cantilever_in_few_steps():
    loads = np.array([61, 37, 19, 7, 1])
    limit = {"type": "ineq", "fun": lambda x: 1 - loads @ x**-3.0, "jac": lambda x: 3 * loads * x**-4.0}
    result = globalopt.minimize(
        lambda x: (0.0624 * x.sum(), np.full(5, 0.0624)),
        [(1, 10)] * 5,
        x0=[5] * 5,
        jac=True,
        constraints=limit,
        method="mma",
        budget=15,
    )
    assert result.fun == pytest.approx(0.0624 * np.sum(loads**0.25) ** (4 / 3), rel=1e-5)


class Fit(Simulation):
    """A curve through 20 points from 8 coefficients, all 0.3 where the misfit is `offset` alone."""

    TIMES = np.linspace(0, 1, 20)
    MODES = np.cos(np.pi * np.outer(TIMES, np.arange(8)))

    def __init__(self, exact, offset=0.0):
        self.has_gradients, self.offset = exact, offset

    def evaluate(self, design):
        x = np.array(list(design.values()))
        curve = np.exp(0.5 * self.MODES @ (x - 0.3))
        responses = {"misfit": np.append(curve - 1, self.offset), "size": x @ x}
        slopes = np.vstack([0.5 * curve[:, None] * self.MODES, np.zeros(8)])
        return Solution(responses, {"misfit": slopes, "size": 2 * x} if self.has_gradients else None)


def fit(method, simulation, **constraints):
    variables = [globalopt.Variable(f"a{i}", -1, 1, start=0.1 * i - 0.2) for i in range(8)]
    limits = [globalopt.Constraint(name, max=limit) for name, limit in constraints.items()]
    problem = globalopt.Problem(simulation, variables, least_squares="misfit", constraints=limits)
    return globalopt.Study(problem, method=method, budget=400).run()


def cost(result, target):
    return next(i for i, each in enumerate(result.evaluations, 1) if each.objective < target)


def test_gauss_newton_converges_quadratically_on_a_reachable_target():
    assert cost(fit("gauss-newton", Fit(True)), 1e-20) <= 8


@pytest.mark.parametrize("offset", [0.0, 0.5])
@pytest.mark.parametrize("method", ["gauss-newton", "gmres"])
def test_residuals_save_simulations_without_gradients(method, offset):
    result, target = fit(method, Fit(False, offset)), offset**2 + 1e-10
    assert result.optima[0].converged
    assert cost(result, target) < 0.7 * cost(fit("bfgs", Fit(False, offset)), target)


@pytest.mark.parametrize("method", ["gauss-newton", "gmres"])
def test_least_squares_methods_keep_a_constraint(method):
    result = fit(method, Fit(True), size=0.3)
    assert result.best.objective == pytest.approx(fit("sqp", Fit(True), size=0.3).best.objective, rel=1e-5)
    assert result.optima[0].multipliers["size"] < 0


@pytest.mark.parametrize("method", ["gauss-newton", "gmres", "pso+gauss-newton"])
def test_least_squares_methods_refuse_another_objective_before_any_simulation(method):
    simulated = []
    with pytest.raises(InputError, match="needs residuals"):
        globalopt.minimize(lambda x: simulated.append(x) or x[0], [(0, 1)], method=method)
    assert not simulated
