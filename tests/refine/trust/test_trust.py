import numpy as np
import pytest

from globalopt.problem.space import Space
from globalopt.refine.trust.refiner import TrustRegion
from globalopt.strategy import Outcome, Task
from support.drive import drive

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def refine(values, start, budget, told=(), **settings):
    task = Task(Space.box(len(start)), budget, np.random.default_rng(0), np.array(start), **settings)
    refiner = TrustRegion(task)
    for outcome in told:
        refiner.tell(outcome)
    return drive(refiner, task, values), refiner


def rosenbrock(x):
    u, v = 4 * x - 2
    return 100 * (v - u * u) ** 2 + (1 - u) ** 2


def test_follows_a_curved_valley_and_stops_by_itself():
    run, refiner = refine(rosenbrock, [0.2, 0.75], 200)
    assert run.best.objective < 1e-10
    assert len(run.simulated) < 130
    assert refiner.optima[0].converged


def test_learns_a_rotated_and_badly_scaled_bowl():
    axes = np.linalg.qr(np.random.default_rng(1).standard_normal((4, 4)))[0]
    run, _ = refine(lambda x: np.geomspace(1, 1e6, 4) @ (axes @ (x - 0.3)) ** 2, [0.6] * 4, 60)
    assert run.best.objective < 1e-8


def test_ends_exactly_in_a_corner():
    run, _ = refine(lambda x: x @ [1, -2, 3], [0.5] * 3, 30)
    assert run.best.x == pytest.approx([0, 1, 0], abs=1e-12)


def test_solves_hock_schittkowski_71_from_an_infeasible_start():
    def values(unit):
        x = 1 + 4 * unit
        return x[0] * x[3] * x[:3].sum() + x[2], [25 - x.prod()], [x @ x - 40]

    run, refiner = refine(values, [0.0, 1.0, 1.0, 0.0], 60, constrained=True)
    assert run.best.feasible
    assert run.best.objective == pytest.approx(17.0140173, abs=1e-5)
    multipliers = refiner.optima[0].multipliers
    assert [*multipliers.inequalities, *multipliers.equalities] == pytest.approx([0.55229, 0.16147], abs=1e-3)


def test_models_only_the_constraints_that_matter_among_hundreds():
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    run, _ = refine(lambda x: (-x[0], normals @ (x - 0.5) - 0.3, ()), [0.4, 0.45], 20, constrained=True)
    assert run.best.feasible
    assert run.best.objective == pytest.approx(-0.8, abs=1e-5)


def test_several_workers_need_few_more_evaluations():
    run, _ = refine(lambda x: np.cosh(3 * x - 1).sum() - 4, [0.8] * 4, 100, workers=8)
    assert run.best.objective < 1e-6


def test_stored_evaluations_spare_it_the_way_back():
    first, _ = refine(rosenbrock, [0.2, 0.75], 25)
    told = [Outcome(each.x, each.objective) for each in first.simulated]
    again, _ = refine(rosenbrock, [0.2, 0.75], 25, told)
    assert again.best.objective < 0.1 * first.best.objective


@pytest.mark.parametrize("as_constraints", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_slides_along_limits_that_hold_a_steep_slope(seed, as_constraints):
    axes = np.linalg.qr(np.random.default_rng(seed).standard_normal((6, 6)))[0]
    best = np.array([0.2 * as_constraints] * 3 + [0.3, 0.5, 0.7])

    def values(x):
        objective = np.sum(np.expm1(0.5 * axes @ (x - best)) ** 2) + 100 * (x - best)[:3].sum()
        return (objective, (best - x)[:3], ()) if as_constraints else objective

    run, _ = refine(values, [0.5] * 6, 60, constrained=as_constraints)
    assert run.best.feasible
    assert run.best.x == pytest.approx(best, abs=1e-4)


def test_leaves_a_bound_that_only_distant_points_speak_for():
    def dip(x):
        return (x[1] - 0.4) ** 2 + 3 * (x[0] - 0.97) ** 2 * (1 + 30 * (1 - x[0]) ** 2)

    grid = [np.array([u, v]) for u in (0.0, 0.3, 0.5, 1.0) for v in (0.1, 0.399, 0.4, 0.401, 0.8)]
    told = [Outcome(x, dip(x) + 50 * (1 - x[0]) * (x[0] < 0.6)) for x in grid]
    run, _ = refine(dip, [1.0, 0.4], 20, told)
    assert run.best.x == pytest.approx([0.97, 0.4], abs=1e-3)


@pytest.mark.parametrize("start", [0.3, 0.6])
def test_follows_a_constraint_that_goes_with_a_high_power(start):
    def values(x):
        width, height = 0.02 + x
        return width + height, [1e-5 / (width * height**3) - 1], ()

    run, _ = refine(values, [start, 0.5], 45, constrained=True)
    assert run.best.feasible
    assert run.best.objective == pytest.approx(4 * (1e-5 / 27) ** 0.25, rel=1e-3)


def test_steps_that_rounding_would_hide_are_no_near_copies():
    run, refiner = refine(lambda x: round(1 + 30 * np.sum((x - 0.37) ** 2), 4), [0.6, 0.5], 60)
    assert refiner.done.startswith("output resolution reached")
    assert run.best.objective < 1.00015
    assert sum(each.objective < 1.00015 for each in run.simulated) <= 2
