"""A global search that hands its best designs to local refiners, and goes on beside them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ..strategy.archive import Archive
from ..strategy.base import HESSIAN, Optimum, Outcome, Request, Strategy, Task
from .basins import OVERTAKEN, Basins, Refinement

__all__ = ["Hybrid"]

BASIN_RADIUS = 0.03  # of a range: designs this close are one to a designer
_MAX_REFINERS = 32  # each is told every outcome, so this bounds the overhead
_LOCAL_SHARE = 0.6  # of the evaluations: refiners get the larger part, and the search is never starved
_SEARCH_PER_AXIS = 20  # evaluations before the first refiner: a few generations of a small population
_PARTS = 4  # the search runs alone for at most the first of these parts of the budget; the last is to refine
_LOOK_EVERY = 50  # a vain search for a start waits for one new point in so many, which spreads its cost
_PROBE = 1e-4  # a refiner's point this close to its iterate tells a global search nothing


class Hybrid(Strategy):
    """Refiners get a free worker first, the best of them before the others; the search gets the rest.

    At most `refiners` run at once: by default one for every two workers, up to 32. Another starts only while
    refiners have had less than `local_share` of the evaluations, or when the budget nears its end with the
    best design unrefined. Optima count as one if no variable parts them by more than `basin_radius` of its
    range.
    """

    def __init__(
        self,
        task: Task,
        search: Callable[[Task], Strategy],
        refiner: Callable[[Task], Strategy],
        *,
        refiners: Annotated[int, Field(ge=1)] | None = None,
        local_share: Annotated[float, Field(gt=0, le=1)] = _LOCAL_SHARE,
        basin_radius: Annotated[float, Field(gt=0, le=1)] = BASIN_RADIUS,
    ) -> None:
        self._task, self._search, self._refiner = task, search(task), refiner
        refiner(task)  # one that does not suit the task says so now, before any simulation
        self._limit, self._local_share = refiners, local_share
        self._archive = self._new_archive()
        self._basins = Basins(task, self._archive, basin_radius)
        numbers = [each.origin.rpartition(" ")[2] for each in task.known_optima]
        self._started = max((int(number) for number in numbers if number.isdigit()), default=0)
        self._refined = 0
        self._can_refine = bool(task.space.continuous.any())
        self._next_look = 0  # the search for a start is repeated only once the archive is this large

    def ask(self) -> Request | None:
        self._retire()
        return self._request_after_ends()

    def _request_after_ends(self) -> Request | None:
        request = self._next_request()
        # A refiner can end in the act of being asked, which makes room for another.
        while request is None and any(run.refiner.done for run in self._basins.running):
            self._retire()
            request = self._next_request()
        return request

    def tell(self, outcome: Outcome) -> None:
        archive, request = self._archive, outcome.request
        best = archive.best
        archive.add(outcome)
        probe = False
        if request is not None and request.phase == "refine":
            self._basins.claim(outcome.x)
            probe = any(np.abs(outcome.x - each.at.x).max() < _PROBE for each in self._basins.running)
        elif archive.best is not best:
            self._next_look = 0
        if not probe:
            self._search.tell(outcome)
        for run in self._basins.running:
            run.refiner.tell(outcome)

    @property
    def done(self) -> str | None:
        reason = self._search.done
        if reason is None or not self._task.space.continuous.any():
            return reason
        self._retire()
        return None if self._basins.running or self._archive.waiting or self._start_refiner() else reason

    @property
    def optima(self) -> Sequence[Optimum]:
        return self._basins.optima

    def _new_archive(self) -> Archive:
        return Archive(self._task)

    def _next_request(self) -> Request | None:
        request = next(filter(None, map(self._ask, self._basins.running)), None)
        while request is None and self._start_refiner():
            request = self._ask(self._basins.running[-1])
        if (
            request is None
            and not self._search.done
            and self._search_may_go_on()
            and (request := self._search.ask())
        ):
            self._archive.expect(request)
        return request

    def _search_may_go_on(self) -> bool:
        return True

    def _ask(self, run: Refinement) -> Request | None:
        if (request := run.refiner.ask()) is None:
            return None
        moves = request.in_solver is not None and request.in_solver.name != HESSIAN
        paid = self._archive.row(request.x) is None or moves
        run.evaluations += paid
        self._refined += paid
        return self._archive.expect(replace(request, origin=run.label))

    def _retire(self) -> None:
        basins, archive = self._basins, self._archive
        for run in basins.running:
            if (row := archive.row(run.optimum.x)) is not None:
                run.at = archive.outcomes[row]
        basins.running.sort(key=lambda run: run.at.rank)
        for run in list(basins.running):
            if not run.refiner.done:
                run.dropped = self._reason_to_drop(run)
            if run.refiner.done or run.dropped:
                basins.end(run)
                self._next_look = 0

    def _reason_to_drop(self, run: Refinement) -> str | None:
        return OVERTAKEN if self._basins.is_beaten(run) else None

    def _usual_limit(self, workers: int) -> int:
        return min(max(1, workers // 2), _MAX_REFINERS)

    def _start_refiner(self) -> bool:
        archive = self._archive
        limit = self._limit or self._usual_limit(max(self._task.workers, archive.waiting))
        if archive.best is None or len(self._basins.running) >= limit or not self._can_refine:
            return False
        if len(archive) < self._next_look or (start := self._choose_start(archive.best)) is None:
            return False
        self._started += 1
        refiner = self._new_refiner(start)
        name = getattr(refiner, "name", "refiner")
        self._basins.begin(Refinement(refiner, f"{name} {self._started}", start))
        return True

    def _new_refiner(self, start: Outcome) -> Strategy:
        refiner = self._refiner(replace(self._task, start=start.x, known_optima=()))
        if share := getattr(refiner, "share", None):
            share(self._archive, start)
        return refiner

    def _choose_start(self, best: Outcome) -> Outcome | None:
        task, archive, basins = self._task, self._archive, self._basins
        if not self._started and self._is_eager():
            return best
        if not self._search.done:
            if len(archive) < min(task.budget // _PARTS, _SEARCH_PER_AXIS * task.space.dimension):
                return None
            if self._refined > self._local_share * archive.spent:
                closing = task.budget - archive.spent <= task.budget // _PARTS
                return best if closing and basins.is_open(best) else None
        return self._look_for_start()

    def _is_eager(self) -> bool:
        """With adjoints, a design that the user chose is worth refining at once."""
        return self._task.gradients and self._task.start is not None

    def _look_for_start(self) -> Outcome | None:
        if (start := self._basins.next_start()) is None:
            self._next_look = len(self._archive) + 1 + len(self._archive) // _LOOK_EVERY
        return start
