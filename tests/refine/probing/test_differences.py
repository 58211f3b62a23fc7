import numpy as np
import pytest

from globalopt.problem.space import Space
from globalopt.refine.frame import Frame
from globalopt.refine.probing.differences import Differences
from globalopt.strategy import Outcome
from support.refining import chance, cut_box

RATES = np.array([1.0, -2.0, 3.0])


def smooth(x):
    return np.exp(RATES @ x)


def gradients(function, x, space=None):
    """The first gradient and a later one, along the box's axes, and the differences that took them."""
    space = space or Space.box(3)
    frame = Frame(space, np.ones(3))

    def evaluate_all(points):
        yield from ()
        assert space.admits(np.array(points)).all()
        return [Outcome(point, function(point)) for point in points]

    differences, found = Differences(frame, evaluate_all, lambda outcome: outcome.values), []
    for _ in range(2):
        with pytest.raises(StopIteration) as end:
            next(differences.jacobian(Outcome(x, function(x))))
        found.append(end.value.value[0] @ frame.inverse)
    return *found, differences


@pytest.mark.parametrize("x", [[0.3, 0.6, 0.5], [0.0, 1.0, 1.0]])
def test_are_accurate_inside_and_on_bounds(x):
    first, later, _ = gradients(smooth, np.array(x))
    assert first == pytest.approx(RATES * smooth(x), rel=1e-8)
    assert later == pytest.approx(RATES * smooth(x), rel=1e-6)


def test_see_every_direction_from_the_tip_of_a_narrow_cone():
    x = np.full(3, 0.5)
    rows = np.eye(3) - 0.34
    first, later, _ = gradients(smooth, x, cut_box(3, below=np.column_stack([rows, rows @ x])))
    assert first == pytest.approx(RATES * smooth(x), rel=1e-5)
    assert later == pytest.approx(RATES * smooth(x), rel=1e-4)


def test_give_the_gradient_within_a_linear_equality():
    x = np.array([0.2, 0.3, 0.5])
    _, later, _ = gradients(smooth, x, cut_box(3, on=[[1, 1, 1, 1]]))
    assert later == pytest.approx((RATES - RATES.mean()) * smooth(x), rel=1e-6)


def test_turn_to_the_other_side_of_a_failure():
    x = np.full(3, 0.5)
    _, later, _ = gradients(lambda z: np.nan if z[0] > 0.5 else smooth(z), x)
    assert later == pytest.approx(RATES * smooth(x), rel=1e-6)


@pytest.mark.parametrize("level", [1e-7, 1e-4])
def test_measure_the_noise_and_widen_their_steps_to_suit(level):
    x = np.full(3, 0.5)
    _, later, differences = gradients(lambda z: smooth(z) + level * chance(z).normal(), x)
    assert level / 4 < differences.noise[0] < 4 * level
    assert later == pytest.approx(RATES * smooth(x), rel=np.sqrt(level))
