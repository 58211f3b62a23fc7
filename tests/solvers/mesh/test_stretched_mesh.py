"""Laporte and Le Tallec (1.5.3) double a section's thickness inside a stretched mesh of 20,850 nodes."""

import numpy as np

from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.mesh.boundary_layer import boundary_layer_mesh
from globalopt.solvers.mesh.deformation import green
from globalopt.solvers.mesh.triangulation import cell_areas


def test_doubling_the_thickness_inverts_no_cell_of_a_boundary_layer_mesh():
    mesh = boundary_layer_mesh(load_airfoil("naca0010"), 6e6, 200).mesh
    assert len(mesh.points) > 20_850 and np.median(mesh.first_heights()) < 1e-5
    wall = mesh.points[mesh.wall_loop()]
    points = green(mesh).move(wall * [0, 1])
    np.testing.assert_allclose(points[mesh.wall_loop()], wall * [1, 2])
    for corner in range(4):  # a quadrilateral is convex if all four of its corners turn the same way
        assert cell_areas(points, np.roll(mesh.quadrilaterals, corner, axis=1)[:, :3]).min() > 0
