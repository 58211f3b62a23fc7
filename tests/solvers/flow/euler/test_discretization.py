import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt.solvers.flow.euler import fluxes
from globalopt.solvers.flow.euler.dual import Connections, Metrics, stencils
from globalopt.solvers.flow.euler.equations import EulerEquations, FlowCase
from globalopt.solvers.flow.euler.jacobian import FluxJacobian
from globalopt.solvers.geometry.files import load_airfoil
from globalopt.solvers.jax_setup import jax
from globalopt.solvers.mesh.generate import generate_mesh
from globalopt.solvers.mesh.triangulation import cell_areas
from support.derivatives import assert_is_derivative

MESH = generate_mesh(load_airfoil("naca2412"), 64, 100).mesh
CONNECTIONS = Connections.of(MESH)

flows = st.tuples(st.floats(0.3, 2), st.floats(-2, 2), st.floats(-2, 2), st.floats(0.3, 2)).map(np.array)
normals = st.floats(0, 2 * np.pi).map(lambda angle: 0.3 * np.array([np.cos(angle), np.sin(angle)]))
schemes = pytest.mark.parametrize("flux", [*map(jax.jit, fluxes.SCHEMES.values())], ids=fluxes.SCHEMES)


@pytest.fixture(scope="module")
def metrics():
    return jax.jit(Metrics.of)(MESH.points, CONNECTIONS)


def exact_flux(flow, normal):
    density, velocity, pressure = flow[0], flow[1:3], flow[3]
    energy = pressure / 0.4 + density * velocity @ velocity / 2
    across = velocity @ normal
    return np.r_[
        density * across, density * velocity * across + pressure * normal, (energy + pressure) * across
    ]


@schemes
@given(flows, normals)
def test_a_uniform_flow_has_the_exact_flux(flux, flow, normal):
    stencil = np.array([flow, flow, 0 * flow, 0 * flow])
    np.testing.assert_allclose(flux(stencil, normal, 0.0), exact_flux(flow, normal), atol=1e-13)


@schemes
@given(flows, flows, normals)
def test_what_leaves_one_cell_enters_the_other(flux, left, right, normal):
    first, second = 0.8 * (right - left), 0.3 * (right - left)
    forward = flux(np.array([left, right, first, second]), normal, 0.1)
    backward = flux(np.array([right, left, -second, -first]), -normal, 0.1)
    np.testing.assert_allclose(forward, -backward, atol=1e-12)


def test_roes_flux_holds_a_standing_shock_and_upwinds_supersonic_flow(monkeypatch):
    monkeypatch.setattr(fluxes, "ENTROPY_FIX", 0.0)
    normal, ahead = np.array([1.0, 0.0]), np.array([1, 2, 0.3, 1 / 1.4])
    behind = np.array([8 / 3, 0.75, 0.3, 4.5 / 1.4])  # of a normal shock at Mach 2
    for right in (behind, ahead * [1.2, 0.9, -1, 1.1]):
        np.testing.assert_allclose(fluxes.roe(ahead, right, normal), exact_flux(ahead, normal), atol=1e-13)


def test_control_volumes_fill_the_mesh_and_give_a_linear_field_its_exact_divergence(metrics):
    assert float(metrics.volumes.sum()) == pytest.approx(cell_areas(MESH.points, MESH.triangles).sum())
    ends = CONNECTIONS.edges
    outflow = (MESH.points[ends].mean(axis=1) * np.asarray(metrics.normals)).sum(axis=1)
    net = np.bincount(ends.ravel(), np.outer(outflow, [1, -1]).ravel())
    inner = np.setdiff1d(ends, np.vstack([MESH.wall, MESH.farfield]))
    np.testing.assert_allclose(net[inner], 2 * np.asarray(metrics.volumes)[inner], rtol=1e-9)


def test_gradients_of_a_linear_flow_are_exact_even_on_the_boundary(metrics):
    flow = MESH.points @ np.random.default_rng(0).normal(size=(2, 4))
    left, right, *predicted = np.asarray(jax.jit(stencils)(flow, metrics, CONNECTIONS)).swapaxes(0, 1)
    np.testing.assert_allclose(predicted, [right - left] * 2, atol=1e-10)


@pytest.mark.parametrize("scheme", fluxes.SCHEMES)
def test_the_assembled_jacobian_is_the_residuals_derivative(metrics, scheme):
    jacobian = FluxJacobian(EulerEquations(CONNECTIONS, scheme), fluxes.UNKNOWNS)
    case = FlowCase(metrics, np.float64(0.8), np.float64(0.02))
    noise, direction = np.random.default_rng(0).normal(size=(2, len(MESH.points), 4))
    flow = np.array([1, 0.8, 0, 0.7]) + 0.05 * noise

    def residual(step):
        return np.ravel(jacobian.equations.residual(flow + step * direction, case, 0.1))

    # Each entry sums about ten rounded fluxes, the largest of which cross the longest faces.
    rounding = 10 * np.finfo(float).eps * np.abs(metrics.normals).max()
    assert_is_derivative(jacobian.at(flow, case, 0.1) @ direction.ravel(), residual, 1e-6, rounding, 1e-7)
