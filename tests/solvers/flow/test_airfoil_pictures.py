import numpy as np
import pytest

from globalopt.results.pictures import pack, unpack
from globalopt.solvers import PotentialAirfoil


def test_the_pictures_of_a_potential_flow_agree_with_its_responses():
    solution = PotentialAirfoil("naca2412", mach=0.5, alpha=1.0, mesh="coarse").evaluate({})
    shape, pressure, mach = unpack(pack(solution.pictures))
    assert -np.trapezoid(shape.y, shape.x) == pytest.approx(solution.responses["area"], rel=0.01)
    assert np.trapezoid(pressure.y, pressure.x) == pytest.approx(solution.responses["cl"], rel=0.03)
    assert pressure.target is None
    assert mach.values.max() == pytest.approx(solution.responses["peak_mach"], rel=0.03)
    # The potential jumps across the wake, and the flow must not.
    assert mach.values[mach.points[:, 0] > 1.2] == pytest.approx(0.5, abs=0.03)
