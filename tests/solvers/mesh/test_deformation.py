import pickle

import numpy as np
import pytest

from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.mesh.deformation import DEFORMATIONS, Deformation, averaging, green
from globalopt.solvers.mesh.generate import generate_mesh
from globalopt.solvers.mesh.triangulation import cell_areas

MESH = generate_mesh(load_airfoil("naca0012"), 64, 10).mesh
LOOP = MESH.wall_loop()
THICKENING = MESH.points[LOOP] * [0, 1]


@pytest.mark.parametrize("name", DEFORMATIONS)
def test_doubling_the_thickness_moves_the_wall_exactly_and_inverts_nothing(name):
    points = Deformation(MESH, name).move(THICKENING)
    np.testing.assert_array_equal(points[LOOP], MESH.points[LOOP] + THICKENING)
    np.testing.assert_array_equal(points[MESH.farfield], MESH.points[MESH.farfield])
    assert cell_areas(points, MESH.triangles).min() > 0


def test_averaging_is_the_limit_of_sweeps_over_cells_and_nodes():
    corners, moved = MESH.triangles.ravel(), np.zeros(len(MESH.points))
    for _ in range(2000):
        moved = np.bincount(corners, moved[MESH.triangles].mean(axis=1).repeat(3)) / np.bincount(corners)
        moved[LOOP], moved[MESH.farfield] = THICKENING[:, 1], 0
    np.testing.assert_allclose((averaging(MESH).move(THICKENING) - MESH.points)[:, 1], moved, atol=1e-10)


def test_green_is_the_weighted_mean_over_the_boundary():
    node, total, weights = 200, np.zeros(2), 0.0
    displacements = dict(zip(LOOP.tolist(), THICKENING, strict=True))
    for edge in [*MESH.wall, *MESH.farfield]:
        for end in edge:
            weight = (
                np.linalg.norm(np.subtract(*MESH.points[edge]))
                / np.linalg.norm(MESH.points[end] - MESH.points[node]) ** 4
            )
            total, weights = total + weight * displacements.get(end, 0), weights + weight
    np.testing.assert_allclose(green(MESH).move(THICKENING)[node], MESH.points[node] + total / weights)


def test_a_used_deformation_pickles_without_its_matrix():
    deformation = Deformation(MESH, "green")
    points = deformation.move(THICKENING)
    data = pickle.dumps(deformation)
    assert len(data) < deformation.linear.influence.nbytes / 4
    np.testing.assert_array_equal(pickle.loads(data).move(THICKENING), points)
