import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from skfem import Basis, ElementHex1, MeshHex

from globalopt.errors import SimulationError
from globalopt.solvers.jax_setup import jax
from globalopt.solvers.mesh.quadrature import Quadrature
from globalopt.solvers.model.state import parameters_of, residual_of, solve_state
from globalopt.solvers.structure.hyperelastic import Hyperelastic, Material

BASIS = Basis(MeshHex().refined(1), ElementHex1(), intorder=3)
POINTS, MATERIAL = BASIS.doflocs.T, Material(0.35, 0.7)


class Cube(Hyperelastic):
    """Pulled along x, and on rollers at three faces. The design moves the centre node."""

    def __init__(self, stretch):
        modes = np.isclose(POINTS, 0.5).all(axis=1)[:, None, None] * np.eye(3)
        pulled = np.isclose(POINTS, 1) & [True, False, False]
        super().__init__(BASIS, modes, MATERIAL, np.isclose(POINTS, 0) | pulled, pulled * (stretch - 1))

    def outputs(self, state, parameters):
        return {}


def test_a_uniaxial_stretch_is_exact_on_a_distorted_mesh():
    cube, design = Cube(1.4), np.array([0.1, -0.15, 0.2])
    poisson = 0.35 / (2 * (0.35 + 0.7))
    sideways = np.sqrt(1 - poisson * (1.4**2 - 1))
    expected = parameters_of(cube, design).points * (np.array([1.4, sideways, sideways]) - 1)
    assert cube.displacement(solve_state(cube, design)) == pytest.approx(np.asarray(expected), abs=1e-11)


def test_a_rigid_rotation_gives_no_force():
    cube = Cube(1.0)
    rotation = Rotation.from_rotvec([0.3, -1.0, 0.7]).apply(np.array(POINTS)) - POINTS
    forces = np.asarray(residual_of(cube, rotation.ravel(), parameters_of(cube, np.zeros(3))))
    assert np.abs(np.delete(forces, np.asarray(cube.stencils[1].reads[0]))).max() < 1e-13


def test_inverted_cells_fail_the_evaluation():
    with pytest.raises(SimulationError, match="this shape inverts"):
        solve_state(Cube(1.1), np.full(3, 2.0))
    with pytest.raises(SimulationError, match="the load inverts 8"):
        Cube(-1.0).solve(parameters_of(Cube(-1.0), np.zeros(3)), (POINTS * [-2, 0, 0]).ravel())


def test_moved_faces_obey_the_divergence_theorem():
    mapping = np.array([[1.2, 0.3, 0.0], [-0.1, 0.9, 0.4], [0.2, 0.0, 1.1]])

    @jax.jit
    def outflow(faces, points):
        faces = faces.moved(points)
        return faces.integral((faces.value(points[faces.nodes]) * faces.normals).sum(axis=-1))

    assert outflow(Quadrature.of(BASIS.boundary()), POINTS @ mapping) == pytest.approx(
        3 * np.linalg.det(mapping)
    )
