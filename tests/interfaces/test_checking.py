import math

import pytest

from globalopt import Problem, SimulationError, check


def taylor(slope, calls=None, limit=1.0):
    def simulate(design):
        if calls is not None:
            calls.append(design)
        if design["x"] > limit:
            raise SimulationError("too far")
        return {"f": math.exp(design["x"])}, {"f": {"x": slope * math.exp(design["x"])}}

    return check(
        Problem(simulate, {"x": {"min": 0, "max": 1, "start": 0.2}}, minimize="f", gradient=True)
    ).taylor


def test_the_taylor_remainder_is_of_second_order_only_for_a_right_gradient():
    assert [each.order for each in taylor(1.0)[1:4]] == pytest.approx([2, 2, 2], abs=0.01)
    assert [each.order for each in taylor(1.01)[3:]] == pytest.approx([1, 1, 1, 1], abs=0.01)


def test_the_error_of_a_difference_is_half_the_step_times_the_curvature_and_costs_one_simulation_a_step():
    calls = []
    steps = taylor(1.0, calls)
    assert [each.error for each in steps[:4]] == pytest.approx(
        [each.step / 2 for each in steps[:4]], rel=0.01
    )
    assert len(calls) == 1 + 2 + len(steps)


def test_a_probe_that_fails_leaves_the_others():
    first, second, third, *_ = taylor(1.0, limit=0.205)
    assert math.isnan(first.remainder)
    assert math.isnan(second.order)
    assert third.order == pytest.approx(2, abs=0.01)
