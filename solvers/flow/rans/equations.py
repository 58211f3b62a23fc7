"""The discrete Navier-Stokes equations, laminar or Reynolds-averaged, and the forces of their solution."""

from functools import partial

import numpy as np

from globalopt.plugin import Integers

from ...jax_setup import DERIVATIVE_OPTIONS, Array, jax, jnp
from ..euler import fluxes as inviscid
from ..euler.dual import Connections, Metrics, boundary_normals
from ..euler.equations import EulerEquations, FlowCase
from ..model import QUARTER_CHORD
from . import fluxes, spalart

_VORTICITY_ROUNDING = 0.05  # of its magnitude at zero, in free-stream speeds per chord
_VISCOUS_ROWS = np.array([0, 1, 4])  # of a stencil: those that friction and conduction read


class RansEquations(EulerEquations):
    """A flow is (nodes, 5), or (nodes, 4) if it is laminar. The wall is adiabatic.

    The flow sticks to the nodes `no_slip`: by default the whole wall. The rest of the wall is a plane of symmetry.
    It also slips past the nodes `base`, but turbulence ends there as at any wall.
    """

    def __init__(
        self,
        connections: Connections,
        scheme: str,
        turbulent: bool,
        no_slip: Integers | None = None,
        base: Integers | None = None,
    ) -> None:
        super().__init__(connections, scheme)
        self.turbulent, self.unknowns = turbulent, inviscid.UNKNOWNS + turbulent
        # The values that are zero on the wall. That condition takes the place of their equations.
        fixed = np.zeros((connections.edges.max() + 1, self.unknowns), bool)
        fixed[connections.wall if no_slip is None else no_slip] = [False, True, True, False, True][
            : self.unknowns
        ]
        if base is not None:
            fixed[base, 1:3] = False
        self.fixed = jax.device_put(fixed)

    @jax.jit
    def residual(self, flow: Array, case: FlowCase, blending: float) -> Array:
        inner, outer = self._on_faces(lambda flux: flux, flow, case, blending)
        flux = inner[:, : self.unknowns]
        net = self._net(flow, flux, -flux, outer)
        if self.turbulent:
            transport, enstrophy = self._at_both_ends(inner[:, 5:]).T
            net = net.at[:, 4].add(transport + self._sinks(flow, enstrophy, case))
        return jnp.where(self.fixed, flow, net)

    def flux_derivatives(  # type: ignore[override]
        self, flow: Array, case: FlowCase, blending: float
    ) -> tuple[Array, ...]:
        """In turbulent flow a third follows, (edges, 5, 2, 5): of the two terms that an edge's ends share."""
        (convection, friction, *turbulence), outer = jax.device_get(
            self._term_derivatives(flow, case, blending)
        )
        inner = np.zeros((len(friction), 5, self.unknowns, self.unknowns))
        inner[:, :4, :4, :4] = convection.swapaxes(1, 2)
        for index, row in enumerate(_VISCOUS_ROWS):
            inner[:, row, 1:4] += friction[:, :, index]
        if not self.turbulent:
            return inner, outer
        transport, enstrophy = turbulence
        inner[:, :, 4] = transport[:, 0]
        return inner, outer, np.stack([transport[:, 1], enstrophy], axis=2)

    @partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
    def _term_derivatives(self, flow: Array, case: FlowCase, blending: float) -> tuple[list[Array], Array]:
        """Of the terms of `_inner_flux`, each by what it reads. XLA takes twice as long if it also joins them."""

        def terms(stencil: Array, normal: Array, span: Array) -> list[Array]:
            def friction(rows: Array) -> Array:
                return fluxes.viscous(rows[np.array([0, 1, 0, 0, 2])], normal, span, case.viscosity)[1:]

            scheme = partial(inviscid.SCHEMES[self.scheme], viscous=True)
            both = [
                jax.jacfwd(scheme)(stencil[:4, :4], normal, blending),
                jax.jacfwd(friction)(stencil[_VISCOUS_ROWS]),
            ]
            if not self.turbulent:
                return both
            transport = jax.jacfwd(fluxes.turbulent)(stencil, normal, span, case.viscosity, blending)
            return [*both, transport, jax.jacfwd(fluxes.enstrophy)(stencil, normal, span)]

        metrics = case.metrics
        inner = jax.vmap(terms)(self._stencils(flow, metrics), metrics.normals, metrics.spans)
        return inner, self._on_boundary(jax.jacfwd, flow, case)

    @jax.jit
    def sink_derivatives(self, flow: Array, case: FlowCase) -> tuple[Array, Array]:
        """Of the turbulence model's source term, by each node's flow and by its enstrophy."""
        metrics = case.metrics
        on_edges = jax.vmap(fluxes.enstrophy)(self._stencils(flow, metrics), metrics.normals, metrics.spans)
        total = jax.grad(lambda flow, enstrophy: self._sinks(flow, enstrophy, case).sum(), argnums=(0, 1))
        return tuple(total(flow, self._at_both_ends(on_edges)))

    @jax.jit
    def forces(self, flow: Array, case: FlowCase) -> dict[str, Array]:
        wall, points = self.connections.wall, case.metrics.points
        pressure = EulerEquations.forces(self, flow, case)
        tangents = points[wall[:, 1]] - points[wall[:, 0]]
        friction = self.wall_shear(flow, case)[0][:, None] * tangents
        (x, y), arms = friction.sum(axis=0), points[wall].mean(axis=1) - QUARTER_CHORD
        cosine, sine = jnp.cos(case.angle), jnp.sin(case.angle)
        drag = x * cosine + y * sine
        return {
            "cd": pressure["cd"] + drag,
            "cd_friction": drag,
            "cd_pressure": pressure["cd"],
            "cl": pressure["cl"] + y * cosine - x * sine,
            "cm": pressure["cm"] + (arms[:, 1] * friction[:, 0] - arms[:, 0] * friction[:, 1]).sum(),
        }

    @jax.jit
    def wall_shear(self, flow: Array, case: FlowCase) -> tuple[Array, Array]:
        """At each wall edge, the skin friction coefficient in the edge's direction, and y+ of the first nodes."""
        connections, points = self.connections, case.metrics.points
        wall, cells = connections.wall, connections.boundary_cells[: len(connections.wall)]
        normals = boundary_normals(points, wall)
        lengths = jnp.sqrt((normals**2).sum(axis=1))
        nx, ny = normals.T / lengths
        values, shares = jnp.hstack([points, flow[:, 1:3]]), connections.corner_shares[cells]
        centres = (shares[..., None] * values[connections.cells[cells]]).sum(axis=1)
        x, y, u, v = (centres - values[wall].mean(axis=1)).T
        depths, mean = -(x * nx + y * ny), flow[wall].mean(axis=1).T
        heights = depths / (1 - 2 * shares[:, 0])
        viscosity = fluxes.molecular_viscosity(mean, case.viscosity)
        # The pressure gradient gives the profile's curvature at the wall, which makes this second order.
        rise = (flow[wall[:, 1], 3] - flow[wall[:, 0], 3]) / lengths
        stress = viscosity * (v * nx - u * ny) / depths - heights / 2 * rise
        stress = jnp.where(self.fixed[wall, 1].all(axis=1), stress, 0.0)
        return stress / (case.mach**2 / 2), heights * jnp.sqrt(jnp.abs(stress) * mean[0] + 1e-300) / viscosity

    def _at_both_ends(self, terms: Array) -> Array:
        first, second = self.connections.edges.T
        return jax.ops.segment_sum(terms, first, len(self.fixed)).at[second].add(terms)

    def _sinks(self, flow: Array, enstrophy: Array, case: FlowCase) -> Array:
        """The working variable that each control volume destroys, less what it produces."""
        squared = enstrophy / case.metrics.volumes
        magnitude = squared / jnp.sqrt(squared + (_VORTICITY_ROUNDING * case.mach) ** 2)
        nu = fluxes.molecular_viscosity(flow.T, case.viscosity) / flow[:, 0]
        distance = jnp.where(self.fixed[:, 4], 1.0, case.distance)
        source = spalart.source(fluxes.EDDY_SCALE * flow[:, 4], nu, magnitude, distance)
        return -case.metrics.volumes * source / fluxes.EDDY_SCALE

    def _stencils(self, flow: Array, metrics: Metrics) -> Array:
        return jnp.hstack([super()._stencils(flow, metrics), self.connections.across(flow)[:, None]])

    def _inner_flux(
        self, stencil: Array, normal: Array, span: Array, case: FlowCase, blending: float
    ) -> Array:
        flux = inviscid.SCHEMES[self.scheme](stencil[:4, :4], normal, blending, viscous=True)
        flux += fluxes.viscous(stencil, normal, span, case.viscosity)
        if not self.turbulent:
            return flux
        transport = fluxes.turbulent(stencil, normal, span, case.viscosity, blending)
        return jnp.concatenate([flux, transport, fluxes.enstrophy(stencil, normal, span)[None]])

    def _wall_flux(self, inside: Array, normal: Array, case: FlowCase) -> Array:
        return jnp.pad(super()._wall_flux(inside[:4], normal, case), (0, self.unknowns - 4))

    def _far_flux(self, inside: Array, normal: Array, case: FlowCase) -> Array:
        flux = super()._far_flux(inside[:4], normal, case)
        if not self.turbulent:
            return flux
        return jnp.append(flux, fluxes.turbulent_inflow(inside, normal, case.viscosity))
