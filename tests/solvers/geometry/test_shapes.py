import numpy as np
import pytest

from globalopt.solvers.geometry.airfoil import OUTLINE
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.geometry.measures import side_gaps
from globalopt.solvers.geometry.shapes import ModalShape

pytestmark = pytest.mark.parametrize("family", ["cst", "hicks-henne", "spline"])


@pytest.mark.parametrize("count", [2, 13, 100])
def test_modes_keep_both_edges_and_a_positive_value_thickens(family, count):
    airfoil = load_airfoil("naca2412")
    shape = ModalShape(airfoil, family, count, reach=0.5, symmetric=False)
    surface = shape.surface(OUTLINE)
    assert len(shape.variables) == count
    assert surface.points(np.zeros(count)) == pytest.approx(airfoil.outline)

    widest = surface.points(np.array([variable.max for variable in shape.variables]))
    edges = [0, len(OUTLINE) // 2, -1]
    assert widest[edges] == pytest.approx(airfoil.outline[edges])
    assert 1.25 < side_gaps(widest)[1].max() / 0.12 < 1.6


def test_symmetric_variables_keep_a_section_symmetric(family):
    shape = ModalShape(load_airfoil("naca0012"), family, 5, reach=0.5, symmetric=True)
    outline = shape.surface(OUTLINE).points(np.linspace(-0.01, 0.02, 5))
    assert outline[::-1] * [1, -1] == pytest.approx(outline)
    assert np.abs(outline - load_airfoil("naca0012").outline).max() > 1e-3
