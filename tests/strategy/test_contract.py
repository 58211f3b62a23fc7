"""What every strategy promises. The driver checks each request, and finishes them in a random order."""

import zlib
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest

from globalopt import Problem
from globalopt.methods import resolve
from globalopt.problem.encoding import Encoding
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Request, Task
from support.drive import drive
from support.methods import (
    ALL,
    GLOBAL,
    LEAST_SQUARES,
    OPTIMIZERS,
    PLANS,
    POPULATIONS,
    REFINERS,
    SEARCHES,
    budget_for,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

PLANE = Space.box(2)
CENTRE = np.array([0.3, 0.6])
START = np.array([0.8, 0.7])


def bowl(x):
    step = x[:2] - CENTRE
    return step @ [[2, 1], [1, 3]] @ step + step[0] ** 4


def unreliable(values):
    """Fails at one point in eight, the same ones each time."""
    return lambda x: np.nan if zlib.crc32(x.round(12).tobytes()) % 8 == 0 else values(x)


def build(method, budget, space=PLANE, seed=0, **settings):
    task = Task(space, budget, np.random.default_rng(seed), **settings)
    return resolve(method)(task), task


def solve(method, values, budget, space=PLANE, jacobian=None, **settings):
    strategy, task = build(method, budget, space, gradients=jacobian is not None, **settings)
    run = drive(strategy, task, values, jacobian)
    assert len(run.simulated) <= budget
    assert all(any(np.array_equal(o.x, each.x) for each in run.simulated) for o in strategy.optima)
    return run


def points(run):
    return [tuple(outcome.x) for outcome in run.simulated]


@pytest.mark.parametrize("method", ALL)
def test_finds_a_minimum_with_outcomes_out_of_order_and_failures_among_them(method):
    run = solve(method, unreliable(bowl), budget_for(method, 60 if method in REFINERS else 40), workers=4)
    assert run.best.objective < (0.15 if method in PLANS else 1e-4)


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_ends_on_an_equality_and_an_active_inequality(method):
    def values(x):  # the circle's lowest point is cut off, which leaves (0.74, 0.18)
        return x[1], [0.74 - x[0]], [np.sum((x - 0.5) ** 2) - 0.16]

    best = solve(method, values, budget_for(method, 40), workers=2, start=START, constrained=True).best
    assert best.feasible
    assert best.objective == pytest.approx(0.18, abs=1e-3)


@pytest.mark.parametrize("method", ALL)
def test_keeps_linear_rows_and_finds_the_optimum_on_them(method):
    rows = {"a_ub": np.array([[-1.0, 0, 0]]), "b_ub": np.array([-0.5])}
    rows |= {"a_eq": np.full((1, 3), 3**-0.5), "b_eq": np.array([3**-0.5])}
    run = solve(method, lambda x: x @ x, budget_for(method, 30), replace(Space.box(3), **rows), workers=3)
    assert run.best.objective - 0.375 < (0.1 if method in PLANS else 1e-3)  # at (1/2, 1/4, 1/4)


def cut_box(names, **known):
    problem = Problem(bowl, dict.fromkeys(names, (0, 1)), minimize="f", known_constraints=known)
    return Encoding(problem.formulation).space


@pytest.mark.parametrize("method", ALL)
def test_keeps_a_known_constraint_and_finds_the_optimum_on_it(method):
    space = cut_box("ab", disc={"expression": "(a - 0.6)^2 + (b - 0.6)^2", "max": 0.09})
    run = solve(method, lambda x: 3 * x[0] + 4 * x[1], budget_for(method, 24), space, workers=2, start=START)
    assert all((a - 0.6) ** 2 + (b - 0.6) ** 2 <= 0.09 for a, b in points(run))
    assert run.best.objective - 2.7 < (1.0 if method in PLANS else 1e-3)


@pytest.mark.long
@pytest.mark.parametrize("method", ALL)
def test_keeps_a_known_equality_and_a_hole_among_failures(method):
    sphere = {"function": lambda d: d["a"] ** 2 + d["b"] ** 2 + d["c"] ** 2, "equals": 1}
    space = cut_box("abc", sphere=sphere, hole={"expression": "a^2 + b^2", "min": 0.36})
    values = unreliable(lambda x: (x[0] - x[1] - 0.1) ** 2 - x[2])
    run = solve(method, values, budget_for(method, 50), space, workers=3)
    assert np.linalg.norm(points(run), axis=1) == pytest.approx(1, abs=1e-9)
    assert all(a**2 + b**2 >= 0.36 for a, b, _ in points(run))
    assert run.best.objective + 0.8 < (0.4 if method in PLANS else 1e-2)


@pytest.mark.parametrize("method", ALL)
def test_handles_integer_and_categorical_axes(method):
    space = replace(Space.box(4), levels=np.array([0, 0, 5, 3]), categorical=np.arange(4) == 3)

    def values(x):
        return bowl(x) + (x[2] - 0.7) ** 2 + [0.2, 0.3, 0.0][int(3 * x[3])]

    start = np.array([*START, 0.1, 0.5])
    run = solve(method, values, budget_for(method, 50), space, workers=2, start=start)
    if method in REFINERS:
        assert {point[2:] for point in points(run)} == {(0.1, 0.5)}
        assert bowl(run.best.x) < 1e-4
    elif method in GLOBAL:
        assert run.best.objective < 0.02  # less than any wrong level costs


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_takes_gradients_that_fail_at_times(method):
    def jacobian(x):
        step = x - CENTRE
        slope = 2 * np.array([[2, 1], [1, 3]]) @ step + [4 * step[0] ** 3, 0]
        return slope * unreliable(lambda _: 1.0)(x + 1)

    assert solve(method, bowl, budget_for(method, 30), jacobian=jacobian, start=START).best.objective < 1e-4


@pytest.mark.parametrize("method", ALL)
def test_a_seed_fixes_the_run(method):
    first, again, other = (points(solve(method, bowl, 16, seed=seed)) for seed in (1, 1, 2))
    assert first == again
    assert first != other or method not in SEARCHES


@pytest.mark.parametrize("method", [*SEARCHES, *PLANS])
def test_a_search_never_asks_for_a_point_that_is_known_or_pending(method):
    strategy, _ = build(method, 40, workers=3)
    asked = []
    while len(asked) < 40 and (request := strategy.ask()):
        asked.append(request)
        if len(asked) > 2:  # the minimum is a corner, which draws many proposals to one point
            strategy.tell(Outcome(asked[-3].x, asked[-3].x.sum(), request=asked[-3]))
    assert len(asked) == 40 or method in PLANS
    assert len({request.x.tobytes() for request in asked}) == len(asked)


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_outcomes_that_are_foreign_or_repeated_do_no_harm(method):
    strategy, task = build(method, budget_for(method, 40), workers=2)
    rng, tell = np.random.default_rng(5), strategy.tell

    def tell_more(outcome):
        tell(outcome)
        tell(replace(outcome, request=None))
        if rng.random() < 0.2:
            x = rng.random(2)
            tell(Outcome(x, unreliable(bowl)(x), request=Request(x, "refine", "a partner")))

    strategy.tell = tell_more
    assert drive(strategy, task, bowl).best.objective < 1e-4


@pytest.mark.parametrize("method", OPTIMIZERS)
def test_a_resume_builds_on_the_stored_evaluations(method):
    budget, stored = budget_for(method, 36), {}
    for share in (1, 2, 3):
        strategy, _ = build(method, budget)
        for outcome in stored.values():
            strategy.tell(outcome)
        for _ in range(3 * budget):
            if len(stored) >= share * budget // 3 or (request := strategy.ask()) is None:
                break
            assert request.x.tobytes() not in stored or method not in SEARCHES
            outcome = stored.setdefault(request.x.tobytes(), Outcome(request.x, bowl(request.x)))
            strategy.tell(replace(outcome, request=request))
    assert min(outcome.objective for outcome in stored.values()) < 1e-4


@pytest.mark.parametrize("method", ALL)
def test_goes_on_or_stops_cleanly_when_everything_fails(method):
    run = solve(method, lambda _: np.nan, 20, workers=2)
    assert len(run.simulated) == 20 or method not in GLOBAL


@pytest.mark.parametrize("method", ALL)
def test_works_on_one_variable(method):
    run = solve(method, lambda x: (x[0] - 0.3) ** 2, budget_for(method, 15), Space.box(1))
    assert run.best.objective < (0.05 if method in PLANS else 1e-4)


@pytest.mark.parametrize(("refiner", "search"), [*zip(REFINERS, cycle([*POPULATIONS, "sobol", "factorial"]))])
def test_any_refiner_works_in_a_hybrid(refiner, search):
    strategy, task = build(f"{search}+{refiner}", budget_for(refiner, 150), workers=3)
    assert drive(strategy, task, unreliable(bowl)).best.objective < 1e-4
    assert strategy.optima[0].x == pytest.approx(CENTRE, abs=1e-2)


@pytest.mark.parametrize("method", [*LEAST_SQUARES, *(f"ga+{name}" for name in LEAST_SQUARES)])
def test_residuals_come_out_of_order_with_failures_among_them(method):
    def residuals(x):
        return np.array([x[0] ** 2 - 0.09, x[0] + x[1] - 0.9, np.sin(x[1] - 0.6)])

    strategy, task = build(method, 120, workers=4, least_squares=True)
    tell = strategy.tell
    strategy.tell = lambda each: tell(each if each.failed else replace(each, residuals=residuals(each.x)))
    assert drive(strategy, task, unreliable(lambda x: residuals(x) @ residuals(x))).best.objective < 1e-8
