"""The discrete Euler equations on one mesh at one flight condition, and the forces of their solution."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...jax_setup import DERIVATIVE_OPTIONS, Array, Traceable, jax, jnp
from ..model import QUARTER_CHORD
from . import fluxes
from .dual import Connections, Metrics, boundary_normals, stencils

# A boundary edge's flux goes to its two nodes in these shares, which are exact for a linear flux.
BOUNDARY_SHARES = np.array([[5.0, 1.0], [1.0, 5.0]]) / 12


class FlowCase(NamedTuple):
    """Everything that the equations depend on but the flow."""

    metrics: Metrics
    mach: Array
    angle: Array  # of attack, in radians


class EulerEquations(Traceable):
    """A flow is (nodes, 4), as `fluxes` describes it. Each method is compiled once for a size of mesh."""

    def __init__(self, connections: Connections, scheme: str) -> None:
        self.connections = jax.device_put(connections)
        self.scheme = scheme

    @jax.jit
    def residual(self, flow: Array, case: FlowCase, blending: float) -> Array:
        """The net flux of mass, momentum and energy out of each control volume."""
        edges = self.connections.edges
        inner, outer = self._on_faces(lambda flux: flux, flow, case, blending)
        net = jnp.zeros_like(flow).at[edges[:, 0]].add(inner).at[edges[:, 1]].add(-inner)
        return net.at[self.boundary].add(BOUNDARY_SHARES @ outer)

    @partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
    def flux_derivatives(self, flow: Array, case: FlowCase, blending: float) -> tuple[Array, Array]:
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
        speeds = fluxes.fastest_wave(flow[faces].mean(axis=1).T, normals.T)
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

    def _on_faces(
        self, transform: Callable[[Any], Any], flow: Array, case: FlowCase, blending: float
    ) -> tuple[Array, Array]:
        """`transform` of the flux, at every inner face and at both ends of every boundary edge."""
        connections, metrics = self.connections, case.metrics

        def far(inside: Array, normal: Array) -> Array:
            return fluxes.roe(inside, fluxes.free_stream(case.mach, case.angle), normal)

        def at_ends(flux: Callable[[Array, Array], Array], boundary: Array) -> Array:
            both = jax.vmap(transform(flux), in_axes=(0, None))
            return jax.vmap(both)(flow[boundary], boundary_normals(metrics.points, boundary))

        inner = jax.vmap(transform(partial(fluxes.SCHEMES[self.scheme], blending=blending)))
        return (
            inner(stencils(flow, metrics, connections.edges), metrics.normals),
            jnp.concatenate([at_ends(fluxes.wall, connections.wall), at_ends(far, connections.farfield)]),
        )
