"""Multipliers from derivatives: at an optimum, the objective's gradient is a sum of the active limits' gradients."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Matrix, Vector
from ...methods import IN_SOLVER
from ...problem.formulation import Formulation
from ..evaluation import Evaluation, LocalOptimum
from ..scoring import Scoring
from .estimate import COVERAGE, NEGLIGIBLE, UNKNOWN, Estimate
from .limits import Limit, limits_at
from .neighbourhood import NearbyData
from .regression import Gradient

MAX_OPTIMA = 20  # the best ones get multipliers
_DEPENDENT = 1e-6  # unit normals with a singular value below this cannot share a gradient in one way only
_EXACT = 1e-9  # noise below this share of the typical slope leaves differences about as good as doubles do
_ZERO = Estimate(0.0, 0.0, True)


def with_multipliers(
    optima: Sequence[LocalOptimum],
    formulation: Formulation,
    scoring: Scoring,
    evaluations: Sequence[Evaluation],
) -> list[LocalOptimum]:
    """The optima with the multipliers that the evaluations determine, in place of their refiners' own."""
    checked = []
    for optimum in optima[:MAX_OPTIMA]:
        around = NearbyData(formulation, evaluations, optimum.evaluation)
        limits = limits_at(around, scoring)
        values: dict[bool, dict[str, float]] = {False: {}, True: {}}
        uncertainties: dict[bool, dict[str, float]] = {False: {}, True: {}}
        pairs = zip(limits, multipliers(around, limits, optimum), strict=True)
        # Of a name's two sides, the one that counts comes last.
        ordered = sorted(pairs, key=lambda pair: pair[1] != _ZERO)
        for (bound, name), found in {
            (each.kind == "bound", each.name): found for each, found in ordered
        }.items():
            if found.determined:
                values[bound][name], uncertainties[bound][name] = found.value, found.uncertainty
        checked.append(
            replace(
                optimum,
                kkt_residual=_supported_residual(around, limits, optimum),
                multipliers=values[False],
                bound_multipliers=values[True],
                multiplier_uncertainties=uncertainties[False],
                bound_multiplier_uncertainties=uncertainties[True],
            )
        )
    return [*checked, *without_multipliers(optima[MAX_OPTIMA:])]


def without_multipliers(optima: Sequence[LocalOptimum]) -> list[LocalOptimum]:
    """Also without a residual that no test of convergence has backed."""
    return [
        replace(
            each,
            multipliers={},
            bound_multipliers={},
            kkt_residual=each.kkt_residual if each.converged else None,
        )
        for each in optima
    ]


def _supported_residual(around: NearbyData, limits: Sequence[Limit], optimum: LocalOptimum) -> float | None:
    """None at an infeasible design, and where noise or rounding leaves a slope less certain than the residual."""
    residual = optimum.kkt_residual
    if residual is None or not optimum.evaluation.feasible:
        return None
    if optimum.origin.partition(" ")[0] in IN_SOLVER:
        return residual
    for response in (None, *(each.name for each in limits if each.active and each.kind == "response")):
        if (found := around.gradient(response)) is None:
            if not optimum.converged and around.resolution(response)[0]:
                return None
            continue
        slope = around.typical_slope(response)
        if found.noise > _EXACT * slope and found.deviation.max() > residual * slope:
            return None
    return residual


def multipliers(
    around: NearbyData, limits: Sequence[Limit], optimum: LocalOptimum | None = None
) -> list[Estimate]:
    """For each limit, the change in the objective when it rises by one unit. `optimum` is at the same design."""
    continuous = {axis.name for axis in around.axes}
    # The bound of an integer cannot rise by a little.
    movable = [each.kind != "bound" or each.name in continuous for each in limits]
    found = [_ZERO if not (each.active or each.near or each.violated) else UNKNOWN for each in limits]
    rows = [row for row, each in enumerate(limits) if each.active and movable[row]]
    near = [row for row, each in enumerate(limits) if each.near and not each.active and movable[row]]
    if any(each.violated and not each.active for each in limits) or not (rows or near) or not continuous:
        return found
    active = [limits[row] for row in rows]
    with np.errstate(all="ignore"):
        solved, stationary = _from_adjoint(around, active, optimum) or _solve(around, active)
    for row, each in zip(rows, solved, strict=True):
        found[row] = each
    # A limit close by may yet be what holds the design back, unless the active ones account for the whole gradient.
    for row in near if stationary else ():
        found[row] = _ZERO
    return found


