from dataclasses import replace

import numpy as np
import pytest

from globalopt.hybrid.basins import OVERTAKEN, Basins
from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy.archive import Archive
from globalopt.strategy.base import Optimum, Outcome, Task
from support.drive import drive

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MINIMA = (np.array([[3, 2], [-2.805118, 3.131313], [-3.779310, -3.283186], [3.584428, -1.848127]]) + 5) / 10


def himmelblau(x):
    u, v = 10 * x - 5
    return (u * u + v - 11) ** 2 + (u + v * v - 7) ** 2


def himmelblau_gradient(x):
    u, v = 10 * x - 5
    first, second = u * u + v - 11, u + v * v - 7
    return 20 * np.array([2 * u * first + second, first + 2 * v * second])


def run(method, values, space, budget, jacobian=None, told=(), **settings):
    """Gives the strategy, the run, and every request in turn."""
    task = Task(space, budget, np.random.default_rng(0), gradients=jacobian is not None, **settings)
    strategy, requests = resolve(method)(task), []
    for outcome in told:
        strategy.tell(outcome)
    tell = strategy.tell
    strategy.tell = lambda outcome: (requests.append(outcome.request), tell(outcome))
    return strategy, drive(strategy, task, values, jacobian), [each for each in requests if each]


@pytest.mark.parametrize(
    ("method", "jacobian", "budget"),
    [("lhs+sqp", himmelblau_gradient, 200), ("auto", himmelblau_gradient, 100), ("auto", None, 200)],
)
def test_lists_each_of_four_minima_once(method, jacobian, budget):
    strategy, _, _ = run(method, himmelblau, Space.box(2), budget, jacobian, workers=2)
    found = [optimum.x for optimum in strategy.optima if himmelblau(optimum.x) < 1e-5]
    assert sorted(np.abs(MINIMA - x).max(axis=1).argmin() for x in found) == [0, 1, 2, 3]


def test_the_search_goes_on_while_a_refiner_runs():
    _, _, requests = run("ga+sqp", himmelblau, Space.box(2), 100, himmelblau_gradient, workers=3)
    turns = [turn for turn, request in enumerate(requests) if request.origin == "sqp 1"]
    assert any(request.phase != "refine" for request in requests[turns[0] : turns[-1]])


def test_a_resume_keeps_the_known_optima_and_does_not_refine_them_again():
    first, before, _ = run("auto", himmelblau, Space.box(2), 30, himmelblau_gradient)
    known = [optimum for optimum in first.optima if optimum.converged]
    again, _, requests = run(
        "auto", himmelblau, Space.box(2), 60, himmelblau_gradient, before.simulated, known_optima=known
    )
    assert known[0].origin in {optimum.origin for optimum in again.optima}
    assert min(np.abs(each.x - known[0].x).max() for each in requests if each.phase == "refine") > 1e-3


def test_auto_refines_a_start_at_once_when_it_has_gradients():
    start = np.array([0.7, 0.6])
    _, result, requests = run("auto", himmelblau, Space.box(2), 15, himmelblau_gradient, start=start)
    assert requests[0].origin == "sqp 1"
    assert result.best.objective < 1e-6


def test_auto_turns_to_the_trust_region_when_gradients_mislead():
    def wrong(x):
        return 2 * (x - 0.3) + [0.5, -0.4]

    _, result, _ = run("auto", lambda x: np.sum((x - 0.3) ** 2), Space.box(2), 100, wrong, start=np.ones(2))
    assert result.best.objective < 1e-10


@pytest.mark.parametrize(("levels", "gap"), [([101] * 6, 2 / 101**2), ([101, 101, 101, 0, 0, 0], 1e-8)])
def test_auto_moves_integers_with_many_levels(levels, gap):
    space = replace(Space.box(6), levels=np.array(levels))
    target = space.snap(np.linspace(0.15, 0.8, 6))
    _, result, _ = run("auto", lambda x: np.sum(np.cumsum(x - target) ** 2), space, 80)
    assert result.best.objective < gap


def test_auto_finds_the_best_choices():
    space = replace(Space.box(5), levels=np.array([0, 0, 4, 4, 4]), categorical=np.arange(5) > 1)

    def values(x):
        return np.sum((x[:2] - 0.3) ** 2) + np.array([0.3, 0.1, 0.0, 0.2])[(4 * x[2:]).astype(int)].sum()

    assert run("auto", values, space, 60)[1].best.objective < 1e-6


def test_auto_gains_with_fewer_evaluations_than_variables():
    _, result, _ = run("auto", lambda x: np.sum((x - 0.2) ** 2), Space.box(40), 30)
    assert result.best.objective < 0.9 * 40 * 0.3**2  # the centre's value


def test_auto_never_leaves_a_worker_idle():
    task = Task(Space.box(3), 500, np.random.default_rng(0), workers=40)
    strategy = resolve("auto")(task)
    running = [strategy.ask() for _ in range(40)]
    for _ in range(100):
        request = running.pop(0)
        strategy.tell(Outcome(request.x, np.cos(9 * request.x).sum(), request=request))
        running.append(strategy.ask())
    assert len({request.x.tobytes() for request in running}) == 40


def test_a_basin_is_listed_by_the_refiner_that_finished_it():
    task = Task(Space.box(1), 10, np.random.default_rng(0))
    archive = Archive(task)
    basins = Basins(task, archive, radius=0.03)
    for x, objective, reason in ((0.5, 0.99999, OVERTAKEN), (0.501, 1.0, "converged"), (0.9, 2.0, OVERTAKEN)):
        archive.add(Outcome(np.array([x]), objective))
        basins.ended.append(Optimum(np.array([x]), "sqp", reason == "converged", reason))
    assert [(each.x[0], each.converged) for each in basins.optima] == [(0.501, True), (0.9, False)]
