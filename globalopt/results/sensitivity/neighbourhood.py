"""The evaluations around one design, and the derivatives that they show."""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from ...arrays import Integers, Matrix, Vector
from ...problem.encoding import Encoding
from ...problem.formulation import Formulation, members
from ...problem.resolution import resolution
from ..evaluation import EARLIER, Evaluation
from .estimate import COVERAGE, UNKNOWN, Estimate
from .regression import Gradient, fit_gradient

MAX_FITTED_AXES, MAX_FITS = 200, 30  # beyond these, only the simulation's gradients are used
_DESIGNS, _CANDIDATES = 80, 1000  # in one fit, beside two for each axis; and looked at in one shell
_DUPLICATE = (
    0.2  # of their distance from the centre: two designs closer than this have the same truncation error
)
SAME_DESIGN = 1e-3  # in the unit box: designs this close may share a gradient or a multiplier
_TYPICAL = 0.03  # steps at least this long show a response's typical slope
_EPSILON = float(np.finfo(float).eps)


class NearbyData:
    """Steps and gradients are along the continuous axes, in `units` of each. The response None is the objective."""

    def __init__(
        self, formulation: Formulation, evaluations: Sequence[Evaluation], centre: Evaluation
    ) -> None:
        self.formulation, self.centre = formulation, centre
        self.encoding = Encoding(formulation)
        free = self.encoding.slopes(centre.variables) > 0  # continuous, and existing in this design
        self.axes = [axis for axis, kept in zip(self.encoding.axes, free, strict=True) if kept]
        # Earlier evaluations may come from another model, so they are never mixed with the study's own.
        imported = centre.origin == EARLIER
        others = [
            each
            for each in evaluations
            if each.objective is not None and each is not centre and (each.origin == EARLIER) == imported
        ]
        steps = np.array([each.point for each in (centre, *others)]) - centre.point
        alike = ~steps[:, ~free].any(axis=1)
        steps, slopes = steps[alike][:, free], self.encoding.slopes(centre.variables)[free]
        # Bounds far beyond the start, the design and what was explored mean "none", and set no scale.
        sizes = np.abs([float(centre.variables[axis.name]) for axis in self.axes]) / slopes
        scales = [1.0 if axis.start is None else axis.scale for axis in self.axes]
        explored = np.quantile(abs(steps), 0.75, axis=0)
        self.widths: Vector = np.maximum(np.maximum(scales, sizes), explored).clip(max=1)
        self.units: Vector = slopes * self.widths
        self._sizes, steps = sizes / self.widths, steps / self.widths
        order = np.argsort(np.linalg.norm(steps, axis=1), kind="stable")
        self._all = [(others[row - 1] if row else centre) for row in np.flatnonzero(alike)[order]]
        self._all_steps = steps[order]
        self._terms = members(formulation.objective.response, centre.responses)
        self._gradients: dict[str | None, Gradient | None] = {}
        self._fits = 0

    def gradient(self, response: str | None = None) -> Gradient | None:
        """From the simulation's gradients, or else from its values. None if neither show anything."""
        if response not in self._gradients:
            with np.errstate(all="ignore"):
                self._gradients[response] = self.given(response) or self._fitted(response)
        return self._gradients[response]

    def derivatives(self, response: str | None = None) -> list[Estimate]:
        """By each of `axes`, in the user's units."""
        if (found := self.gradient(response)) is None:
            return [UNKNOWN] * len(self.axes)
        columns = (found.mean, found.deviation, np.full(len(self.axes), self.typical_slope(response)))
        return [Estimate.of(*row) for row in (np.array(columns) / self.units).T.tolist()]

    def given(self, response: str | None = None) -> Gradient | None:
        """The simulation's gradient at the centre, or very near it."""
        exact = np.zeros((len(self.axes), 0))
        if (own := self._simulated(self.centre, response)) is not None:
            return Gradient(own, exact)
        rows = [row for row, each in enumerate(self._all) if each.gradients][:4]
        known = [
            (self._all_steps[row], slopes)
            for row in rows
            if (slopes := self._simulated(self._all[row], response)) is not None
        ]
        if len(known) < 2 or (away := math.hypot(*known[0][0])) > SAME_DESIGN:
            return None
        step, slopes = known[0]
        curvature = max(
            np.hypot.reduce(other - slopes) / np.hypot.reduce(at - step) for at, other in known[1:]
        )
        return Gradient(slopes, exact, float(curvature * away))

    def typical_slope(self, response: str | None = None) -> float:
        """The size of the gradient here, or of the slopes to the nearest designs that are well away."""
        far = np.flatnonzero(self._lengths >= min(_TYPICAL, self._lengths[-1] / 2))[: 2 * len(self.axes) + 2]
        changes, found = abs(self._values(response) - self._values(response)[0]), self.gradient(response)
        secant = float(np.median(changes[far] / self._lengths[far])) if self._lengths[-1] else 0.0
        clear = (
            0.0 if found is None else np.hypot.reduce((abs(found.mean) - COVERAGE * found.deviation).clip(0))
        )
        return max(secant, float(clear))

    def change_within(self, response: str, distance: float) -> float:
        """About how much the response changes within that distance. It needs no fit."""
        if (found := self._simulated(self.centre, response)) is not None:
            return distance * float(np.hypot.reduce(found, initial=0.0))
        count = np.searchsorted(self._lengths, distance) + len(self.axes) + 1
        values = self._values(response)[:count]
        return float(np.max(abs(values - values[0]) * distance / self._lengths[:count].clip(distance)))

    def resolution(self, response: str | None = None) -> Vector:
        """Of each chosen design's value, the centre's first."""
        if response is not None or self.formulation.objective.goal != "least_squares":
            return resolution(self._steps, self._values(response))
        terms = np.array([2 * self._values(term) * self.resolution(term) for term in self._terms])
        return np.asarray(np.hypot.reduce(abs(terms), axis=0))

    def _simulated(self, evaluation: Evaluation, response: str | None) -> Vector | None:
        gradients, terms = evaluation.gradients or {}, self._terms if response is None else [response]
        if not all(term in gradients for term in terms):
            return None
        squares = response is None and self.formulation.objective.goal == "least_squares"
        weights = [2 * evaluation.responses[term] if squares else 1.0 for term in terms]
        rows = [[gradients[term].get(axis.name, 0.0) for axis in self.axes] for term in terms]
        slopes = np.array(weights) @ np.array(rows) * self.units
        return slopes if np.isfinite(slopes).all() else None

    def _fitted(self, response: str | None) -> Gradient | None:
        self._fits += response is not None
        if not 0 < len(self.axes) <= MAX_FITTED_AXES or (response is not None and self._fits > MAX_FITS):
            return None
        values, units = self._values(response), self.resolution(response)
        if not np.isfinite(np.ptp(values)):
            return None
        if not np.ptp(values):
            units = np.zeros(len(values)) if self._lengths[-1] > _TYPICAL else units
        # Even in double precision, the value and the variables are rounded.
        floor = _EPSILON * (abs(values[0]) + self._steepest(values) * self._sizes.max()) or _EPSILON**2
        noise = np.maximum(units, max(np.median(units), floor)) / math.sqrt(12)
        rows = self._resolved(values, units)
        try:
            with _threads().limit(limits=1):
                return fit_gradient(self._steps[rows], values[rows], noise[rows])
        except (
            ArithmeticError,
            ValueError,
        ):  # numbers that overflow the fit must not cost a study its result
            return None

    def _steepest(self, values: Vector) -> float:
        moved = self._lengths > 0
        return float(np.median(abs(values - values[0])[moved] / self._lengths[moved])) if moved.any() else 0.0

    def _resolved(self, values: Vector, units: Vector) -> list[int]:
        """Without designs that print the same as a nearby one: they repeat its rounding error, and say nothing."""
        differing = self._lengths[abs(values - values[0]) > 1.5 * units][: 2 * len(self.axes) + 1]
        reach = differing[-1] if len(differing) and units.any() else 0.0
        rows: list[int] = []
        for row, step in enumerate(self._steps):
            same = self._steps[rows][values[rows] == values[row]]
            if not (np.linalg.norm(same - step, axis=1) < reach).any():
                rows.append(row)
        return rows

    def _values(self, response: str | None) -> Vector:
        chosen = (self._all[row] for row in self._chosen)
        return np.array([each.responses[response] if response else each.objective for each in chosen], float)

    @cached_property
    def _chosen(self) -> Integers:
        return _spread(self._all_steps, _DESIGNS + 2 * min(len(self.axes), MAX_FITTED_AXES))

    @cached_property
    def _steps(self) -> Matrix:
        return np.asarray(self._all_steps[self._chosen])

    @cached_property
    def _lengths(self) -> Vector:
        return np.asarray(np.linalg.norm(self._steps, axis=1))


def same_design(one: Evaluation, other: Evaluation) -> bool:
    return bool(abs(one.point - other.point).max(initial=0.0) <= SAME_DESIGN)


def _spread(steps: Matrix, count: int) -> Integers:
    """Rows of `steps`, which are sorted by length: as many at each distance as there are, less near duplicates."""
    lengths = np.linalg.norm(steps, axis=1)
    shells = np.floor(2 * np.log10(lengths.clip(_EPSILON)))
    rows, ranks = [0], [-1]
    for shell in np.unique(shells):
        inside = np.flatnonzero((shells == shell) & (lengths > 0))
        inside, rank = inside[:: len(inside) // _CANDIDATES + 1], 0
        while len(inside) and rank < count:
            rows.append(inside[0])
            ranks.append(rank := rank + 1)
            inside = inside[
                np.linalg.norm(steps[inside] - steps[inside[0]], axis=1) > _DUPLICATE * lengths[inside]
            ]
    return np.sort(np.array(rows)[np.argsort(ranks, kind="stable")[:count]])


@cache
def _threads() -> ThreadpoolController:
    """The matrices are small, and threads would only wait for each other."""
    return ThreadpoolController().select(user_api="blas")
