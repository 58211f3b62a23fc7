"""Thin-airfoil theory for a flat plate on a pitch spring, whose rear is a cantilever. The dynamic pressure is 1.

Lumped vortices carry the lift, and the beam's influence function gives the slopes: no part is the solver's.
"""

from typing import NamedTuple

import numpy as np


class Plate(NamedTuple):
    lift: float  # over the rigid plate's
    tail_deflection: float  # for a radian of unloaded angle
    divergence_pressure: float


def elastic_plate(pitch_stiffness, bending_stiffness=np.inf, pivot=0.4, root=0.6, panels=400):
    vortices, controls = (np.arange(panels) + np.array([[0.25], [0.75]])) / panels
    loads = np.linalg.inv(1 / (4 * np.pi * (controls[:, None] - vortices)))  # from each panel's angle
    arms = np.maximum(vortices - root, 0)
    reach = np.minimum(np.maximum(controls - root, 0)[:, None], arms)
    angles = (pivot - vortices) / pitch_stiffness - (arms * reach - reach**2 / 2) / bending_stiffness
    loaded = np.linalg.solve(np.eye(panels) - loads @ angles, loads.sum(axis=1))
    gains = np.linalg.eigvals(loads @ angles)
    return Plate(
        loaded.sum() / loads.sum(),
        loaded @ (arms**2 * (3 * (1 - root) - arms)) / (6 * bending_stiffness),
        1 / gains.real[np.abs(gains.imag) < 1e-12].max(),
    )
