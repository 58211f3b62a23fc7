import numpy as np
import pytest

from globalopt.problem.space import Space
from globalopt.refine.convergence import EDGE
from globalopt.refine.trust.boundary import Boundary, BoundaryModel
from globalopt.refine.trust.refiner import TrustRegion
from globalopt.refine.trust.region import Region
from globalopt.strategy import Outcome, Task
from globalopt.strategy.archive import Archive
from support.drive import drive


def refine(function, n, budget, seed):
    task = Task(Space.box(n), budget, np.random.default_rng(seed), start=np.linspace(0.1, 0.4, n))
    trust = TrustRegion(task)
    return trust, drive(trust, task, function)


def test_the_model_finds_a_plane_and_its_gradient_matches_differences():
    z, others = np.random.default_rng(0).uniform(-1, 1, (2, 60, 2))
    model = BoundaryModel(z, z @ [0.6, 0.8] > 0.2, 0.1)
    safe, heights = np.array([model.margin(x, 1.5)[0] > 0 for x in others]), others @ [0.6, 0.8]
    assert safe[heights < 0].all() and not safe[heights > 0.2].any()
    x = np.array([0.3, 0.1])
    expected = [(model.margin(x + h, 1.5)[0] - model.margin(x - h, 1.5)[0]) / 2e-3 for h in 1e-3 * np.eye(2)]
    assert model.margin(x, 1.5)[1] == pytest.approx(expected, rel=1e-2)


def test_under_a_quarter_of_the_steps_along_a_boundary_fail():
    def function(x):
        return np.nan if x.sum() > 1.5 else np.sum((x - 0.8) ** 2)

    runs = [refine(function, 3, 80, seed)[1] for seed in range(3)]
    assert np.mean([outcome.failed for run in runs for outcome in run.simulated]) < 0.25
    assert max(run.best.objective for run in runs) < 3 * 0.3**2 + 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_failures_at_random_are_no_boundary(seed):
    rng = np.random.default_rng(seed)
    trust, run = refine(lambda x: np.nan if rng.random() < 0.35 else np.sum((x - 0.8) ** 2), 2, 70, seed)
    assert trust.done != EDGE.reason
    assert run.best.objective < 1e-8


def test_a_boundary_needs_more_proof_once_one_has_proved_false():
    task = Task(Space.box(2), 10, np.random.default_rng(0))
    archive, region = Archive(task), Region(task.space, task.space.continuous, 0.1)
    archive.add(Outcome(np.zeros(2)))

    def tests_until_reached(boundary):
        for count in range(1, 20):
            boundary.record(True, False, True, archive, region)
            if boundary.is_reached:
                return count
        return None

    refuted = Boundary()
    refuted.record(False, False, True, archive, region)
    assert tests_until_reached(refuted) > tests_until_reached(Boundary()) + 2
