"""A kriging model of the objective, fitted afterwards to a well-spread part of the evaluations."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.stats import qmc

from ..arrays import Matrix, Vector
from ..encoding import Encoding
from ..evaluation import Evaluation
from ..formulation import members
from ..result import Result
from ..surrogates.kriging import Kriging, farthest_first
from ..surrogates.validation import CrossValidation, cross_validate
from .canvas import NothingToDraw, best_of
from .design_plots import free_variables, successes
from .limits import SAME_DESIGN, distance

T = TypeVar("T")

MAX_AXES, MIN_POINTS, MAX_POINTS = 200, 8, 200
_CANDIDATES, _PREDICTIONS, _MODELLED_LIMITS = 4000, 30_000, 12


class Model:
    """It spans the box that the evaluations fill, from `low` to `high`: beyond that it would only guess."""

    def __init__(self, result: Result) -> None:
        best = best_of(result)
        if len(free_variables(result)) > MAX_AXES:
            raise NothingToDraw(f"No surrogate is fitted to more than {MAX_AXES} variables.")
        self._space = Encoding(result.formulation).space
        done = successes(result)
        done = [best, *done[:: len(done) // _CANDIDATES + 1]]
        points = np.array([each.point for each in done])
        self.low, self.high = points.min(axis=0), points.max(axis=0)
        self._widths = np.where(self.high > self.low, self.high - self.low, 1.0)
        rows = _spread(self._inside(points))
        self.x, self.y = self._inside(points[rows]), np.array([done[row].objective for row in rows], float)
        self._fitted = [done[row] for row in rows]
        if len(rows) < MIN_POINTS:
            raise NothingToDraw(
                f"A surrogate needs {MIN_POINTS} distinct designs, and there are {len(rows)}."
            )
        if not 0 < np.ptp(self.y) < 1e150:
            raise NothingToDraw("No surrogate is fitted: the objective is constant, or too large to square.")
        self._kriging = Kriging()
        self._kriging.fit(self.x, self.y)

    def predict(self, points: Matrix) -> tuple[Vector, Vector]:
        """The mean and the standard deviation."""
        mean, variance = self._kriging.predict(self._inside(points))
        return mean, np.sqrt(variance.clip(0))

    def slopes(self, point: Vector, response: str | None = None) -> Vector:
        """Of the objective, or of a model of that response at the same designs."""
        kriging = self._kriging
        if response is not None:
            kriging = Kriging()
            kriging.fit(self.x, np.array([each.responses[response] for each in self._fitted]))
        return np.asarray(kriging.predict_gradients(self._inside(point[None]))[0][0] / self._widths)

    @cached_property
    def validation(self) -> CrossValidation:
        return cross_validate(Kriging(), self.x, self.y)

    @cached_property
    def importance(self) -> Vector:
        """Total Sobol indices, by Jansen's estimator: half the mean squared change when one axis is redrawn."""
        size = len(self.low)
        power = int(np.clip(np.log2(_PREDICTIONS / size), 7, 11))
        draws = qmc.Sobol(2 * size, seed=0).random_base2(power).reshape(-1, 2, size)
        half_level = np.where(self._space.continuous, 0.0, 0.5 / np.maximum(self._space.levels, 1))
        draws = self._space.snap(self.low - half_level + draws * (self.high - self.low + 2 * half_level))
        first, second = draws[:, 0], draws[:, 1]
        base = self.predict(first)[0]
        moved = [self.predict(np.where(axis, second, first))[0] for axis in np.eye(size, dtype=bool)]
        return np.asarray(np.mean((moved - base) ** 2, axis=1) / 2 / (base.var() or 1.0))

    def _inside(self, points: Matrix) -> Matrix:
        return np.asarray((points - self.low) / self._widths)


def _once(compute: Callable[[Result], T]) -> Callable[[Result], T]:
    """Several plots and tables need the same fit. It is kept for as long as its result."""
    known: WeakKeyDictionary[Result, T] = WeakKeyDictionary()

    def recall(result: Result) -> T:
        if result not in known:
            known[result] = compute(result)
        return known[result]

    return recall


