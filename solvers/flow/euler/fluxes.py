"""Fluxes through one face of a control volume.

A flow is (density, u, v, pressure) in units of the free stream's density and speed of sound. A normal is as
long as its face. A stencil is (4, 4): the flows at an edge's two ends, then the change of the flow along the
edge that each end's gradient predicts. `blending`, from 0 to 1, mixes a first-order scheme in.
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


def free_stream(mach: Array, angle: Array) -> Array:
    return jnp.array([1.0, mach * jnp.cos(angle), mach * jnp.sin(angle), 1 / GAMMA])


def conserved(flow: Array) -> Array:
    density, u, v, pressure = flow
    energy = pressure / (GAMMA - 1) + density * (u * u + v * v) / 2
    return jnp.stack([density, density * u, density * v, energy])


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


def roe(left: Array, right: Array, normal: Array) -> Array:
    """Roe's flux. With the free stream on the right it is the characteristic far field."""
    length = jnp.sqrt(normal[0] ** 2 + normal[1] ** 2)
    nx, ny = normal / length
    ratio = jnp.sqrt(right[0] / left[0])
    share = 1 / (1 + ratio)
    density = ratio * left[0]
    u, v = (share * left[k] + (1 - share) * right[k] for k in (1, 2))
    enthalpy = share * _enthalpy(left) + (1 - share) * _enthalpy(right)
    kinetic = (u * u + v * v) / 2
    sound_squared = (GAMMA - 1) * (enthalpy - kinetic)
    sound, across = jnp.sqrt(sound_squared), u * nx + v * ny
    slow, middle, fast = (
        jnp.sqrt(speed**2 + ENTROPY_FIX**2 * sound_squared)
        for speed in (across - sound, across, across + sound)
    )
    # |A| times the jump: every wave at the middle speed, then what the two acoustic waves add.
    jump = right - left
    impulse = density * sound * (jump[1] * nx + jump[2] * ny)
    backward = (slow - middle) * (jump[3] - impulse) / (2 * sound_squared)
    forward = (fast - middle) * (jump[3] + impulse) / (2 * sound_squared)
    mass, push = forward + backward, (forward - backward) * sound
    acoustic = jnp.stack([mass, mass * u + push * nx, mass * v + push * ny, mass * enthalpy + push * across])
    dissipation = middle * (conserved(right) - conserved(left)) + acoustic
    return (_physical(left, normal) + _physical(right, normal) - length * dissipation) / 2


def muscl_roe(stencil: Array, normal: Array, blending: Array) -> Array:
    """Roe's flux between flows reconstructed under van Albada's limiter."""
    left, right, left_change, right_change = stencil
    change = right - left
    reach = (1 - blending) / 2
    return roe(
        left + reach * _van_albada(2 * left_change - change, change),
        right - reach * _van_albada(2 * right_change - change, change),
        normal,
    )


def jst(stencil: Array, normal: Array, blending: Array) -> Array:
    """The central flux of Jameson, Schmidt and Turkel: first differences at shocks, third ones elsewhere."""
    left, right, left_change, right_change = stencil
    mean, change = (left + right) / 2, right - left
    left_kink, right_kink = 2 * (change - left_change), 2 * (right_change - change)
    kink = (left_kink[3] ** 2 + right_kink[3] ** 2) / (4 * mean[3]) ** 2
    sensor = SHOCK_DISSIPATION * kink / jnp.sqrt(kink + SENSOR_THRESHOLD**2)
    first = sensor / (1 + sensor) + blending / 2
    third = BACKGROUND_DISSIPATION / (1 + (first / (4 * BACKGROUND_DISSIPATION)) ** 2)
    jump = first * change - third * (right_kink - left_kink)

    # Damping the total enthalpy in place of the energy keeps it uniform, as it is in the exact flow.
    density, u, v, _ = mean
    dissipation = jnp.stack(
        [
            jump[0],
            u * jump[0] + density * jump[1],
            v * jump[0] + density * jump[2],
            GAMMA / (GAMMA - 1) * jump[3]
            + (u * u + v * v) / 2 * jump[0]
            + density * (u * jump[1] + v * jump[2]),
        ]
    )
    return (_physical(left, normal) + _physical(right, normal)) / 2 - fastest_wave(mean, normal) * dissipation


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


def _van_albada(a: Array, b: Array) -> Array:
    floor = LIMITER_THRESHOLD**2
    return ((a * a + floor) * b + (b * b + floor) * a) / (a * a + b * b + 2 * floor)
