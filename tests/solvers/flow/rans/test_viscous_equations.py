"""The discrete equations against exact solutions and their own derivatives."""

import numpy as np
import pytest

from globalopt.solvers.flow.euler.dual import Connections, Metrics, gradients
from globalopt.solvers.flow.rans import fluxes, spalart
from globalopt.solvers.flow.rans.friction import WallFriction
from globalopt.solvers.flow.rans.transfer import interpolation
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.jax_setup import jax
from globalopt.solvers.mesh.boundary_layer import boundary_layer_mesh
from globalopt.solvers.mesh.distance import wall_distance
from globalopt.solvers.mesh.triangulation import cell_areas
from support.derivatives import assert_is_derivative
from support.viscous_cases import discretized, flat_plate, manufactured_errors, mixed_mesh

MESH = mixed_mesh(12)


def test_the_dual_of_ragged_mixed_cells_fills_the_mesh_and_has_exact_gradients():
    points = MESH.points + np.random.default_rng(0).uniform(-0.01, 0.01, MESH.points.shape)
    connections, slope = Connections.of(MESH), np.array([0.7, -1.9])
    metrics, field = jax.jit(Metrics.of)(points, connections), (points @ slope)[:, None]
    area = sum(cell_areas(points, cells).sum() for cells in (MESH.triangles, MESH.quadrilaterals))
    assert float(metrics.volumes.sum()) == pytest.approx(area)
    along, across = np.diff(field[connections.edges, 0]), connections.across(field)
    on_faces = jax.jit(jax.vmap(fluxes.face_gradient))(along, across, metrics.normals, metrics.spans)
    at_nodes = jax.jit(gradients)(field, metrics, connections.edges)[..., 0]
    np.testing.assert_allclose(np.vstack([on_faces, at_nodes]) - slope, 0, atol=1e-12)


@pytest.mark.long
def test_a_manufactured_solution_converges_at_second_order_in_every_unknown():
    assert np.log2(manufactured_errors(12) / manufactured_errors(24)).min() > 1.75


def test_the_assembled_jacobian_is_the_residuals_derivative_with_negative_turbulence_too():
    jacobian, case = discretized(MESH, 0.5, 1e-3, MESH.points[:, 1] + 0.1)
    noise, direction = np.random.default_rng(0).normal(size=(2, len(MESH.points), 5))
    flow = np.array([1, 0.5, 0, 0.7, 4]) + noise * [0.05, 0.05, 0.05, 0.05, 8]

    def residual(step):
        return np.ravel(jacobian.equations.residual(flow + step * direction, case, 0.1))

    assert_is_derivative(jacobian.at(flow, case, 0.1) @ direction.ravel(), residual, 1e-6, 1e-13, 1e-6)


def test_the_law_of_the_wall_solves_the_turbulence_model():
    """In wall units the working variable is kappa y, and the stress is one."""
    y = np.geomspace(10, 1e4, 20)
    n = spalart.KAPPA * y
    source = jax.jit(lambda: spalart.source(n, 1.0, 1 / (1 + spalart.eddy_viscosity(n, 1.0)), y))()
    np.testing.assert_allclose(-source, (1 + 0.622) * 1.5 * 0.41**2, rtol=1e-3)


def test_negative_turbulence_adds_no_viscosity_diffuses_and_decays():
    n = -np.geomspace(1e-3, 1e4, 50)
    terms = spalart.eddy_viscosity(n, 1.0), spalart.diffusivity(n, 1.0), spalart.source(n, 1.0, 2.0, 3.0)
    assert not terms[0].any() and terms[1].min() > 0 and terms[2].min() > 0


def test_interpolation_keeps_the_height_in_a_boundary_layer():
    coarse, fine = (boundary_layer_mesh(load_airfoil("naca2412"), 1e7, count).mesh for count in (40, 64))
    source, target = (np.asarray(jax.jit(wall_distance)(mesh.points, mesh.wall)) for mesh in (coarse, fine))
    layer = (target > 0) & (target < 1e-3) & (np.abs(fine.points[:, 0] - 0.5) < 0.4)
    np.testing.assert_allclose((interpolation(coarse, fine) @ source)[layer], target[layer], rtol=0.05)


@pytest.mark.long
def test_friction_on_a_turbulent_flat_plate():
    friction, _ = flat_plate()
    assert friction == pytest.approx(0.002705, rel=0.015)


def test_separation_is_found_behind_a_stagnation_point_on_the_lower_side():
    mesh = boundary_layer_mesh(load_airfoil("naca0012"), 1e6, 80).mesh
    x, y = mesh.points[mesh.wall].mean(axis=1).T
    # Wall edges run clockwise. A bubble on the upper side reaches from 0.3 to 0.5.
    shear = np.where(y > 0, (x - 0.3) * (x - 0.5), 0.03 - x)
    pressure = -np.hypot(*(mesh.points - [0.03, -0.03]).T)
    upper, lower = WallFriction.of(mesh, shear, x, pressure).separation
    assert upper == pytest.approx(0.3, abs=0.005) and lower is None