def _from_adjoint(
    around: NearbyData, active: Sequence[Limit], optimum: LocalOptimum | None
) -> tuple[list[Estimate], bool] | None:
    """A one-shot method has exact gradients, but they stay in the solver. Its KKT residual bounds the error."""
    if not (optimum and optimum.converged and optimum.origin.partition(" ")[0] in IN_SOLVER):
        return None
    if optimum.kkt_residual is None or optimum.kkt_residual > NEGLIGIBLE or around.given():
        return None
    known = [
        (optimum.bound_multipliers if each.kind == "bound" else optimum.multipliers).get(each.name, math.nan)
        for each in active
    ]
    return [Estimate.of(value, optimum.kkt_residual * abs(value), 0.0) for value in known], True


def _solve(around: NearbyData, active: Sequence[Limit]) -> tuple[list[Estimate], bool]:
    """The multipliers by least squares, and whether they leave next to nothing of the gradient over."""
    unknown = [UNKNOWN] * len(active), False
    general = [each for each in active if each.kind != "bound"]
    objective = around.gradient()
    if objective is None:
        return unknown
    normals = [found for each in general if (found := _normal(around, each))]
    if len(normals) < len(general):
        return unknown
    axes = {axis.name: index for index, axis in enumerate(around.axes)}
    held = [axes[each.name] for each in active if each.kind == "bound"]
    free = np.setdiff1d(np.arange(len(axes)), held)
    matrix = np.array([each.mean for each in normals]).reshape(len(normals), len(axes)).T
    lengths = np.hypot.reduce(matrix, axis=0, initial=0.0)
    lengths[lengths == 0] = 1.0
    matrix = matrix / lengths
    if not np.isfinite([*matrix.flat, *objective.mean]).all():
        return unknown
    inverse, ambiguous = _inverse(matrix[free])

    def split(gradients: Matrix) -> tuple[Matrix, Matrix]:
        """Each column as the limits' shares, and the rest. A bound takes all that is left on its axis."""
        shares = inverse @ gradients[free]
        rest = gradients - matrix @ shares
        return np.vstack([shares, rest[held]]), rest[free]

    shares, rest = (each[:, 0] for each in split(objective.mean[:, None]))
    scaled = list(zip([1.0, *(shares[: len(normals)] / lengths)], [objective, *normals], strict=True))
    errors, rest_errors = split(np.hstack([weight * each.factor for weight, each in scaled]))
    isotropic = math.hypot(*(weight * each.isotropic for weight, each in scaled))
    sense = 1.0 if around.formulation.objective.goal == "maximize" else -1.0
    wrong = sense * np.array([each.side for each in active]) * shares < 0
    # What is left over shows how far the optimum is, where the multipliers differ by about as much.
    left = math.hypot(*rest, *shares[wrong], *rest_errors.flat, isotropic)
    own = np.r_[np.zeros(len(normals)), np.ones(len(held))]
    gains = np.hypot(own, np.linalg.norm(np.vstack([inverse, matrix[held] @ inverse]), axis=1))
    deviations = np.hypot(np.hypot.reduce(errors, axis=1, initial=0.0), gains * left)
    deviations[np.linalg.norm(np.vstack([ambiguous, matrix[held] @ ambiguous]), axis=1) > _DEPENDENT] = np.inf
    typical = around.typical_slope()
    units: Vector = np.r_[lengths, around.units[held]]
    columns = np.array([np.where(wrong, 0.0, shares), deviations, np.full(len(active), typical)]) / units
    return [Estimate.of(*row) for row in columns.T.tolist()], COVERAGE * left <= NEGLIGIBLE * typical


def _normal(around: NearbyData, limit: Limit) -> Gradient | None:
    if limit.normal is None:
        return around.gradient(limit.name)
    return Gradient(limit.normal, np.zeros((len(limit.normal), 0)))


def _inverse(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """The pseudo-inverse, and a basis of the null space in columns."""
    left, strengths, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    rank = int(np.sum(strengths > _DEPENDENT))
    return (right[:rank].T / strengths[:rank]) @ left[:, :rank].T, right[rank:].T