model_of = _once(Model)


def _spread(points: Matrix) -> list[int]:
    """Without near twins, such as finite-difference steps, which would flatter the cross-validation."""
    rows: list[int] = []
    for row in farthest_first(points, min(len(points), MAX_POINTS)).tolist():
        if not rows or np.abs(points[rows] - points[row]).max(axis=1).min() > SAME_DESIGN:
            rows.append(row)
    return rows


class Sensitivities(NamedTuple):
    variables: list[str]  # the continuous ones, those that matter most first
    objective: Vector  # d(objective) / d(variable)
    ranges: Vector  # d(variable) / d(axis)
    constrained: dict[str, Vector]  # by response
    source: str


@_once
def sensitivities(result: Result) -> Sensitivities:
    """At the best design: the simulation's gradients, or else differences, or else the surrogate's slopes."""
    best, variables = best_of(result), free_variables(result)
    widths = Encoding(result.formulation).slopes(best.variables)
    if not (continuous := np.flatnonzero(widths)).size:
        raise NothingToDraw("No variable is continuous, so there are no derivatives.")
    names, widths = [variables[column].name for column in continuous], widths[continuous]
    near = sorted(
        (each for each in successes(result) if distance(each, best) <= SAME_DESIGN),
        key=lambda each: distance(each, best),
    )
    limited = [
        name for each in result.formulation.constraints for name in members(each.response, best.responses)
    ]
    if found := _from_gradients(result, near, names, limited):
        source = "From the simulation's gradients."
    elif found := _from_differences(near, continuous, widths, limited):
        source = "From differences between the simulations closest to it."
    else:
        model = model_of(result)
        others = {
            name: model.slopes(best.point, name)[continuous] / widths for name in limited[:_MODELLED_LIMITS]
        }
        found = (model.slopes(best.point)[continuous] / widths, others)
        source = "These are the surrogate's slopes, and only as good as its cross-validation."
    slopes, others = found
    order = np.argsort(-np.abs(slopes * widths), kind="stable")
    ordered = {name: values[order] for name, values in others.items()}
    return Sensitivities([names[each] for each in order], slopes[order], widths[order], ordered, source)


def _from_gradients(
    result: Result, near: list[Evaluation], names: list[str], limited: list[str]
) -> tuple[Vector, dict[str, Vector]] | None:
    objective = result.formulation.objective
    for each in near:
        terms, gradients = members(objective.response, each.responses), each.gradients or {}
        if all(term in gradients for term in terms):
            rows = {
                key: np.array([gradients[key].get(name, 0.0) for name in names])
                for key in (*terms, *limited)
                if key in gradients
            }
            weights = [
                2 * each.responses[term] if objective.goal == "least_squares" else 1.0 for term in terms
            ]
            slopes = np.array(weights) @ np.array([rows[term] for term in terms])
            return slopes, {name: rows[name] for name in limited if name in rows}
    return None


def _from_differences(
    near: list[Evaluation], columns: np.ndarray, widths: Vector, limited: list[str]
) -> tuple[Vector, dict[str, Vector]] | None:
    """A plane through the fewest neighbours that surround the best design well enough to fix one."""
    for count in (len(columns) + 1, 2 * len(columns) + 1, 4 * len(columns) + 1):
        steps = np.array([each.point[columns] for each in near[:count]])
        steps -= steps.mean(axis=0)
        reach = np.abs(steps).max(axis=0)
        # Curvature along the longest steps must not swamp the slope along the shortest.
        even = reach.min() > max(1e-10, 100 * reach.max() ** 2)
        if len(steps) > len(columns) and even and np.linalg.cond(steps / reach) < 1e3:
            values = np.array(
                [[each.objective, *map(each.responses.get, limited)] for each in near[:count]], float
            )
            slopes = np.linalg.lstsq(steps / reach, values - values.mean(axis=0))[0].T / reach / widths
            return slopes[0], dict(zip(limited, slopes[1:], strict=True))
    return None
