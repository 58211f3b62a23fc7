import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

from globalopt import InputError, StudyError, minimize

BOX = [(-3, 3)] * 2


def bowl(x):
    return (x[0] - 1) ** 2 + (x[1] - 2) ** 2


def slope(x):
    return 2 * (x - [1, 2])


def recorded(function):
    def wrapper(x):
        wrapper.seen.append(x.copy())
        return function(x)

    wrapper.seen = []
    return wrapper


SUM_AT_MOST_TWO = {
    "dictionary": {"type": "ineq", "fun": lambda x, limit: limit - x.sum(), "args": (2,)},
    "with a gradient": {"type": "ineq", "fun": lambda x: 2 - x.sum(), "jac": lambda x: [-1, -1]},
    "equality": [{"type": "eq", "fun": lambda x: x.sum() - 2}],
    "array": {"type": "ineq", "fun": lambda x: [2 - x.sum(), x[0] + 5]},
    "nonlinear": NonlinearConstraint(np.sum, -np.inf, 2),
    "array limits": NonlinearConstraint(lambda x: x + x[::-1] * [1, 0], [2, -np.inf], [2, np.inf]),
    "linear": LinearConstraint([[1, 1]], ub=2),
    "sparse equality": (LinearConstraint(sparse.csr_array([[1.0, 1.0]]), 2, 2),),
}


@pytest.mark.parametrize("form", SUM_AT_MOST_TWO)
@pytest.mark.parametrize("jac", [None, slope], ids=["differences", "jac"])
def test_constraints_take_scipys_forms(form, jac):
    result = minimize(
        bowl, Bounds(-3, 3), x0=[0, 0], jac=jac, constraints=SUM_AT_MOST_TWO[form], method="sqp", seed=0
    )
    assert isinstance(result, OptimizeResult)
    assert result.success
    assert result.x == pytest.approx([0.5, 1.5], abs=1e-5)
    assert result.maxcv <= 1e-6


def test_counts_are_the_calls_made():
    fun, jac = recorded(bowl), recorded(slope)
    result = minimize(fun, BOX, jac=jac, method="ga+sqp", budget=30, seed=0)
    assert (result.nfev, result.njev) == (len(fun.seen), len(jac.seen))
    assert result.nfev == 30
    assert "nfev: 30" in str(result)


def test_a_function_that_returns_its_gradient_is_called_once_for_each_design():
    fun = recorded(lambda x: (bowl(x), slope(x)))
    result = minimize(fun, BOX, jac=True, method="bfgs", seed=0)
    assert result.fun < 1e-12
    assert result.nfev == len({x.tobytes() for x in fun.seen}) == len(fun.seen) < 12


def test_the_start_is_simulated_first_and_to_the_bit():
    fun = recorded(bowl)
    minimize(fun, [(-1e6, 3.3), (0.1, 0.7)], x0=[0.1, 0.3], method="sqp", budget=9, seed=0)
    assert fun.seen[0].tolist() == [0.1, 0.3]
    assert not any(np.allclose(x, fun.seen[0], rtol=0, atol=1e-13) for x in fun.seen[1:])


@pytest.mark.parametrize("method", ["auto", "ga", "sqp"])
def test_no_simulation_breaks_a_linear_constraint_or_moves_a_fixed_variable(method):
    fun = recorded(bowl)
    rows = LinearConstraint([[1, 1, 1, 0], [1, 0, 0, -2]], [-np.inf, 0], [6, 0])
    minimize(
        fun, [*BOX, (4, 4), (-9, 9)], x0=[3, 3, 4, 0], constraints=rows, method=method, budget=30, seed=0
    )
    seen = np.array(fun.seen)
    assert (seen[:, 2] == 4).all()
    assert (seen[:, :3].sum(axis=1) <= 6 + 1e-9).all()
    assert seen[:, 0] == pytest.approx(2 * seen[:, 3], abs=1e-9)


def test_with_every_variable_fixed_one_design_is_evaluated():
    result = minimize(bowl, [(1, 1), (5, 5)])
    assert (result.fun, result.nfev, result.success) == (9, 1, True)


def test_contradictory_linear_constraints_cost_no_simulation():
    result = minimize(bowl, BOX, constraints=LinearConstraint([[1, 0], [1, 0]], [1, -np.inf], [np.inf, 0]))
    assert (result.success, result.nfev) == (False, 0)
    assert (result.x[0], result.maxcv) == pytest.approx((0.5, 0.5))
    assert "infeasible" in result.message


@pytest.mark.parametrize("method", ["auto", "ga", "pso", "ego", "pso+bfgs"])
def test_a_seed_fixes_the_run(method):
    def path(seed):
        fun = recorded(bowl)
        minimize(fun, BOX, method=method, budget=20, seed=seed)
        return np.array(fun.seen).tolist()

    assert path(3) == path(3) != path(4)


def test_callbacks_take_scipys_forms_and_can_stop():
    def by_result(intermediate_result):
        if intermediate_result.nfev == 7:
            raise StopIteration

    best = []
    assert minimize(bowl, BOX, method="ga", callback=by_result, seed=0).nfev == 7
    result = minimize(
        bowl, BOX, method="ga", callback=lambda x: best.append(bowl(x)) or len(best) == 9, seed=0
    )
    assert (result.nfev, result.fun) == (9, best[-1])
    assert best == sorted(best, reverse=True)


@pytest.mark.parametrize(
    ("fun", "words"),
    [
        (lambda x: x[7], "IndexError"),
        (lambda x: np.inf, "returned inf"),
        (lambda x: None, "not a number"),
        (lambda x: x, "one number"),
    ],
)
def test_a_function_that_always_fails_stops_early_with_the_cause(fun, words):
    fun = recorded(fun)
    with pytest.raises(StudyError, match=words):
        minimize(fun, BOX, method="ga", seed=0)
    assert len(fun.seen) == 10


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bounds": [(1, 0)]}, "reversed"),
        ({"bounds": [(0, None)]}, "finite"),
        ({"bounds": (0, 1)}, "pair"),
        ({"bounds": []}, "pair"),
        ({"x0": [0]}, "x0 has 1 values"),
        ({"x0": [0, 4]}, "outside its bounds"),
        ({"method": "spq"}, 'Did you mean "sqp"'),
        ({"method": "sqp+ga"}, "global search"),
        ({"method": "ga", "options": {"populaton": 9}}, 'Did you mean "population"'),
        ({"method": "ga", "options": {"population": "many"}}, "population"),
        ({"budget": 0}, "budget"),
        ({"seed": -1}, "seed"),
        ({"timeout": 0}, "timeout"),
        ({"workers": 0}, "workers"),
        ({"workers": "mip"}, '"mpi"'),
        ({"workers": 1.5}, "workers"),
        ({"jac": 3}, "jac"),
        ({"constraints": {"type": "less", "fun": bowl}}, "c0"),
        ({"constraints": LinearConstraint([[1, 2, 3]], 0, 1)}, "3 columns"),
    ],
)
def test_bad_arguments_are_refused_before_any_simulation(arguments, words):
    fun = recorded(bowl)
    with pytest.raises(InputError, match=words):
        minimize(fun, **({"bounds": BOX} | arguments))
    assert not fun.seen
