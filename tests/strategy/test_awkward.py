"""Problems that break other optimizers, on every method to which they apply."""

import zlib

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import globalopt
from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Task
from support.methods import ALL, GLOBAL, OPTIMIZERS, REFINERS, budget_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SQUARE = [(-1, 1)] * 2
FILLING = [*GLOBAL, "lhs", "sobol", "hammersley"]


def bowl(x):
    return (x[0] - 0.3) ** 2 + 2 * (x[1] + 0.2) ** 2 + (x[0] - 0.3) ** 4


def minimize(method, function, budget, bounds=SQUARE, **settings):
    return globalopt.minimize(function, bounds, method=method, budget=budget, seed=0, **settings)


@pytest.mark.parametrize("method", ALL)
def test_a_constant_objective_ends_normally(method):
    result = minimize(method, lambda _: 7.0, 25)
    assert result.success
    assert (result.fun, result.nfailed) == (7.0, 0)


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_constant_constraints_are_no_obstacle(method):
    limits = NonlinearConstraint(lambda _: [-1.0, 0.0, 2.0], [-np.inf, -np.inf, 2], [0, 0, 2])
    result = minimize(method, bowl, budget_for(method, 25), constraints=limits)
    assert result.success
    assert result.fun < 1e-3


@pytest.mark.parametrize("method", [*FILLING, "factorial", "d-optimal", "orthogonal-array"])
def test_a_small_integer_space_is_used_up(method):
    result = minimize(method, bowl, 30, [(0, 2)] * 2, integrality=[True, True])
    assert (result.nfev, list(result.x)) == (9, [0, 0])
    assert "used up" in result.message


@pytest.mark.parametrize("method", FILLING)
def test_an_integer_space_cut_by_a_linear_row_is_used_up(method):
    row = LinearConstraint([1, 1], lb=2)
    result = minimize(method, bowl, 30, [(0, 2)] * 2, integrality=[True, True], constraints=row)
    assert (result.nfev, list(result.x)) == (6, [1, 1])
    assert "used up" in result.message


@pytest.mark.parametrize("method", FILLING)
def test_points_told_twice_or_a_rounding_error_apart_break_nothing(method):
    strategy = resolve(method)(Task(Space.box(2), 60, np.random.default_rng(0)))
    known = np.random.default_rng(1).random((12, 2))
    for x in np.vstack([known, known, known + 1e-15, known + 1e-11]):
        strategy.tell(Outcome(x, bowl(x)))
    for _ in range(4):
        request = strategy.ask()
        assert ((request.x >= 0) & (request.x <= 1)).all()
        strategy.tell(Outcome(request.x, bowl(request.x), request=request))


def test_three_hundred_steps_of_ego_crowd_a_cusp_without_a_linear_algebra_error():
    def ackley(x):
        return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x)))

    result = minimize("ego", ackley, 300, [(-15, 20)] * 2)
    assert result.nfev == 300
    assert result.fun < 0.1


@pytest.mark.parametrize("method", FILLING)
@pytest.mark.parametrize("expected_workers", [1, 200])
def test_more_workers_than_initial_samples_all_get_distinct_points(method, expected_workers):
    strategy = resolve(method)(Task(Space.box(2), 400, np.random.default_rng(0), workers=expected_workers))
    x = np.array([strategy.ask().x for _ in range(200)])
    assert len(np.unique(x.round(6), axis=0)) == 200


@pytest.mark.parametrize("method", OPTIMIZERS)
@pytest.mark.parametrize("factor", [1e9, 1e-9])
def test_the_scales_of_ranges_and_objective_do_not_matter(method, factor):
    """Held to what the contract asks on a well-scaled bowl."""
    ranges = np.array([1e-6, 1e6])
    bounds = np.outer(ranges, [-0.5, 0.5])
    result = minimize(method, lambda x: factor * bowl(x / ranges), budget_for(method, 30), bounds)
    assert result.fun / factor < 1e-4


@pytest.mark.parametrize("method", GLOBAL)
def test_failures_around_the_optimum_leave_the_best_point_of_their_rim(method):
    failed = []

    def holed(x):
        failed.append(np.hypot(*x) < 0.4)
        return np.nan if failed[-1] else (x[0] - 0.1) ** 2 + x[1] ** 2

    result = minimize(method, holed, budget_for(method, 60))
    assert result.fun < 1.1 * 0.3**2  # at (0.4, 0); the rim's worst is 0.5^2
    assert np.mean(failed[len(failed) // 2 :]) < 0.5


@pytest.mark.parametrize("method", REFINERS)
def test_a_refiner_stops_at_the_rim_of_failures(method):
    def holed(x):
        return np.nan if np.hypot(*x) < 0.4 else (x[0] - 0.1) ** 2 + x[1] ** 2

    assert minimize(method, holed, 80, x0=[0.9, 0.0]).fun < 1.1 * 0.3**2


@pytest.mark.parametrize("method", ALL)
def test_contradictory_constraints_give_the_least_violation_and_no_success(method):
    limits = [{"type": "ineq", "fun": lambda x: x[0] - 1}, {"type": "ineq", "fun": lambda x: -x[0]}]
    result = minimize(method, bowl, budget_for(method, 25), [(-2, 3), (-1, 1)], constraints=limits, x0=[2, 1])
    assert not result.success
    assert "infeasible" in result.message
    assert result.maxcv == pytest.approx(max(1 - result.x[0], result.x[0]))
    assert result.maxcv < 0.52 or method not in OPTIMIZERS


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_a_little_noise_still_lets_it_come_close(method):
    def noisy(x):
        return bowl(x) + 1e-4 * np.random.default_rng(zlib.crc32(x.tobytes())).standard_normal()

    result = minimize(method, noisy, budget_for(method, 80 if method in REFINERS else 40), x0=[-0.8, 0.7])
    assert bowl(result.x) < 1e-3
