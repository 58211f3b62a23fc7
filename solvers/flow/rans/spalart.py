"""The Spalart-Allmaras model in its negative form (SA-neg), with the symbols of NASA's Turbulence Modeling Resource.

`n` is the working variable and `nu` the kinematic viscosity, in the same units.
"""

from ...jax_setup import Array, jnp

CB1, CB2, SIGMA, KAPPA = 0.1355, 0.622, 2 / 3, 0.41
CW1 = CB1 / KAPPA**2 + (1 + CB2) / SIGMA
FREE_STREAM = 3.0  # n over nu


def eddy_viscosity(n: Array, nu: Array) -> Array:
    """Kinematic."""
    positive = jnp.maximum(n, 0.0)
    return positive * _fv1(positive / nu)


def diffusivity(n: Array, nu: Array) -> Array:
    cube = jnp.minimum(n / nu, 0.0) ** 3
    return (nu + n * (16 + cube) / (16 - cube)) / SIGMA


def source(n: Array, nu: Array, vorticity: Array, distance: Array) -> Array:
    """Production less destruction. `vorticity` is a magnitude."""
    # Each branch gets values at which it and its derivative are finite.
    positive = jnp.where(n > 0, n, nu)
    chi, area = positive / nu, (KAPPA * distance) ** 2
    s = positive * (1 - chi / (1 + chi * _fv1(chi))) / area
    low = s < -0.7 * vorticity
    limited = vorticity * (0.49 * vorticity + 0.9 * s) / jnp.where(low, -0.5 * vorticity - s, 1.0)
    strain = vorticity + jnp.where(low, limited, s)
    r = positive / jnp.maximum(strain * area, positive / 10)
    g = r + 0.3 * (r**6 - r)
    fw = g / jnp.cbrt(jnp.sqrt((g**6 + 64) / 65))
    ft2 = 1.2 * jnp.exp(-(chi**2) / 2)
    decay = (n / distance) ** 2
    standard = CB1 * (1 - ft2) * strain * n - (CW1 * fw - CB1 * ft2 / KAPPA**2) * decay
    return jnp.where(n > 0, standard, -0.2 * CB1 * vorticity * n + CW1 * decay)


def _fv1(chi: Array) -> Array:
    return chi**3 / (chi**3 + 7.1**3)
