from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares, newton

from globalopt import InputError
from globalopt.errors import SimulationError
from globalopt.solvers import Nozzle
from globalopt.studyfile.build import build_study
from globalopt.studyfile.sweep import read_cases
from support.data import ROOT


def run(target, count, folder):
    (case,) = [
        case
        for case in read_cases(ROOT / "studies" / "nozzle.toml")
        if case.sections["simulation"].values
        == {"solver": "nozzle", "target": target, "shape_variables": count}
    ]
    return replace(build_study(case.sections, folder), workers=None).run()


def design(heights):
    return {f"height_{index}": height for index, height in enumerate(heights, start=1)}


def stream_function(x, y):
    """Harmonic, zero on the axis, level along x at both ends, and 1 at the exit's wall."""
    wave = np.pi / 4
    return y * (1 - 0.2 * np.sinh(wave)) - 0.2 * np.cos(wave * x) * np.sinh(wave * y)


def error_with_a_streamline_as_the_wall(count):
    x = 4 * np.arange(count) / count
    heights = newton(lambda y: stream_function(x, y) - 1, np.ones(count), tol=1e-13)
    solution = Nozzle(shape_variables=count).evaluate(design(heights))
    return np.sqrt(np.mean((solution.state - stream_function(*solution.pictures[-1].points.T)) ** 2))


def test_the_stream_function_converges_at_second_order():
    coarse, fine = map(error_with_a_streamline_as_the_wall, (28, 56))  # 5 and 10 layers
    assert fine < 2e-4
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("count", [14, 25, 50])
def test_the_study_finds_the_wall_that_gave_the_target(count, tmp_path):
    found = list(run("reachable", count, tmp_path).best.variables.values())
    assert found == pytest.approx(1.5 + np.cos(np.pi * np.arange(count) / count) / 2, abs=1e-6)


def test_an_unreachable_target_ends_at_the_least_mismatch(tmp_path):
    nozzle = Nozzle(shape_variables=14, target="unreachable")
    reference = least_squares(lambda x: nozzle.evaluate(design(x)).responses["velocity_misfit"], np.ones(14))
    best = run("unreachable", 14, tmp_path).best
    assert best.objective == pytest.approx(2 * reference.cost, rel=1e-6)
    assert best.objective > 1e-3
    assert list(best.variables.values()) == pytest.approx(reference.x, abs=1e-3)


def test_a_wall_below_the_axis_and_bad_settings_are_refused():
    with pytest.raises(SimulationError, match="inverts"):
        Nozzle(shape_variables=14).evaluate({"height_3": -0.1})
    with pytest.raises(InputError, match="shape_variables = 1000"):
        Nozzle(shape_variables=1000)
