"""What every strategy for several objectives promises. Requests finish in a random order."""

import zlib
from dataclasses import replace

import moocore
import numpy as np
import pytest

from globalopt.methods import PARETO, resolve
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Request, Task
from support.drive import drive

# `auto` has the search of `ego` within it.
METHODS = [pytest.param(name, marks=[pytest.mark.long] * (name == "ego")) for name in PARETO]
pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.parametrize("method", METHODS)]

PLANE = Space.box(2)
CENTRES = np.array([[0.2, 0.3], [0.8, 0.3], [0.5, 0.9], [0.1, 0.7], [0.9, 0.8]])


def bowls(x, count=2):
    """The first two have the front sqrt(a) + sqrt(b) = 1, which leaves 5/6 of the unit square dominated."""
    return ((x[:2] - CENTRES[:count]) ** 2).sum(axis=1) / 0.36


def fails(x):
    return zlib.crc32(x.round(12).tobytes()) % 8 == 0


def build(method, budget, space=PLANE, seed=0, objectives=2, **settings):
    """A population has no model, so it gets more evaluations."""
    budget *= 8 if method in ("ga", "pso") else 1
    task = Task(space, budget, np.random.default_rng(seed), objectives=objectives, **settings)
    return resolve(method, several=True)(task), task


def solve(method, values, budget, space=PLANE, jacobian=None, **settings):
    strategy, task = build(method, budget, space, gradients=jacobian is not None, **settings)
    run = drive(strategy, task, values, jacobian)
    assert len(run.simulated) <= task.budget
    return run.simulated


def volume(outcomes, reference=(1, 1)):
    feasible = [each.objectives for each in outcomes if each.feasible]
    return moocore.hypervolume(feasible, ref=reference) if feasible else 0.0


def test_finds_a_front_with_outcomes_out_of_order_and_failures_among_them(method):
    found = solve(method, lambda x: np.nan if fails(x) else bowls(x), 30, workers=4)
    assert volume(found) > 0.93 * 5 / 6
    assert len({each.x.tobytes() for each in found}) == len(found)


def test_finds_a_concave_front_whatever_the_objectives_sizes(method):
    sizes = np.array([1e9, 1e-9])
    found = solve(method, lambda x: sizes * [x[0], 1 - x[0] ** 2 + 4 * (x[1] - 0.7) ** 2], 30, workers=2)
    assert volume(found, sizes) > 0.8 / 3


def test_follows_an_active_inequality_on_rounded_output(method):
    def values(x):  # the front is a quarter circle
        return x.round(4), [round(np.sum((x - 1) ** 2) - 0.81, 4)], []

    assert volume(solve(method, values, 30, workers=2, constrained=True)) > 0.9 * 0.81 * np.pi / 4


def test_finds_several_designs_on_an_equality(method):
    found = solve(method, lambda x: (x, [], [np.sum((x - 1) ** 2) - 0.81]), 40, constrained=True)
    assert volume(found) > 0.72 * 0.81 * np.pi / 4  # one design gives at most 0.64 of it


def test_keeps_linear_rows(method):
    space = replace(PLANE, a_ub=np.full((1, 2), -(0.5**0.5)), b_ub=np.array([-(0.5**0.5)]))
    assert volume(solve(method, lambda x: x, 20, space, workers=3)) > 0.85 * 0.5


def test_handles_integer_and_categorical_axes(method):
    space = replace(Space.box(4), levels=np.array([0, 0, 5, 3]), categorical=np.arange(4) == 3)
    found = solve(
        method, lambda x: bowls(x) + 5 * (x[2] - 0.7) ** 2 + [0.2, 0.3, 0.0][int(3 * x[3])], 45, space
    )
    assert volume(found) > 0.85 * 5 / 6  # more than any wrong level allows


def test_uses_up_a_small_space(method):
    space = replace(PLANE, levels=np.array([3, 4]))
    assert len(solve(method, bowls, 20, space, workers=2)) == 12


def test_takes_gradients_that_fail_at_times(method):
    def jacobian(x):
        return 2 * (x - CENTRES[:2]) / 0.36 * (np.nan if fails(x + 1) else 1)

    assert volume(solve(method, bowls, 25, jacobian=jacobian, start=np.array([0.8, 0.9]))) > 0.9 * 5 / 6


@pytest.mark.parametrize("count", [3, 5])
def test_beats_random_designs_on_more_objectives(method, count):
    def values(x):
        return bowls(x, count) + 3 * (x[2] - 0.8) ** 2

    found, reference = solve(method, values, 24, Space.box(3), objectives=count), np.full(count, 2.0)
    drawn = np.random.default_rng(0).random((len(found), 3))
    assert volume(found, reference) > moocore.hypervolume([*map(values, drawn)], ref=reference)


def test_objectives_that_agree_or_are_constant_give_one_optimum(method):
    found = solve(method, lambda x: np.array([bowls(x)[0], 2 * bowls(x)[0], 7.0]), 20, objectives=3)
    assert min(each.objective for each in found) < 0.01


def test_a_seed_fixes_the_run(method):
    first, again, other = (
        [tuple(each.x) for each in solve(method, bowls, 8, seed=seed)] for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_resume_builds_on_outcomes_that_are_foreign_or_repeated(method):
    stored = solve(method, bowls, 12)
    strategy, task = build(method, 14, seed=1)
    for outcome in stored:
        strategy.tell(replace(outcome, request=None))
        strategy.tell(replace(outcome, request=Request(outcome.x, "refine", "a partner")))
    strategy.tell(Outcome(np.ones(2)))
    more = drive(strategy, task, bowls).simulated
    assert not {each.x.tobytes() for each in stored} & {each.x.tobytes() for each in more}
    assert volume([*stored, *more]) > max(0.93 * 5 / 6, volume(stored))


def test_goes_on_when_everything_fails_or_is_infeasible(method):
    assert len(solve(method, lambda _: np.nan, 10, workers=2)) >= 10
    assert len(solve(method, lambda x: (x, [1 + x[0]], []), 10, constrained=True)) >= 10
