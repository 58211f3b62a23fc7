import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import globalopt
from globalopt.errors import InputError

SIZES = {
    "lhs": 30,
    "sobol": 30,
    "hammersley": 30,
    "orthogonal-array": 25,
    "factorial": 27,
    "central-composite": 15,
    "d-optimal": 30,
}


def sampled(method, budget, stop=None, bounds=((0, 1),) * 3, **settings):
    seen = []

    def record(x):
        seen.append(tuple(x))
        return x.sum()

    # With changes accepted, a resume does not repeat the best design.
    settings = {"seed": 1, "accept_changes": True, "callback": lambda _: len(seen) == stop, **settings}
    return seen, globalopt.minimize(record, bounds, method=method, budget=budget, **settings)


@pytest.mark.parametrize("method", SIZES)
@pytest.mark.parametrize("rows", [(), LinearConstraint([1, 1, 1], ub=1.6)], ids=["box", "rows"])
def test_a_resume_continues_the_same_plan(method, rows, tmp_path):
    whole, _ = sampled(method, 30, constraints=rows)
    first, _ = sampled(method, 30, stop=7, constraints=rows, store=tmp_path)
    rest, _ = sampled(method, 30, constraints=rows, store=tmp_path, seed=None)
    assert len(first) == 7
    assert first + rest == whole
    assert len(set(whole)) == len(whole)
    assert rows or len(whole) == SIZES[method]


def test_a_doubled_budget_completes_a_latin_hypercube_of_twice_the_size(tmp_path):
    x = np.array(sampled("lhs", 10, store=tmp_path)[0] + sampled("lhs", 20, store=tmp_path)[0])
    assert (np.sort(np.floor(20 * x), axis=0) == np.arange(20)[:, None]).all()


@pytest.mark.parametrize("method", ["sobol", "hammersley", "d-optimal"])
def test_a_larger_budget_is_spent_on_new_points(method, tmp_path):
    points = sampled(method, 10, store=tmp_path)[0] + sampled(method, 25, store=tmp_path)[0]
    assert len(set(points)) == len(points) == 25
    assert method != "sobol" or points == sampled(method, 25)[0]


def test_a_factorial_gives_continuous_axes_the_levels_that_integers_cannot_use():
    points, result = sampled("factorial", 60, bounds=[(0, 1), (0, 1), (0, 1)], integrality=[1, 0, 0])
    assert [len(set(axis)) for axis in zip(*points, strict=True)] == [2, 5, 5]
    assert result.message == "the plan is complete"


def test_the_start_design_leaves_room_for_the_whole_plan():
    x = np.array(sampled("lhs", 11, x0=[0.5] * 3)[0][1:])
    assert (np.sort(np.floor(10 * x), axis=0) == np.arange(10)[:, None]).all()


def test_a_plan_beyond_the_budget_says_so(caplog):
    assert len(sampled("central-composite", 10)[0]) == 10
    assert "has 15 points" in caplog.text


def test_a_factorial_of_many_variables_is_refused():
    with pytest.raises(InputError, match="full factorial"):
        sampled("factorial", 100, bounds=[(0, 1)] * 40)
