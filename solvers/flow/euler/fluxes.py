"""Fluxes through one face of a control volume.

A flow is (density, u, v, pressure) in units of the free stream's density and speed of sound. A normal is as
long as its face. A stencil is (4, 4): the flows at an edge's two ends, then the change of the flow along the
edge that each end's gradient predicts. `blending`, from 0 to 1, mixes a first-order scheme in. A `viscous`
flux damps shear so little that boundary layers survive.
"""

from collections.abc import Callable

from ...jax_setup import Array, jnp
from ..model import GAMMA

UNKNOWNS = 4  # at a node

# Every switch below is rounded off, so that Newton's method converges and gradients are smooth.
SHOCK_DISSIPATION = 1.0
BACKGROUND_DISSIPATION = 0.02
SENSOR_THRESHOLD = 0.01  # relative kinks in pressure well below this are not shocks
LIMITER_THRESHOLD = 0.03  # changes along an edge well below this are not limited
ENTROPY_FIX = 0.1  # the least wave speed, over the speed of sound
SHEAR_FIX = 0.05  # in viscous flow, the least speed of the shear wave, over the flow's


def free_stream(mach: Array, angle: Array) -> Array:
    return jnp.array([1.0, mach * jnp.cos(angle), mach * jnp.sin(angle), 1 / GAMMA])


def conserved(flow: Array) -> Array:
    """A turbulence model's value, after the first four, stays as it is."""
    density, u, v, pressure, *others = flow
    energy = pressure / (GAMMA - 1) + density * (u * u + v * v) / 2
    return jnp.stack([density, density * u, density * v, energy, *others])


def primitive(amounts: Array) -> Array:
    density, x_momentum, y_momentum, energy = amounts
    u, v = x_momentum / density, y_momentum / density
    return jnp.stack([density, u, v, (GAMMA - 1) * (energy - density * (u * u + v * v) / 2)])


def pressure_coefficient(flow: Array, mach: Array) -> Array:
    """Of a whole (nodes, 4) flow, as is `local_mach`."""
    return (flow[:, 3] - 1 / GAMMA) / (mach**2 / 2)


def local_mach(flow: Array) -> Array:
    return ((flow[:, 1] ** 2 + flow[:, 2] ** 2) * flow[:, 0] / (GAMMA * flow[:, 3])) ** 0.5


def fastest_wave(flow: Array, normal: Array) -> Array:
    """The largest wave speed across a face, times its length."""
    density, u, v, pressure = flow
    sound_squared = GAMMA * pressure / density * (normal[0] ** 2 + normal[1] ** 2)
    across = u * normal[0] + v * normal[1]
    return jnp.sqrt(across**2 + ENTROPY_FIX**2 * sound_squared) + jnp.sqrt(sound_squared)


def wall(flow: Array, normal: Array) -> Array:
    return flow[3] * jnp.array([0.0, normal[0], normal[1], 0.0])


def roe(left: Array, right: Array, normal: Array, viscous: bool = False) -> Array:
    """Roe's flux. With the free stream on the right it is the characteristic far field."""
    ratio = jnp.sqrt(right[0] / left[0])
    share = 1 / (1 + ratio)
    u, v = (share * left[k] + (1 - share) * right[k] for k in (1, 2))
    enthalpy = share * _enthalpy(left) + (1 - share) * _enthalpy(right)
    dissipation = _by_waves((ratio * left[0], u, v, enthalpy), right - left, normal, viscous)
    return (_physical(left, normal) + _physical(right, normal) - dissipation) / 2


def muscl_roe(stencil: Array, normal: Array, blending: Array, viscous: bool = False) -> Array:
    """Roe's flux between flows reconstructed under van Albada's limiter."""
    left, right = reconstructed(stencil, blending, LIMITER_THRESHOLD**2)
    return roe(left, right, normal, viscous)


def reconstructed(stencil: Array, blending: Array, floor: Array) -> tuple[Array, Array]:
    """The values on both sides of a face. Changes whose square is well below `floor` are not limited."""
    left, right, left_change, right_change = stencil
    change, reach = right - left, (1 - blending) / 2
    return (
        left + reach * _van_albada(2 * left_change - change, change, floor),
        right - reach * _van_albada(2 * right_change - change, change, floor),
    )


