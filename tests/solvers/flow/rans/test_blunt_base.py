import numpy as np
import pytest

from globalopt.solvers import RansAirfoil
from globalopt.solvers.flow.rans.friction import unresolved_base
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.mesh.boundary_layer import boundary_layer_mesh
from support.data import data_file


def test_the_flow_slips_only_between_the_corners_of_a_base_with_long_cells():
    blunt = load_airfoil(data_file("airfoils/n0012.dat"))
    mesh = boundary_layer_mesh(blunt, 6e6, "coarse").mesh
    x, y = mesh.points[unresolved_base(mesh)].T
    assert len(x) == 3 and np.allclose(x, 1) and np.abs(y).max() < 0.0012
    assert not len(unresolved_base(boundary_layer_mesh(blunt, 100, "coarse", laminar=True).mesh))
    assert not len(unresolved_base(boundary_layer_mesh(load_airfoil("naca0012"), 6e6, "coarse").mesh))


@pytest.mark.long
def test_a_blunt_base_makes_no_suction_peak_and_keeps_exact_gradients():
    wing = RansAirfoil(data_file("airfoils/n0012.dat"), mach=0.2, reynolds=6e6, alpha=2, mesh="tiny")
    solution = wing.evaluate({})
    pressure = next(picture for picture in solution.pictures if picture.title == "Pressure")
    assert np.asarray(pressure.y)[np.asarray(pressure.x) > 0.99].min() > -0.2
    # On so coarse a mesh only the friction is near its true value.
    assert solution.responses["cd_friction"] == pytest.approx(0.0069, rel=0.15)
    assert solution.responses["y_plus"] < 10
    slope = wing.differentiate({}, ["cd"], solution.state)["cd"]["upper_6"]
    ahead, behind = (wing.evaluate({"upper_6": step}).responses["cd"] for step in (1e-4, -1e-4))
    assert slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-3)
