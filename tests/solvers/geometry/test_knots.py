import numpy as np
import pytest

from globalopt import InputError
from globalopt.solvers import PotentialAirfoil
from globalopt.solvers.geometry.airfoil import OUTLINE, Airfoil
from globalopt.solvers.geometry.shapes import KnotShape


def test_a_spline_on_knots_moves_each_along_the_normal_by_its_variable():
    # On a circle of unit diameter, a knot's place is its angle over pi.
    def circle(stations):
        return np.column_stack([1 - np.cos(np.pi * stations), -np.sin(np.pi * stations)]) / 2

    shape = KnotShape(Airfoil("circle", circle(OUTLINE), OUTLINE, circle), [0.5, 1.0, 1.2], 0.5)
    stations = np.array([-1, -1 + 1e-5, -0.5, 0.0, 0.2, 1 - 1e-5])
    points = shape.surface(stations).points(np.array([0.01, -0.02, 0.03, 0.2, -0.1]))
    expected = [0, 0.2e-5, 0.01, -0.02, 0.03, 0.1e-5]
    assert np.linalg.norm(points - [0.5, 0], axis=1) - 0.5 == pytest.approx(expected, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"knots": [0.5]}, "need shape"), ({"shape": "spline", "knots": [1, 0.5]}, "must rise")],
)
def test_bad_knots_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        PotentialAirfoil("naca0012", **settings)
