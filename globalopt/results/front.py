"""The hypervolume of a study's front, in the user's units, and how it grew."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from ..arrays import Matrix
from ..errors import InputError
from ..problem.formulation import Formulation
from ..strategy.pareto import Front, reference_point
from .evaluation import Evaluation

_MAX_STEPS = 200  # of a history; each costs a hypervolume
_MAX_EXACT = 2000  # points of a front of five objectives; the exact value costs their square


@dataclass(frozen=True)
class Hypervolume:
    """The volume between the front and a reference point, in the product of the objectives' units.

    Attributes
    ----------
    value : float
    reference : dict
        The reference point, by objective. A design that is worse in any objective adds nothing.
    history : list of (int, float)
        The value after so many evaluations, at up to 200 of the counts at which it rose.
    """

    value: float
    reference: dict[str, float]
    history: list[tuple[int, float]]


def minimized(formulation: Formulation, evaluations: Sequence[Evaluation]) -> Matrix:
    """A row of objectives for each evaluation, with the maximized ones negated."""
    signs = np.array([each.sign for each in formulation.objectives])
    return np.asarray(np.array([each.objectives for each in evaluations]).reshape(-1, len(signs)) * signs)


def hypervolume(
    formulation: Formulation,
    front: Sequence[Evaluation],
    evaluations: Sequence[Evaluation],
    reference: Mapping[str, float] | None,
) -> Hypervolume:
    """`front` is not empty. What it holds beside `evaluations` was known before the first of them."""
    names, signs = zip(*((each.response, each.sign) for each in formulation.objectives), strict=True)
    final = minimized(formulation, front)
    corner = reference_point(final) if reference is None else np.multiply(_point(reference, names), signs)
    numbers = {each.number for each in evaluations}
    counted = [(0, each) for each in front if each.number not in numbers]
    if front[0].uncertainty:  # only the front's designs have estimates, and the others' values may be luck
        estimated = {each.number: each for each in front}
        counted += [
            (at, estimated[each.number]) for at, each in enumerate(evaluations, 1) if each.number in estimated
        ]
    else:
        counted += [(at, each) for at, each in enumerate(evaluations, 1) if each.feasible and not each.repeat]
    values = minimized(formulation, [each for _, each in counted])
    growing: Front[None] = Front(len(names))
    rises = [row for row in np.flatnonzero((values < corner).all(axis=1)) if growing.add(None, values[row])]
    steps = _MAX_STEPS if len(names) < 4 else min(_MAX_STEPS, 1 + 10 * _MAX_EXACT // (1 + len(rises)))
    ends = np.unique(np.linspace(len(rises), 1, min(steps, len(rises))).astype(int))
    history = {counted[rises[end - 1]][0]: _volume(values[rises[:end]] - corner) for end in ends}
    point = dict(zip(names, (corner * signs).tolist(), strict=True))
    return Hypervolume(_volume(final - corner), point, list(history.items()))


def _volume(points: Matrix) -> float:
    """Below the origin."""
    import moocore

    points = points[(points < 0).all(axis=1)]
    if not len(points):
        return 0.0
    points, origin = moocore.filter_dominated(points), np.zeros(points.shape[1])
    if len(origin) > 4 and len(points) > _MAX_EXACT:
        sizes = -points.min(axis=0)
        return float(moocore.hv_approx(points / sizes, ref=origin) * sizes.prod())
    return float(moocore.hypervolume(points, ref=origin))


def _point(reference: Mapping[str, float], names: Sequence[str]) -> list[float]:
    if not (
        isinstance(reference, Mapping)
        and set(reference) == set(names)
        and all(isinstance(value, Real) and math.isfinite(value) for value in reference.values())
    ):
        raise InputError(f"the reference point needs a finite number for each of: {', '.join(names)}.")
    return [float(reference[name]) for name in names]
