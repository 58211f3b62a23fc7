"""An airfoil whose incompressible lift is known exactly."""

import numpy as np


def write_karman_trefftz(path, alpha, centre=-0.08 + 0.06j, tail_angle=12.0):
    """Writes the airfoil at unit chord, and returns its lift coefficient at `alpha` degrees."""
    power = 2 - tail_angle / 180
    circle = centre + (1 - centre) * np.exp(1j * np.linspace(0, 2 * np.pi, 801))
    ratio = ((circle - 1) / (circle + 1)) ** power
    outline = power * (1 + ratio) / (1 - ratio)
    outline[[0, -1]] = power
    chord = np.ptp(outline.real)
    outline = (outline - outline.real.min()) / chord
    np.savetxt(path, np.column_stack([outline.real, outline.imag]), header="Karman-Trefftz", comments="")
    return 8 * np.pi * abs(1 - centre) * np.sin(np.radians(alpha) - np.angle(1 - centre)) / chord
