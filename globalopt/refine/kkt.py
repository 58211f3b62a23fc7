"""Multipliers and the KKT residual at a point, whichever method reached it."""

import numpy as np
from scipy.optimize import nnls

from ..arrays import Mask, Matrix, Vector
from ..problem.space import Space
from ..strategy.base import CONSTRAINTS, OBJECTIVE, Multipliers, Outcome
from . import known

# A constraint this far from holding with equality, in units of the scales, has no multiplier.
_ACTIVE = 1e-3


def estimate(
    space: Space, outcome: Outcome, jacobian: Matrix, scales: Vector, steepest: float
) -> tuple[Multipliers, float]:
    """The multipliers that best meet stationarity and complementarity, and the KKT residual that is left.

    The residual is the largest of the violation and of those two errors. They are taken relative to the
    objective's gradient, or to `steepest` where that is larger, with each axis in units of its scale.
    """
    if (full := known.extended(space, outcome)) is not outcome:
        found, residual = estimate(space, full, known.extended_rows(full, jacobian), scales, steepest)
        return known.own_multipliers(full, found), residual
    x, count = outcome.x, len(outcome.inequalities)
    units = space.continuous * scales
    identity = np.eye(len(x))
    groups = [  # normals, their distances from being active, and whether the multiplier has either sign
        (jacobian[CONSTRAINTS][:count], -outcome.inequalities, False),
        (jacobian[CONSTRAINTS][count:], np.zeros(len(outcome.equalities)), True),
        (space.a_ub, space.b_ub - space.a_ub @ x, False),
        (space.a_eq, np.zeros(len(space.b_eq)), True),
        (identity, 1 - x, False),
        (-identity, x, False),
    ]
    normals = np.vstack([group[0] for group in groups]) * units
    slacks = np.maximum(np.concatenate([group[1] for group in groups]), 0.0)
    signed = np.concatenate([np.full(len(group[1]), group[2]) for group in groups])
    gradient = jacobian[OBJECTIVE] * units
    size = max(float(np.linalg.norm(gradient)), steepest) or 1.0
    multipliers = size * _fit(gradient / size, normals, slacks, signed)
    errors = np.concatenate([gradient + multipliers @ normals, multipliers * slacks])
    *rows, upper, lower = np.split(multipliers, np.cumsum([len(group[1]) for group in groups])[:-1])
    residual = max(float(np.abs(errors).max()) / size, outcome.violation)
    return Multipliers(rows[0], rows[1], rows[2], rows[3], upper - lower), residual


def _fit(gradient: Vector, normals: Matrix, slacks: Vector, signed: Mask) -> Vector:
    lengths = np.linalg.norm(normals, axis=1)
    near = np.flatnonzero((lengths > 0) & (slacks <= _ACTIVE * lengths))
    multipliers = np.zeros(len(normals))
    if len(near) == 0:
        return multipliers
    columns = np.vstack([normals[near].T, np.diag(slacks[near])]) / lengths[near]
    columns = np.hstack([columns, -columns[:, signed[near]]])
    target = np.concatenate([-gradient, np.zeros(len(near))])
    try:
        weights = nnls(columns, target, maxiter=30 * columns.shape[1])[0]
    except RuntimeError:  # cycling among dependent normals; the residual then shows that nothing was fitted
        return multipliers
    multipliers[near] = weights[: len(near)]
    multipliers[near[signed[near]]] -= weights[len(near) :]
    multipliers[near] /= lengths[near]
    return multipliers
