"""What viscosity and turbulence add to the flux through one face.

A turbulent flow has a fifth value: the turbulence model's working variable over `EDDY_SCALE`. A stencil has a fifth
row: the change of the flow along the face, between the centres of the cells on its two sides.
"""

from ...jax_setup import Array, jnp
from ..euler.dual import rotated
from ..euler.fluxes import reconstructed
from ..model import GAMMA
from . import spalart

PRANDTL, TURBULENT_PRANDTL = 0.72, 0.9
SUTHERLAND = 110.4 / 288.15  # over the free stream's temperature
# In chords times the speed of sound. At any Reynolds number this makes the fifth value about as large as the others.
EDDY_SCALE = 1e-3
_UPWIND_ROUNDING = 0.02  # the angle to a face below which upwinding fades out
_LIMITER_SHARE = 0.3  # relative changes of the working variable well below this are not limited


def temperature(flow: Array) -> Array:
    return GAMMA * flow[3] / flow[0]


def molecular_viscosity(flow: Array, free: Array) -> Array:
    """Sutherland's law, where `free` is the free stream's viscosity."""
    ratio = temperature(flow)
    return free * ratio * jnp.sqrt(ratio) * (1 + SUTHERLAND) / (ratio + SUTHERLAND)


def face_gradient(along: Array, across: Array, normal: Array, span: Array) -> Array:
    """From the changes along an edge and along its face. It is exact for a linear field on any cells."""
    return (along * normal - across * rotated(span)) / (span[0] * normal[0] + span[1] * normal[1])


def viscous(stencil: Array, normal: Array, span: Array, free: Array) -> Array:
    """The flux of momentum and energy by friction and conduction. Its first entry, for mass, is zero."""
    left, right, across = stencil[0], stencil[1], stencil[4]
    mean = (left + right) / 2
    molecular = molecular_viscosity(mean, free)
    eddy = mean[0] * spalart.eddy_viscosity(EDDY_SCALE * mean[4], molecular / mean[0]) if len(mean) > 4 else 0
    (ux, uy), (vx, vy) = _velocity_gradient(stencil, normal, span)
    warming = temperature(mean) * (across[3] / mean[3] - across[0] / mean[0])
    tx, ty = face_gradient(temperature(right) - temperature(left), warming, normal, span)
    expansion, shear, (nx, ny) = 2 / 3 * (ux + vy), uy + vx, normal
    x = (molecular + eddy) * ((2 * ux - expansion) * nx + shear * ny)
    y = (molecular + eddy) * (shear * nx + (2 * vy - expansion) * ny)
    heat = (molecular / PRANDTL + eddy / TURBULENT_PRANDTL) / (GAMMA - 1) * (tx * nx + ty * ny)
    return -jnp.stack([0 * x, x, y, mean[1] * x + mean[2] * y + heat])


def turbulent(stencil: Array, normal: Array, span: Array, free: Array, blending: Array) -> Array:
    """Transport of the working variable: a flux from the first node to the second, and what both lose alike.

    The model is not a conservation law. In this form its first-order scheme makes no new extremes, whether or not
    mass is yet conserved.
    """
    mean, change = (stencil[0] + stencil[1]) / 2, stencil[1, 4] - stencil[0, 4]
    nu = molecular_viscosity(mean, free) / mean[0]
    floor = _LIMITER_SHARE**2 * (mean[4] ** 2 + (10 * free / EDDY_SCALE) ** 2)
    left, right = reconstructed(stencil[:4, 4], blending, floor)
    rate, magnitude = _volume_flux(mean, normal)
    gradient = face_gradient(change, stencil[4, 4], normal, span)
    slope = gradient[0] * normal[0] + gradient[1] * normal[1]
    convected = rate * ((left + right) / 2 - mean[4]) - magnitude * (right - left) / 2
    return jnp.stack(
        [
            convected - spalart.diffusivity(EDDY_SCALE * mean[4], nu) * slope,
            change / 2 * (rate - spalart.CB2 / spalart.SIGMA * EDDY_SCALE * slope),
        ]
    )


def enstrophy(stencil: Array, normal: Array, span: Array) -> Array:
    """The squared vorticity at a face, times the volume that it has in each of its two control volumes.

    A node's vorticity is the root mean square over its faces. The magnitude of a central difference has a kink
    at the edge of a boundary layer, around which Newton's method cycles.
    """
    (_, uy), (vx, _) = _velocity_gradient(stencil, normal, span)
    return (vx - uy) ** 2 * (span[0] * normal[0] + span[1] * normal[1]) / 4


def turbulent_inflow(inside: Array, normal: Array, free: Array) -> Array:
    """The far field: what enters has the free stream's working variable."""
    rate, magnitude = _volume_flux(inside, normal)
    return (magnitude - rate) / 2 * (inside[4] - spalart.FREE_STREAM * free / EDDY_SCALE)


def _velocity_gradient(stencil: Array, normal: Array, span: Array) -> list[Array]:
    return [face_gradient(stencil[1, k] - stencil[0, k], stencil[4, k], normal, span) for k in (1, 2)]


def _volume_flux(flow: Array, normal: Array) -> tuple[Array, Array]:
    """And its magnitude, rounded off from below so that nothing diffuses across the stream."""
    rate = flow[1] * normal[0] + flow[2] * normal[1]
    scale = (flow[1] ** 2 + flow[2] ** 2 + 1e-8) * (normal[0] ** 2 + normal[1] ** 2)
    return rate, rate**2 / jnp.sqrt(rate**2 + _UPWIND_ROUNDING**2 * scale)
