"""The discrete Euler equations on one mesh at one flight condition, and the forces of their solution."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...jax_setup import DERIVATIVE_OPTIONS, Array, Traceable, jax, jnp
from ..model import QUARTER_CHORD
from . import fluxes
from .dual import Connections, Metrics, boundary_normals, stencils


class FlowCase(NamedTuple):
    """Everything that the equations depend on but the flow."""

    metrics: Metrics
    mach: Array
    angle: Array  # of attack, in radians
    viscosity: Array = None  # of the free stream: the Mach number over the Reynolds number
    distance: Array = None  # (nodes,): from the wall, for a turbulence model


class EulerEquations(Traceable):
    """A flow is (nodes, 4), as `fluxes` describes it. Each method is compiled once for a size of mesh."""

    unknowns = fluxes.UNKNOWNS  # at a node

    def __init__(self, connections: Connections, scheme: str) -> None:
        self.connections = jax.device_put(connections)
        self.scheme = scheme

    @jax.jit
    def residual(self, flow: Array, case: FlowCase, blending: float) -> Array:
        """The net flux of mass, momentum and energy out of each control volume."""
        inner, outer = self._on_faces(lambda flux: flux, flow, case, blending)
        return self._net(flow, inner, -inner, outer)

    @partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
    def flux_derivatives(self, flow: Array, case: FlowCase, blending: float) -> tuple[Array, ...]:
        """Of inner fluxes by their stencils, (edges, 4, 4, 4); of boundary fluxes by their flows, (edges, 2, 4, 4).

        The last two axes are the flux's component and the flow's.
        """
        inner, outer = self._on_faces(jax.jacfwd, flow, case, blending)
        return inner.swapaxes(1, 2), outer

    @jax.jit
    def wave_rates(self, flow: Array, case: FlowCase) -> Array:
        """Each node's volume over its time step at a Courant number of one."""
        edges, boundary = self.connections.edges, self.boundary
        faces = jnp.concatenate([edges, boundary])
        outer = boundary_normals(case.metrics.points, boundary) / 2
        normals = jnp.concatenate([case.metrics.normals, outer])
        speeds = fluxes.fastest_wave(flow[faces, :4].mean(axis=1).T, normals.T)
        return jnp.zeros(len(flow)).at[faces].add(speeds[:, None] / 2)

    @jax.jit
    def forces(self, flow: Array, case: FlowCase) -> dict[str, Array]:
        """Coefficients for a chord of one; the moment is about (0.25, 0), nose up."""
        wall, points = self.connections.wall, case.metrics.points
        normals = boundary_normals(points, wall)
        ends = fluxes.pressure_coefficient(flow, case.mach)[wall]
        x, y = ends.mean(axis=1) @ normals
        # The exact integral of a linear pressure times a linear arm.
        arms = jnp.einsum("ea,ab,ebk->ek", ends, np.array([[2, 1], [1, 2]]) / 6, points[wall] - QUARTER_CHORD)
        cosine, sine = jnp.cos(case.angle), jnp.sin(case.angle)
        return {
            "cd": x * cosine + y * sine,
            "cl": y * cosine - x * sine,
            "cm": (arms[:, 1] * normals[:, 0] - arms[:, 0] * normals[:, 1]).sum(),
        }

    @property
    def boundary(self) -> Array:
        return jnp.concatenate([self.connections.wall, self.connections.farfield])

    def _net(self, flow: Array, first: Array, second: Array, outer: Array) -> Array:
        """Sums what each edge's ends and each boundary edge's ends lose."""
        edges, shares = self.connections.edges, self.connections.boundary_shares
        net = jnp.zeros_like(flow).at[edges[:, 0]].add(first).at[edges[:, 1]].add(second)
        return net.at[self.boundary].add(shares @ outer)

    def _on_faces(
        self, transform: Callable[[Any], Any], flow: Array, case: FlowCase, blending: float
    ) -> tuple[Array, Array]:
        """`transform` of the flux, at every inner face and at both ends of every boundary edge."""
        metrics, outer = case.metrics, self._on_boundary(transform, flow, case)
        inner = jax.vmap(transform(partial(self._inner_flux, case=case, blending=blending)))
        return inner(self._stencils(flow, metrics), metrics.normals, metrics.spans), outer

    def _on_boundary(self, transform: Callable[[Any], Any], flow: Array, case: FlowCase) -> Array:
        def at_ends(flux: Callable[..., Array], boundary: Array) -> Array:
            both = jax.vmap(transform(partial(flux, case=case)), in_axes=(0, None))
            return jax.vmap(both)(flow[boundary], boundary_normals(case.metrics.points, boundary))

        wall, farfield = self.connections.wall, self.connections.farfield
        return jnp.concatenate([at_ends(self._wall_flux, wall), at_ends(self._far_flux, farfield)])

    def _stencils(self, flow: Array, metrics: Metrics) -> Array:
        return stencils(flow, metrics, self.connections)

    def _inner_flux(
        self, stencil: Array, normal: Array, span: Array, case: FlowCase, blending: float
    ) -> Array:
        return fluxes.SCHEMES[self.scheme](stencil, normal, blending)

    def _wall_flux(self, inside: Array, normal: Array, case: FlowCase) -> Array:
        return fluxes.wall(inside, normal)

    def _far_flux(self, inside: Array, normal: Array, case: FlowCase) -> Array:
        return fluxes.roe(inside, fluxes.free_stream(case.mach, case.angle), normal)
