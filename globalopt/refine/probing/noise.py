"""Measures the noise in responses from a few points on a line."""

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ...strategy.base import OBJECTIVE, Outcome
from .. import known
from ..base import Steps
from ..frame import Frame, length

EPSILON = float(np.finfo(float).eps)
PROBE = 5e-3  # the line's usual length, in the frame's units
# Uneven, so that neither rounded output nor a periodic error can look smooth.
_OFFSETS = np.array([0.83, 2.12, 2.91, 4.27, 5.06, 5.79, 7.0]) / 7
_ATTEMPTS = 4  # lines; the last is about a millionth of the first
_SHORTEN = 100  # a smooth curve's misfit then falls a millionfold, and noise stays as it was
_LENGTHEN = 30  # for a flat objective: to about a seventh of the frame's unit
_AFTER_FAILURES = 0.1  # of the length, once both sides have failed
_BELIEVABLE, _LASTING = 0.1, 5  # of the response; how far two estimates from so few points may differ
_RAGGED = (
    0.15  # two more degrees leave noise's scatter about the same, and a smooth curve's far below this share
)


def measure_noise(
    frame: Frame,
    evaluate_all: Callable[[list[Vector]], Steps[Sequence[Outcome]]],
    responses: Callable[[Outcome], Vector],
    base: Outcome,
    span: float,
) -> Steps[Vector]:
    """The standard deviation of each response's noise; zero where there is only rounding.

    The line is shortened while a response's shape hides its noise, and lengthened if the objective is flat.
    """
    here, direction, frame = responses(base), frame.oblique(), frame.around(base.x)
    noise, earlier, unknown = np.zeros(len(here)), np.zeros(len(here)), np.ones(len(here), np.bool_)
    unknown[known.rows(base)] = False
    for attempt in range(_ATTEMPTS):
        end = max((frame.nearest(base.x, side * span * direction) for side in (1, -1)), key=length)
        outcomes = yield from evaluate_all([frame.move(base.x, t * end) for t in _OFFSETS])
        solved = [i for i, outcome in enumerate(outcomes) if not outcome.failed]
        if len(solved) < len(_OFFSETS) - 1:
            direction, span = -direction, span * (_AFTER_FAILURES if attempt else 1.0)
            continue
        values = np.array([here, *(responses(outcomes[i]) for i in solved)])
        levels, ragged = _scatter(np.append(0.0, _OFFSETS[solved]), values)
        slopes = np.ptp(values, axis=0) / max(length(frame.basis @ end), EPSILON)
        above_rounding = levels > 4 * EPSILON * (np.abs(values).max(axis=0) + slopes)
        # Scatter as large as the response is more likely its shape, seen from too far, unless it lasts.
        lasting = (levels < _LASTING * earlier) & (earlier < _LASTING * levels)
        believable = (levels < _BELIEVABLE * np.abs(here)) | lasting
        found = unknown & above_rounding & ragged & (believable | (attempt == _ATTEMPTS - 1))
        noise, earlier = np.where(found, levels, noise), levels
        unknown &= ~found & above_rounding & (levels > 1e-12 * np.abs(here))
        if attempt == 0 and not slopes[OBJECTIVE]:
            unknown[OBJECTIVE], span = True, _LENGTHEN * span
        elif unknown.any():
            span /= _SHORTEN
        else:
            break
    return noise


def _scatter(offsets: Vector, values: Matrix) -> tuple[Vector, Mask]:
    """The scatter of each column about a smooth curve, and whether it is ragged as noise is.

    A higher degree fits a smooth function far better, but noise no better (the idea of More and Wild).
    """
    rough, fine = (_misfit(offsets, values - values[0], degree) for degree in (2, 4))
    ragged = fine > _RAGGED * rough
    return np.maximum(fine, 0.5 * rough * ragged), ragged


def _misfit(offsets: Vector, changes: Matrix, degree: int) -> Vector:
    powers = np.vander(2 * offsets - 1, degree + 1)
    left = changes - powers @ np.linalg.lstsq(powers, changes)[0]
    return np.asarray(np.linalg.norm(left, axis=0) / np.sqrt(len(offsets) - degree - 1))
