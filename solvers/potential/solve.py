"""Solves the full-potential equation: by default from a cold start, so that a design always gives the same answer."""

from copy import copy

import numpy as np

from globalopt.arrays import Vector
from globalopt.errors import SimulationError

from ..newton import newton
from ..state import outputs_of
from .model import Placed, PotentialFlow, Upwinding

TOLERANCE = 1e-12

# Behind a stronger shock the flow is far from isentropic, and a potential no longer describes it.
MAX_MACH = 1.4

# Newton's method moves a sharp shock by a cell at a time, but a smeared one freely.
_SMEARED = (Upwinding(0.7, 8.0), Upwinding(0.8, 4.0), Upwinding(0.9, 2.5))


def solve_flow(model: PotentialFlow, parameters: Placed, near: Vector | None = None) -> Vector:
    """The converged state, from one that is `near` if that works. Anything else is a `SimulationError`."""
    if near is not None and (result := newton(model, near, parameters, TOLERANCE, iterations=12)).converged:
        _check_mach(model, result.state, parameters)
        return result.state
    start = np.zeros(model.size)
    result = newton(model, start, parameters, TOLERANCE, iterations=10, shortest_step=1)
    if not result.converged:
        smeared = copy(model)
        for smeared.upwinding in _SMEARED:
            result = newton(smeared, start, parameters, 1e-4, iterations=20)
            if result.converged:
                start = result.state
                _check_mach(model, start, parameters)
        result = newton(model, start, parameters, TOLERANCE)
    if not result.converged:
        raise SimulationError(
            f"the potential flow did not converge: its residual stayed at {result.residual:.1e}. "
            "The shock is probably too strong; lower the Mach number or the angle, or use the Euler solver."
        )
    _check_mach(model, result.state, parameters)
    return result.state


def _check_mach(model: PotentialFlow, state: Vector, parameters: Placed) -> None:
    if not (peak := float(outputs_of(model, state, parameters)["peak_mach"])) <= MAX_MACH:
        raise SimulationError(
            f"the flow reaches Mach {peak:.2f} or more, and potential flow holds only up to {MAX_MACH}. "
            "Lower the Mach number or the angle, or use the Euler solver."
        )
