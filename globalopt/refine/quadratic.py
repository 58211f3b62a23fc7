"""Convex quadratic programs, solved by daqp."""

from dataclasses import dataclass

import daqp
import numpy as np

from ..arrays import Matrix, Vector

_EQUALITY = 5  # daqp's code for a row that is always active
_INFINITE = 1e30


@dataclass(frozen=True, eq=False)
class Solution:
    """Multipliers are positive at an upper limit and negative at a lower one."""

    x: Vector
    bound_multipliers: Vector
    row_multipliers: Vector


def solve_quadratic(
    hessian: Matrix,
    gradient: Vector,
    bounds: tuple[Vector, Vector],
    rows: Matrix,
    limits: tuple[Vector, Vector],
) -> Solution | None:
    """Minimizes x'Hx / 2 + g'x, for positive definite H, with x within `bounds` and rows @ x within `limits`.

    Both are (lower, upper), and may be infinite or equal. None means that no point keeps them all.
    """
    # daqp's tolerances are absolute, so it gets a unit diagonal, unit rows and a solution of about unit size.
    scale = 1.0 / np.sqrt(np.diag(hessian))
    lengths = np.linalg.norm(rows * scale, axis=1)
    used = lengths > 0
    if (limits[0][~used] > 0).any() or (limits[1][~used] < 0).any():
        return None
    units = np.concatenate([scale, lengths[used]])
    lower, upper = (np.concatenate([bounds[side], limits[side][used]]) / units for side in (0, 1))
    n = len(gradient)
    pull = np.minimum(np.abs(gradient * scale), upper[:n] - lower[:n])
    size = max(pull.max(), lower.max(), -upper.min()) or 1.0
    lower, upper = (np.clip(side / size, -_INFINITE, _INFINITE) for side in (lower, upper))
    problem = (
        hessian * np.outer(scale, scale),
        gradient * scale / size,
        np.ascontiguousarray(rows[used] * scale / lengths[used, None]),
        upper,
        lower,
    )
    # Dependent equalities defeat the first form; as two-sided rows they join the active set only if needed.
    for sense, tolerance in ((_EQUALITY, 1e-13), (0, 1e-10)):
        senses = (sense * (lower == upper)).astype(np.intc)
        x, _, flag, info = daqp.solve(*problem, senses, primal_tol=tolerance)
        if flag > 0 and np.isfinite(x).all():
            multipliers = info["lam"] * size / units
            row_multipliers = np.zeros(len(rows))
            row_multipliers[used] = multipliers[n:]
            return Solution(np.clip(x * scale * size, *bounds), multipliers[:n], row_multipliers)
    return None
