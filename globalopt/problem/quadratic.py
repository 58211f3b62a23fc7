"""Convex quadratic programs, solved by daqp."""

from dataclasses import dataclass

import daqp
import numpy as np

from ..arrays import Mask, Matrix, Vector

_EQUALITY = 5  # daqp's code for a row that is always active
_INFINITE = 1e30


@dataclass(frozen=True, eq=False)
class QuadraticSolution:
    """Multipliers are positive at an upper limit and negative at a lower one."""

    x: Vector
    bound_multipliers: Vector
    row_multipliers: Vector


def solve_unscaled(
    hessian: Matrix,
    gradient: Vector,
    rows: Matrix,
    limits: tuple[Vector, Vector],
    tolerance: float,
    equalities: Mask | None = None,
) -> tuple[Vector, Vector] | None:
    """The minimizer and multipliers of a problem that is already of unit size, as `tolerance` is absolute.

    `limits`, `equalities` and the multipliers have an entry for each variable, and then one for each row.
    """
    lower, upper = (np.clip(side, -_INFINITE, _INFINITE) for side in limits)
    senses = np.zeros(len(lower), np.intc) if equalities is None else (_EQUALITY * equalities).astype(np.intc)
    rows = np.ascontiguousarray(rows)
    x, _, flag, info = daqp.solve(hessian, gradient, rows, upper, lower, senses, primal_tol=tolerance)
    return (x, info["lam"]) if flag > 0 and np.isfinite(x).all() else None


def solve_quadratic(
    hessian: Matrix,
    gradient: Vector,
    bounds: tuple[Vector, Vector],
    rows: Matrix,
    limits: tuple[Vector, Vector],
) -> QuadraticSolution | None:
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
    lower, upper = lower / size, upper / size
    scaled = (
        hessian * np.outer(scale, scale),
        gradient * scale / size,
        rows[used] * scale / lengths[used, None],
    )
    # Dependent equalities defeat the first form; as two-sided rows they join the active set only if needed.
    for tolerance, equalities in ((1e-13, lower == upper), (1e-10, None)):
        if found := solve_unscaled(*scaled, (lower, upper), tolerance, equalities):
            x, multipliers = np.clip(found[0] * scale * size, *bounds), found[1] * size / units
            row_multipliers = np.zeros(len(rows))
            row_multipliers[used] = multipliers[n:]
            return QuadraticSolution(x, multipliers[:n], row_multipliers)
    return None
