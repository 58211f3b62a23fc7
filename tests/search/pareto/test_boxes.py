from types import SimpleNamespace

import moocore
import numpy as np
import pytest

from globalopt.search.pareto.boxes import Boxes, ExpectedVolume


def unwarped(front, reference):
    boxes = Boxes.around(front, reference)
    return ExpectedVolume(boxes, boxes.grid, np.ones(boxes.grid.shape))


def gains(front, points, reference):
    before = moocore.hypervolume(front, ref=reference)
    return np.array(
        [moocore.hypervolume(np.vstack([front, each]), ref=reference) - before for each in points]
    )


@pytest.mark.parametrize("objectives", [2, 3, 4, 5])
@pytest.mark.parametrize("digits", [1, 9])
def test_a_certain_point_gains_what_it_adds_to_the_hypervolume(objectives, digits):
    """Rounding makes ties, and some points are dominated or beyond the reference."""
    rng, reference = np.random.default_rng(objectives), np.full(objectives, 0.95)
    front, points = rng.random((25, objectives)).round(digits), rng.uniform(-0.3, 0.8, (30, objectives))
    found = np.exp(unwarped(front, reference).log(points.T, np.full(points.T.shape, 1e-12)))
    assert found == pytest.approx(gains(front, points, reference), abs=1e-7)


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_expectation_agrees_with_sampling_and_its_gradient_with_differences(objectives):
    rng, reference = np.random.default_rng(0), np.ones(objectives)
    front, moments = rng.dirichlet(np.ones(objectives), 8), rng.uniform(0.2, 0.4, 2 * objectives)
    volume = unwarped(front, reference)
    value, *slopes = volume.log_with_gradients(*np.split(moments, 2))
    sampled = gains(front, rng.normal(*np.split(moments, 2), (2000, objectives)), reference)
    assert np.exp(value) == pytest.approx(sampled.mean(), abs=4 * sampled.std() / 2000**0.5)
    ahead, behind = (
        volume.log(*np.split(moments[:, None] + h * np.eye(len(moments)), 2)) for h in (1e-6, -1e-6)
    )
    assert np.concatenate(slopes) == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)


def test_a_hopeless_point_still_has_a_slope_towards_the_front():
    value, by_mean, _ = unwarped(np.eye(2), np.full(2, 2.0)).log_with_gradients(
        np.full(2, 5.0), np.full(2, 1e-3)
    )
    assert np.isfinite(value)
    assert (by_mean < 0).all()


def test_volume_below_a_floor_counts_for_little():
    plain = SimpleNamespace(warp=np.asarray, warp_slope=np.ones_like)
    boxes = Boxes.around(np.eye(2), np.full(2, 2.0))
    volume = ExpectedVolume.under(boxes, [plain, plain], np.ones(2), np.array([0.0, -np.inf]))
    points = np.array([[-1.0, 1.0], [1.0, -1.0]])
    assert np.exp(volume.log(points, np.full((2, 2), 1e-12))) == pytest.approx([0.01, 1.0], abs=1e-6)
