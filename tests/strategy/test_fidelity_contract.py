"""What every method that takes stand-ins promises."""

import zlib
from dataclasses import replace

import numpy as np
import pytest

from globalopt.methods import WITH_FIDELITIES
from globalopt.problem.space import Space
from support.fidelities import Model, run_with

# Those that are left to the long tests share nearly all of their code with the two quick ones.
METHODS = [
    pytest.param(name, marks=() if name in ("auto", "sqp") else pytest.mark.long) for name in WITH_FIDELITIES
]
pytestmark = [
    pytest.mark.filterwarnings("error::RuntimeWarning"),
    pytest.mark.parametrize("method", METHODS),
]

PLANE, CENTRE, START = Space.box(2), np.array([0.3, 0.6]), np.array([0.8, 0.7])


def bowl(x):
    step = x[:2] - CENTRE
    return step @ [[2, 1], [1, 3]] @ step + step[0] ** 4


LEAST = bowl(np.array([0.5, 0.6 - 0.2 / 3]))  # where the first variable is at least a half


def rough(x):
    return 0.8 * bowl(x) + 0.2 * x[0] - 0.1 * x[1] + 3


def unreliable(values, salt):
    return lambda x: None if zlib.crc32(x.round(12).tobytes(), salt) % 8 == 0 else values(x)


def solve(method, truth, cheap, budget=40, space=PLANE, goal=1e-4, **settings):
    """Says whether a feasible true evaluation came below `goal`."""
    truth = truth if isinstance(truth, Model) else Model(truth)
    cheap = cheap if isinstance(cheap, Model) else Model(cheap, 0.1)

    def reached(outcome):
        return outcome.feasible and outcome.objective < goal

    run = run_with(method, truth, {"cheap": cheap}, space, budget, until=reached, **settings)
    assert run.spent <= budget + 1e-6
    assert all(any(np.array_equal(o.x, each.x) for each in run.of()) for o in run.strategy.optima)
    return reached(run.best)


def test_finds_the_true_minimum_out_of_order_and_with_failures_in_both(method):
    assert solve(method, unreliable(bowl, 1), unreliable(rough, 2), 60, workers=4)


def test_ends_on_the_true_equality_and_inequality(method):
    def values(x, error=0.0):  # the circle's lowest point is cut off, which leaves (0.74, 0.18)
        return x[1] + error * x[0], [0.74 - x[0] + error], [np.sum((x - 0.5) ** 2) - 0.16 + error * x[1]]

    assert solve(method, values, lambda x: values(x, 0.03), 60, goal=0.181, start=START, constrained=True)


@pytest.mark.parametrize(("true", "cheap"), [(True, True), (True, False), (False, True)])
def test_either_may_have_gradients(method, true, cheap):
    truth = Model(lambda x: (bowl(x), [0.5 - x[0]], []), 1, true)
    stand_in = Model(lambda x: (rough(x), [0.53 - x[0] - 0.02 * x[1]], []), 0.1, cheap)
    assert solve(method, truth, stand_in, 30, goal=LEAST + 1e-4, start=START, workers=2, constrained=True)


@pytest.mark.parametrize("lacking", ["objective", "constraint"])
def test_a_stand_in_may_lack_a_response(method, lacking):
    def cheap(x):
        return (np.nan, [0.52 - x[0]], []) if lacking == "objective" else (rough(x), [np.nan], [])

    assert solve(method, lambda x: (bowl(x), [0.5 - x[0]], []), cheap, goal=LEAST + 1e-4, constrained=True)


@pytest.mark.parametrize(
    "cheap",
    [
        lambda x: None,
        lambda x: None if np.linalg.norm(x - CENTRE) < 0.15 else rough(x),
        lambda x: 7.0,
        lambda x: zlib.crc32(x.tobytes()) / 2**32,
        lambda x: rough(x) - 2 * np.exp(-40 * np.sum((x - [0.9, 0.1]) ** 2)),
    ],
    ids=["always fails", "fails at the optimum", "constant", "random", "false optimum"],
)
def test_a_bad_stand_in_does_not_hide_the_optimum(method, cheap):
    assert solve(method, bowl, cheap, 50)


def test_keeps_linear_rows_and_discrete_levels(method):
    space = replace(
        Space.box(3), levels=np.array([0, 0, 5]), a_ub=np.array([[-1.0, 0, 0]]), b_ub=np.array([-0.5])
    )
    start = np.array([*START, 0.7 if method in ("sqp", "trust") else 0.1])

    def level(x):
        return (x[2] - 0.7) ** 2

    truth, cheap = (lambda x: bowl(x) + level(x)), (lambda x: rough(x) + level(x))
    assert solve(method, truth, cheap, space=space, goal=LEAST + 1e-4, start=space.snap(start))


def test_a_resume_builds_on_both_kinds_of_evaluation(method):
    models = Model(bowl), {"cheap": Model(rough, 0.1)}
    run = run_with(method, *models, PLANE, 5, start=START)
    for budget in (8, 11, 14):
        before = len(run.of())
        run = run_with(method, *models, PLANE, budget, start=START, stored=run.stored, measured=True)
        assert len(run.of()) > before or run.strategy.done
    assert run.best.objective < 1e-4


def test_goes_on_or_stops_cleanly_when_the_truth_always_fails(method):
    run = run_with(method, Model(lambda _: None), {"cheap": Model(rough, 0.1)}, PLANE, 15, workers=2)
    assert len(run.of()) >= 5


def test_a_seed_fixes_the_run(method):
    first, again = (
        run_with(method, Model(bowl), {"cheap": Model(rough, 0.1)}, PLANE, 5, seed=1) for _ in "12"
    )
    assert list(first.stored) == list(again.stored)
