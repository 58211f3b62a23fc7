"""Chooses the best of a population's candidates by a surrogate, before any is simulated."""

import copy

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.base import CONSTRAINTS, OBJECTIVE, Outcome, Task
from ...strategy.visited import Visited
from ...surrogates import Surrogate
from ...surrogates.features import features
from .members import Population
from .recent import Recent

_MIN_LOCAL = 20  # points in a model; fewer give no reliable ranking, even in two variables
_MAX_LOCAL, _MAX_HISTORY = 150, 200  # they bound a fit's cost, which is cubic
_REFIT_EVERY = 20  # a model is refitted when one in so many of its points is new
_INPUT_SPREAD = 0.25  # puts two standard deviations of the points within the unit box
_OUTLIER = 1e4  # times the median's height above the least value: more than a smooth response shows nearby
_MAX_CONSTRAINTS = 8  # models of them; those that are most often broken get one
_MAX_REPAIRS = 8  # candidates projected onto the linear rows; a projection may be an integer program


class Screen:
    """Models of a bounded number of evaluations: those nearest the best member, or a sample of them all."""

    def __init__(self, task: Task, recent: Recent, surrogate: Surrogate, local: bool) -> None:
        self._space, self._rng, self._recent, self._local = task.space, task.rng, recent, local
        self._blank = surrogate
        self._models: dict[int, Surrogate] = {}  # by column of the values
        self._history: list[Outcome] = []
        self._seen = self._due = 0

    def add(self, outcome: Outcome) -> None:
        if outcome.failed:
            return
        self._seen += 1
        if self._local:
            return
        if len(self._history) < _MAX_HISTORY:
            self._history.append(outcome)
        elif (slot := self._rng.integers(self._seen)) < _MAX_HISTORY:  # a uniform sample of all so far
            self._history[slot] = outcome

    def choose(self, x: Matrix, population: Population, visited: Visited) -> tuple[int, Vector]:
        """The index of the best candidate that is new, and that candidate within the linear rows."""
        if self._seen >= self._due:
            self._fit(population)
        x = x.copy()
        for index in np.flatnonzero(~self._space.admits(x))[:_MAX_REPAIRS]:
            x[index] = self._space.repair(x[index])
        inputs, equality = self._inputs(x), self._recent.equality
        values = np.zeros((len(x), self._recent.values.shape[1]))
        for column, model in self._models.items():
            values[:, column] = model.predict(inputs)[0]
        constraints = values[:, CONSTRAINTS]
        ranks = population.ranks(values[:, OBJECTIVE], np.where(equality, np.abs(constraints), constraints))
        order = np.lexsort((ranks[:, 1], ranks[:, 0], ~self._space.admits(x))).tolist()
        chosen = next((i for i in order if x[i] not in visited), order[0])
        return chosen, x[chosen].copy()

    def _fit(self, population: Population) -> None:
        x, values = self._data(population)
        columns = features(self._space, x)
        # The points stretch along valleys, so in their own frame a valley is round enough to model.
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(columns.T)))
        self._centre, self._frame = columns.mean(axis=0), axes / np.sqrt(variances + 1e-8 * variances.max())
        broken = np.where(self._recent.equality, len(x), (values[:, CONSTRAINTS] > 0).sum(axis=0))
        worst = np.argsort(-broken)[:_MAX_CONSTRAINTS]
        modelled = [OBJECTIVE, *(CONSTRAINTS.start + int(j) for j in worst if broken[j])]
        self._models = {each: self._models.get(each) or copy.deepcopy(self._blank) for each in modelled}
        for column, model in self._models.items():
            model.fit(self._inputs(x), _capped(values[:, column]))
        self._due = self._seen + max(1, len(x) // _REFIT_EVERY)

    def _inputs(self, x: Matrix) -> Matrix:
        return np.asarray(0.5 + _INPUT_SPREAD * (features(self._space, x) - self._centre) @ self._frame)

    def _data(self, population: Population) -> tuple[Matrix, Matrix]:
        recent, n = self._recent, self._space.dimension
        enough = min((n + 1) * (n + 2), _MAX_LOCAL)  # twice the terms of a quadratic
        near = recent.nearest(population.best.x, max(enough, _MIN_LOCAL))
        x = np.array([*recent.x[near], *(outcome.x for outcome in self._history)])
        return x, np.array([*recent.values[near], *(outcome.values for outcome in self._history)])


def _capped(y: Vector) -> Vector:
    """Caps the wild values that some solvers give for a bad design, which would swamp the model."""
    median = np.median(y)
    return np.minimum(y, median + _OUTLIER * (median - y.min())) if median > y.min() else y
