"""Nearest points that keep linear constraints in the unit box."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from ..arrays import Integers, Mask, Matrix, Vector
from ..errors import NoRoomError
from .quadratic import solve_unscaled


def project_continuous(x: Vector, free: Mask, rows: Matrix, limits: Vector, equality: Mask) -> Vector | None:
    """The nearest point that moves only the `free` axes and keeps `rows @ x <= limits`, or `==` where `equality`."""
    count = int(free.sum())
    if count == 0:
        return None
    limits = limits - rows[:, ~free] @ x[~free]
    used = rows[:, free].any(axis=1)
    rows, limits, equality = rows[used][:, free], limits[used], equality[used]
    upper = np.concatenate([np.ones(count), limits])
    lower = np.concatenate([np.zeros(count), np.where(equality, limits, -np.inf)])
    equalities = np.concatenate([np.zeros(count, np.bool_), equality])
    found = solve_unscaled(np.eye(count), -x[free], rows, (lower, upper), 1e-13, equalities)
    if found is None:
        return None
    nearest = x.copy()
    nearest[free] = np.clip(found[0], 0.0, 1.0)
    return nearest


def project_mixed(x: Vector, levels: Integers, rows: Matrix, limits: Vector, equality: Mask) -> Vector:
    """Least total distance, over z with x = offset + step * z, whole on the discrete axes."""
    n, discrete = len(x), levels > 0
    step = 1.0 / np.maximum(levels, 1)
    offset = 0.5 * step * discrete
    move, identity = np.diag(step), np.eye(n)
    upper = limits - rows @ offset
    lower = np.where(equality, upper, -np.inf)
    result = milp(
        np.concatenate([np.zeros(n), np.ones(n)]),
        integrality=np.concatenate([discrete, np.zeros(n)]),
        bounds=Bounds(0, np.concatenate([np.where(discrete, levels - 1, 1), np.ones(n)])),
        constraints=[
            LinearConstraint(np.hstack([rows * step, np.zeros_like(rows)]), lower, upper),
            LinearConstraint(np.hstack([move, -identity]), ub=x - offset),
            LinearConstraint(np.hstack([move, identity]), lb=x - offset),
        ],
    )
    if result.x is None:
        raise NoRoomError("No design within the bounds keeps all the linear constraints.")
    return np.asarray(offset + step * result.x[:n])
