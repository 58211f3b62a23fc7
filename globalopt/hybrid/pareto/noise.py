"""Notices noise in a study with several objectives, where a lucky value would otherwise hold a place on the front."""

import numpy as np

from ...problem.resolution import agreement_tolerance
from ...search.pareto.models import FrontArchive
from ...strategy.base import Outcome, Request, Strategy, Task
from ...surrogates.smoother import Smoother
from ..noise import ORIGIN

_LEAST_OUTCOMES, _PER_AXIS = 20, 2  # before scatter can be told from shape
_LOOK_GROWTH = 2.5
_MOST_ROWS, _MOST_VARIABLES, _MOST_CONSTRAINTS = 80, 30, 3  # bound the cost of a look
_SCATTER = 3e-3  # of a response's spread among the leaders: with less, a repeat is not worth its cost
_ATTEMPTS = 3  # repeats, if they fail


class FrontNoiseWatch(Strategy):
    """Repeats one design if a response scatters about a smooth model. Later outcomes then say if they are noisy."""

    def __init__(self, task: Task, method: Strategy) -> None:
        self._task, self._method, self._archive = task, method, FrontArchive(task)
        self._fresh: set[int] = set()  # the designs that were simulated at this method's request
        self._next_look: float = min(_LEAST_OUTCOMES + _PER_AXIS * task.space.dimension, task.budget - 3)
        self._attempts, self._settled = 0, task.budget < _LEAST_OUTCOMES

    def ask(self) -> Request | None:
        archive = self._archive
        if not self._settled and len(archive) >= self._next_look and (test := self._design_to_repeat()):
            self._next_look = np.inf
            return Request(test.x, "search", ORIGIN, repeat=True)
        request = self._method.ask()
        if request and not self._settled and archive.row(request.x) is None:
            self._fresh.add(archive.visited.key(request.x))
        return request

    def tell(self, outcome: Outcome) -> None:
        if outcome.repeat:
            self._attempts += 1
            self._settled |= not outcome.failed or self._attempts >= _ATTEMPTS
            self._next_look = 0
            return
        self._method.tell(outcome)
        if not self._settled:
            self._archive.add(outcome)

    @property
    def done(self) -> str | None:
        return self._method.done

    @property
    def lead(self) -> int:
        return self._method.lead

    def _design_to_repeat(self) -> Outcome | None:
        archive, last = self._archive, self._task.budget - 3
        self._next_look = _LOOK_GROWTH * len(archive)
        if _LOOK_GROWTH**0.5 * len(archive) < last:
            self._next_look = min(self._next_look, last)
        rows = archive.leaders(_MOST_ROWS)
        leaders = [archive.outcomes[row] for row in rows]
        # A stored or imported outcome may be of another model, so it is no fair test.
        test = next((each for each in leaders if archive.visited.key(each.x) in self._fresh), None)
        if test is None or len(rows) < _LEAST_OUTCOMES // 2:
            return None
        # Where the user says that there is noise, a repeat shows which responses have none.
        sure = archive.noisy or self._attempts or self._task.space.dimension > _MOST_VARIABLES
        return test if sure or self._scatters(leaders) else None

    def _scatters(self, leaders: list[Outcome]) -> bool:
        x, limits = np.array([each.x for each in leaders]), np.array([each.constraints for each in leaders])
        nearest = np.argsort(abs(limits).min(axis=0) / (limits.std(axis=0) + 1e-300))[:_MOST_CONSTRAINTS]
        values = np.hstack([[each.objectives for each in leaders], limits[:, nearest]])
        spreads = np.ptp(values[: len(values) // 2], axis=0)
        for y, spread, least in zip(values.T, spreads, agreement_tolerance(values)[0], strict=True):
            if np.ptp(y) > least and Smoother(x, y, x[0], y[0]).noise_deviation > max(
                _SCATTER * spread, least
            ):
                return True
        return False
