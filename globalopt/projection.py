"""Nearest points that keep a space's linear constraints."""

from typing import TYPE_CHECKING

import daqp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from .arrays import Vector
from .errors import NoRoomError

if TYPE_CHECKING:
    from .space import Space

_EQUALITY = 5  # daqp's code for a row that is always active


def project(space: "Space", x: Vector) -> Vector:
    """The admitted point nearest to `x`, which is in the box and on the levels."""
    # Keeping the discrete values needs one small QP; only when that fails are they moved.
    nearest = _project_continuous(space, x)
    if nearest is None:
        mixed = _project_mixed(space, x)
        nearest = mixed if space.admits(mixed) else _project_continuous(space, mixed)
    if nearest is None:
        raise NoRoomError("The linear constraints leave no room within the bounds, to working precision.")
    return nearest


def _project_continuous(space: "Space", x: Vector) -> Vector | None:
    free = space.continuous
    count, inequalities = int(free.sum()), len(space.b_ub)
    if count == 0:
        return None
    rows = np.vstack([space.a_ub, space.a_eq])
    limits = np.concatenate([space.b_ub, space.b_eq]) - rows[:, ~free] @ x[~free]
    equality = np.arange(len(rows)) >= inequalities
    used = rows[:, free].any(axis=1)
    rows, limits, equality = np.ascontiguousarray(rows[used][:, free]), limits[used], equality[used]
    upper = np.concatenate([np.ones(count), limits])
    lower = np.concatenate([np.zeros(count), np.where(equality, limits, -1e30)])
    sense = np.concatenate([np.zeros(count), _EQUALITY * equality]).astype(np.intc)
    solution, _, flag, _ = daqp.solve(np.eye(count), -x[free], rows, upper, lower, sense, primal_tol=1e-13)
    if flag < 0:
        return None
    nearest = x.copy()
    nearest[free] = np.clip(solution, 0.0, 1.0)
    return nearest if space.admits(nearest) else None


def _project_mixed(space: "Space", x: Vector) -> Vector:
    """Least total distance, over z with x = offset + step * z, whole on the discrete axes."""
    n, discrete = space.dimension, ~space.continuous
    step = 1.0 / np.maximum(space.levels, 1)
    offset = 0.5 * step * discrete
    move, identity = np.diag(step), np.eye(n)
    rows = np.vstack([space.a_ub, space.a_eq])
    upper = np.concatenate([space.b_ub, space.b_eq]) - rows @ offset
    lower = np.where(np.arange(len(rows)) < len(space.b_ub), -np.inf, upper)
    result = milp(
        np.concatenate([np.zeros(n), np.ones(n)]),
        integrality=np.concatenate([discrete, np.zeros(n)]),
        bounds=Bounds(0, np.concatenate([np.where(discrete, space.levels - 1, 1), np.ones(n)])),
        constraints=[
            LinearConstraint(np.hstack([rows * step, np.zeros_like(rows)]), lower, upper),
            LinearConstraint(np.hstack([move, -identity]), ub=x - offset),
            LinearConstraint(np.hstack([move, identity]), lb=x - offset),
        ],
    )
    if result.x is None:
        raise NoRoomError("No design within the bounds keeps all the linear constraints.")
    return space.snap(offset + step * result.x[:n])
