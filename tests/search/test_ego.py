import numpy as np
import pytest
from scipy.spatial.distance import pdist

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Task
from support.drive import drive


def forrester(x):
    """Its global minimum is -6.02074, and a local one lies at -0.986."""
    return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)


def build(dimension, budget, options=None, **settings):
    task = Task(Space.box(dimension), budget, np.random.default_rng(0), **settings)
    return resolve("ego", options)(task), task


@pytest.mark.parametrize(
    "options",
    [{}, {"correlation": "gaussian"}, {"correlation": "cubic-spline"}, {"surrogate": "rbf"}],
    ids=str,
)
def test_finds_the_deeper_of_two_minima(options):
    assert drive(*build(1, 22, options, workers=2), forrester).best.objective < -6.01


def test_finds_a_small_feasible_region_and_its_best_point():
    def values(x):
        return x.sum(), [np.sum((x - [0.8, 0.2]) ** 2) - 0.05**2], ()

    best = drive(*build(2, 30, constrained=True), values).best
    assert best.feasible
    assert best.objective == pytest.approx(1 - 0.05 * 2**0.5, abs=2e-3)


@pytest.mark.parametrize("options", [{}, {"surrogate": "rbf"}], ids=str)
def test_pending_points_keep_proposals_apart(options):
    search, _ = build(2, 50, options)
    for x in np.random.default_rng(1).random((10, 2)):
        search.tell(Outcome(x, np.sin(7 * x).sum()))
    assert pdist([search.ask().x for _ in range(5)]).min() > 0.005


def test_gradients_steer_it():
    def best(gradients):
        search, task = build(12, 24, gradients=gradients)
        return drive(search, task, lambda x: np.sum((x - 0.2) ** 2), lambda x: 2 * (x - 0.2)).best.objective

    assert best(True) < 0.1 * best(False)


def test_models_keep_to_a_subset_that_holds_the_best_point():
    search, _ = build(3, 5000, {"max_points": 50})
    for x in np.random.default_rng(1).random((2000, 3)):
        search.tell(Outcome(x, np.sum((x - 0.4) ** 2)))
    assert min(np.abs(search.ask().x - 0.4).max() for _ in range(2)) < 0.02
    assert len(search.models.rows) == 50
