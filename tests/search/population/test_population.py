"""What the population searches promise beyond the contract of every strategy."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import globalopt
from globalopt.errors import InputError
from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Request, Task
from support.drive import drive
from support.methods import POPULATIONS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def build(method, space, budget, workers=1, seed=0, **options):
    task = Task(Space.box(space) if isinstance(space, int) else space, budget, np.random.default_rng(seed))
    task = replace(task, workers=workers)
    return resolve(method, options)(task), task


def bowl(x):
    return np.sum(np.cumsum(x - 0.3) ** 2)


@pytest.mark.parametrize("method", POPULATIONS)
def test_solves_hock_schittkowski_71(method):
    def values(unit):
        x = 1 + 4 * unit
        return x[0] * x[3] * x[:3].sum() + x[2], [25 - x.prod()], [x @ x - 40]

    best = drive(*build(method, 4, 600), values).best
    assert best.feasible
    assert best.objective == pytest.approx(17.0140173, rel=2e-3)


@pytest.mark.parametrize("method", ["ga", "pso"])
def test_finds_the_best_of_many_basins(method):
    def rastrigin(unit):
        x = 10 * unit - 4
        return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x))

    assert drive(*build(method, 3, 1500), rastrigin).best.objective < 0.5  # the next basin has 0.995


@pytest.mark.parametrize("method", POPULATIONS)
def test_a_large_wave_of_workers_never_waits_and_still_converges(method):
    run = drive(*build(method, 2, 1000, workers=80), bowl)
    assert len(run.simulated) == 1000
    assert run.best.objective < 1e-5


def test_ten_thousand_workers_get_distinct_points():
    search, _ = build("ga", 5, 100_000, workers=10_000)
    assert len({search.ask().x.tobytes() for _ in range(10_000)}) == 10_000


@pytest.mark.parametrize("method", POPULATIONS)
def test_breeds_near_the_best_of_a_stored_study_at_once(method):
    search, task = build(method, 2, 3000)
    for x in task.rng.random((2000, 2)):
        search.tell(Outcome(x, bowl(x)))
    assert np.median([bowl(search.ask().x) for _ in range(30)]) < 0.02  # random points have 0.25


def test_keeps_one_integer_for_each_evaluation():
    search, task = build("ga", 20, 20_000)
    stored = task.rng.random((5000, 20))
    tracemalloc.start()
    for x in stored:
        search.tell(Outcome(x, x[0]))
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 200 * len(stored)  # a point alone takes 160 bytes, and an outcome 600


def test_the_steps_of_a_refiner_do_not_take_over_the_population():
    search, _ = build("ga", 2, 1000, population=20)
    for request in [search.ask() for _ in range(20)]:
        search.tell(Outcome(request.x, bowl(request.x), request=request))
    for x in 0.3 + 1e-6 * np.random.default_rng(0).random((50, 2)):
        search.tell(Outcome(x, bowl(x), request=Request(x, "refine")))
    assert np.median([np.linalg.norm(search.ask().x - 0.3) for _ in range(50)]) > 0.03


def test_a_population_that_has_collapsed_starts_afresh():
    run = drive(*build("ga", 1, 600, population=6), bowl)
    distances = np.array([abs(outcome.x[0] - 0.3) for outcome in run.simulated])
    converged = np.argmax(distances < 1e-8)
    assert 0 < converged < 400
    assert (distances[converged:] > 0.4).sum() > 2


@pytest.mark.parametrize("method", ["ga", "pso"])
def test_screening_does_better_and_with_local_models_in_half_the_evaluations(method):
    def typical(budget, **options):
        runs = (drive(*build(method, 4, budget, seed=seed, **options), values) for seed in range(3))
        return np.mean([np.log(run.best.objective) for run in runs])

    def values(x):
        return np.log1p(bowl(x))

    assert typical(70, surrogate="rbf") < typical(140)
    assert typical(70, surrogate="rbf", local=False) < typical(70)


@pytest.mark.parametrize("surrogate", ["kriging", "polynomial", {"name": "rbf", "kernel": "gaussian"}])
def test_screening_with_constraints_rows_failures_and_categories(surrogate):
    space = replace(Space.box(3), levels=np.array([0, 0, 4]), categorical=np.arange(3) == 2)
    space = replace(space, a_ub=np.array([[1.0, 0, 0]]), b_ub=np.array([0.5]))

    def values(x):  # best at (0.5, 0.5) in the second category
        return (
            (np.nan if x[0] < 0.1 else [1, 0, 2, 1][int(4 * x[2])] - 2 * x[0] - x[1]),
            [x[:2] @ x[:2] - 0.5],
            [],
        )

    best = drive(*build("ga", space, 70, workers=3, surrogate=surrogate), values).best
    assert best.feasible
    assert best.objective == pytest.approx(-1.5, abs=1e-3)


@pytest.mark.parametrize("method", POPULATIONS)
def test_every_population_takes_a_regressor_as_its_screen(method, tmp_path):
    from sklearn.linear_model import LinearRegression

    options = {"surrogate": LinearRegression(), "candidates": 20}
    result = globalopt.minimize(
        sum, [(0, 1)] * 3, method=method, budget=40, seed=0, options=options, store=tmp_path
    )
    assert result.fun < 0.2  # one random point in 750 is as good


@pytest.mark.parametrize(
    ("options", "words"), [({"population": 2}, "population"), ({"surrogate": "rfb"}, 'Did you mean "rbf"')]
)
def test_a_bad_option_is_refused_before_any_simulation(options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        globalopt.minimize(pytest.fail, [(0, 1)], method="ga", options=options, store=tmp_path / "results")
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("options", [{}, {"surrogate": "rbf"}], ids=["plain", "screened"])
def test_huge_values_that_mark_bad_designs_do_not_mislead_the_models(options):
    def values(x):
        return 1e300 if x[0] > 0.5 else np.sum((x - 0.3) ** 2), [1e200 if x[1] > 0.5 else x.sum() - 0.5], []

    best = drive(*build("ga", 2, 150, **options), values).best
    assert best.feasible
    assert best.objective == pytest.approx(0.005, abs=1e-4)