def jst(stencil: Array, normal: Array, blending: Array, viscous: bool = False) -> Array:
    """The central flux of Jameson, Schmidt and Turkel: first differences at shocks, third ones elsewhere."""
    left, right, left_change, right_change = stencil
    mean, change = (left + right) / 2, right - left
    left_kink, right_kink = 2 * (change - left_change), 2 * (right_change - change)
    kink = (left_kink[3] ** 2 + right_kink[3] ** 2) / (4 * mean[3]) ** 2
    if viscous:  # where the flow stands still, nothing else would hold the density
        kink += (left_kink[0] ** 2 + right_kink[0] ** 2) / (4 * mean[0]) ** 2
    sensor = SHOCK_DISSIPATION * kink / jnp.sqrt(kink + SENSOR_THRESHOLD**2)
    first = sensor / (1 + sensor) + blending / 2
    third = BACKGROUND_DISSIPATION / (1 + (first / (4 * BACKGROUND_DISSIPATION)) ** 2)
    jump = first * change - third * (right_kink - left_kink)

    density, u, v, _ = mean
    if viscous:  # matrix dissipation: at the speed of sound it would swamp the friction
        dissipation = _by_waves((density, u, v, _enthalpy(mean)), jump, normal, viscous)
        # The flux of the mean makes no kinetic energy. The mean of the fluxes can drive a vortex in a wake.
        return _physical(mean, normal) - dissipation
    # Damping the total enthalpy in place of the energy keeps it uniform, as it is in the exact flow.
    dissipation = fastest_wave(mean, normal) * _conserved_jump(density, u, v, jump, GAMMA)
    return (_physical(left, normal) + _physical(right, normal)) / 2 - dissipation


SCHEMES: dict[str, Callable[..., Array]] = {"jst": jst, "roe": muscl_roe}


def _enthalpy(flow: Array) -> Array:
    density, u, v, pressure = flow
    return GAMMA / (GAMMA - 1) * pressure / density + (u * u + v * v) / 2


def _physical(flow: Array, normal: Array) -> Array:
    density, u, v, pressure = flow
    mass = density * (u * normal[0] + v * normal[1])
    return jnp.stack(
        [mass, mass * u + pressure * normal[0], mass * v + pressure * normal[1], mass * _enthalpy(flow)]
    )


def _by_waves(mean: tuple[Array, ...], jump: Array, normal: Array, viscous: bool) -> Array:
    """|A| times a jump in the flow: every wave at the middle speed, then what the two acoustic waves add."""
    density, u, v, enthalpy = mean
    length = jnp.sqrt(normal[0] ** 2 + normal[1] ** 2)
    nx, ny = normal / length
    sound_squared = (GAMMA - 1) * (enthalpy - (u * u + v * v) / 2)
    sound, across = jnp.sqrt(sound_squared), u * nx + v * ny
    floor = ENTROPY_FIX**2 * sound_squared
    slow, middle, fast = (jnp.sqrt(speed**2 + floor) for speed in (across - sound, across, across + sound))
    impulse = density * sound * (jump[1] * nx + jump[2] * ny)
    backward = (slow - middle) * (jump[3] - impulse) / (2 * sound_squared)
    forward = (fast - middle) * (jump[3] + impulse) / (2 * sound_squared)
    mass, push = forward + backward, (forward - backward) * sound
    acoustic = jnp.stack([mass, mass * u + push * nx, mass * v + push * ny, mass * enthalpy + push * across])
    waves = middle * _conserved_jump(density, u, v, jump, 1.0) + acoustic
    if viscous:
        speed = jnp.sqrt(across**2 + SHEAR_FIX**2 * (u * u + v * v + floor))
        shear = (speed - middle) * density * (jump[2] * nx - jump[1] * ny)
        waves += jnp.stack([0 * shear, -shear * ny, shear * nx, shear * (v * nx - u * ny)])
    return length * waves


def _conserved_jump(density: Array, u: Array, v: Array, jump: Array, heat: float) -> Array:
    """The last is of the total energy if `heat` is one, and of the total enthalpy if it is `GAMMA`."""
    kinetic = (u * u + v * v) / 2 * jump[0] + density * (u * jump[1] + v * jump[2])
    return jnp.stack(
        [
            jump[0],
            u * jump[0] + density * jump[1],
            v * jump[0] + density * jump[2],
            heat / (GAMMA - 1) * jump[3] + kinetic,
        ]
    )


def _van_albada(a: Array, b: Array, floor: Array) -> Array:
    return ((a * a + floor) * b + (b * b + floor) * a) / (a * a + b * b + 2 * floor)
