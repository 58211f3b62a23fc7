import numpy as np
import pytest

from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Task
from globalopt.strategy.archive import Archive
from globalopt.strategy.failures import FailureModel, failures_are_clustered

POINTS = np.random.default_rng(0).random((150, 2))


def in_disc(x):
    return np.hypot(*(x - 0.5).T) < 0.25


def test_the_classifier_finds_a_disc_and_its_gradient_matches_differences():
    model, others = FailureModel(POINTS, in_disc(POINTS), 0.2, 0.0), np.random.default_rng(1).random((500, 2))
    assert np.mean((model.margin(others) < 0) == in_disc(others)) > 0.95
    expected = [model.margin(others[:5] + h) - model.margin(others[:5] - h) for h in 1e-6 * np.eye(2)]
    assert model.margin_gradients(others[:5]) == pytest.approx(np.transpose(expected) / 2e-6, rel=1e-5)


@pytest.mark.parametrize(("failed", "placed"), [(in_disc(POINTS), True), (np.arange(150) % 6 == 0, False)])
def test_failures_in_a_region_are_told_from_failures_by_chance(failed, placed):
    archive = Archive(Task(Space.box(2), 200, np.random.default_rng(0)))
    for x, fails in zip(POINTS, failed, strict=True):
        archive.add(Outcome(x, np.nan if fails else 1.0))
    assert failures_are_clustered(archive) == placed
