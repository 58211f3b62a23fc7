"""Chooses the most promising of a population's candidates by a surrogate, before any is simulated."""

import copy
from typing import Any

import numpy as np

from ..arrays import Matrix, Vector
from ..strategy import Outcome, Task
from ..surrogates import Surrogate, make_surrogate
from ..surrogates.features import features
from .population import Population
from .recent import Recent
from .visited import Visited

_MAX_LOCAL, _MAX_HISTORY = 150, 200
_MAX_CONSTRAINTS = 8  # models of them; those that are most often broken get one
_MAX_REPAIRS = 8  # candidates projected onto the linear rows; a projection may be an integer program


class Screen:
    """Models of a bounded number of evaluations: those nearest the best member, or a sample of them all."""

    def __init__(self, task: Task, recent: Recent, surrogate: Any, local: bool) -> None:
        self._space, self._rng, self._recent, self._local = task.space, task.rng, recent, local
        self._blank = make_surrogate(surrogate)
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
        inputs = (features(self._space, x) - self._low) / self._range
        values = np.zeros((len(x), self._recent.values.shape[1]))
        for column, model in self._models.items():
            values[:, column] = model.predict(inputs)[0]
        equality = self._recent.equality
        predicted = {
            int(i): Outcome(x[i], values[i, 0], values[i, 1:][~equality], values[i, 1:][equality])
            for i in np.flatnonzero(self._space.admits(x))
        }
        order = sorted(predicted, key=lambda i: population.rank(predicted[i]))
        chosen = next((i for i in order if x[i] not in visited), order[0])
        return chosen, x[chosen].copy()

    def _fit(self, population: Population) -> None:
        x, values = self._data(population)
        inputs = features(self._space, x)
        self._low, self._range = inputs.min(axis=0), np.ptp(inputs, axis=0)
        self._range = np.maximum(self._range, 1e-3 * self._range.max())
        broken = np.where(self._recent.equality, len(x), (values[:, 1:] > 0).sum(axis=0))
        columns = [0, *(1 + int(j) for j in np.argsort(-broken)[:_MAX_CONSTRAINTS] if broken[j])]
        self._models = {each: self._models.get(each) or copy.deepcopy(self._blank) for each in columns}
        for column, model in self._models.items():
            model.fit((inputs - self._low) / self._range, _tamed(values[:, column]))
        self._due = self._seen + max(1, len(x) // 20)

    def _data(self, population: Population) -> tuple[Matrix, Matrix]:
        recent, n = self._recent, self._space.dimension
        enough = min((n + 1) * (n + 2), _MAX_LOCAL)  # twice the terms of a quadratic
        near = recent.nearest(population.best.x, max(enough, 20))
        x = np.array([*recent.x[near], *(outcome.x for outcome in self._history)])
        return x, np.array([*recent.values[near], *(outcome.values for outcome in self._history)])


def _tamed(y: Vector) -> Vector:
    """Caps the wild values that some solvers give for a bad design, which would swamp the model."""
    median = np.median(y)
    return np.minimum(y, median + 100 * (median - y.min())) if median > y.min() else y
