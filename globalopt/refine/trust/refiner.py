"""A refiner that needs no gradients: local models of all nearby evaluations, in a trust region."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...arrays import Mask, Matrix, Vector
from ...strategy.archive import Archive
from ...strategy.base import Optimum, Outcome, Request, Strategy, Task
from ...strategy.failures import recent_failure_rate
from .. import convergence
from ..base import Stop
from ..final_check import FinalCheck
from . import tuning
from .boundary import FINAL_RADIUS, SHRINK_RATE
from .data import Surroundings
from .progress import Pending, PendingStep, StepHistory
from .region import Region
from .rounding import WIDENING, Rounding
from .samples import Sampler
from .step import Step, Subproblem
from .termination import Termination

__all__ = ["TrustRegion"]


class TrustRegion(Strategy):
    """Minimizes a lower confidence bound of local models, so it needs no separate geometry steps.

    It keeps up to 2n + 14 workers busy, and uses whatever else it is told.

    Parameters
    ----------
    task : Task
        What to refine, and from which start.
    radius : float
        The first reach along each variable, as a share of its range.
    tolerance : float
        The step at which it stops, likewise.
    """

    name = "trust"
    postpones_check = False  # whether it ends untested, and leaves the test of convergence to `check`

    def __init__(
        self,
        task: Task,
        *,
        radius: Annotated[float, Field(gt=0, le=1)] = 0.15,
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-7,
    ) -> None:
        self._task, self._archive = task, Archive(task)
        free = self._free_axes()
        self._region = Region(task.space, free, radius * math.sqrt(max(free.sum(), 1)))
        self._centre: Outcome | None = None
        self._sampler = Sampler(task, free)
        self._pending = Pending()
        self._termination = Termination(task, tolerance)
        self._rounding = Rounding()
        self.progress = StepHistory(tolerance)

    def share(self, archive: Archive, start: Outcome) -> None:
        """Starts from an outcome in a partner's archive, and reuses the evaluations there."""
        self._archive = archive
        self._begin(start, shrink=start is archive.best)

    def check(self) -> None:
        """Takes up the test of convergence that it had postponed."""
        assert self._centre is not None
        self.postpones_check, self._termination.stop = False, None
        self._finish(self._centre)

    def ask(self) -> Request | None:
        if self._centre is None and self._archive.best is not None:
            self.share(self._archive, self._archive.best)
        termination, pending = self._termination, self._pending
        while not termination.stop:
            if termination.check is not None:
                request = termination.check.ask()
                return request and self._archive.expect(request)
            if pending.blocked or len(pending) >= 2 * self._region.dimension + tuning.SPARE_WORKERS:
                break
            if self._centre is None:
                return None if pending else self._try_start()
            if (request := self._propose(self._centre)) or termination.check is None:
                return request
        return None

    def tell(self, outcome: Outcome) -> None:
        self._archive.add(outcome)
        own, step = self._pending.complete(outcome)
        region, centre, check = self._region, self._centre, self._termination.check
        if centre is None or self.done:
            return
        if check is not None:
            check.tell(outcome)
            if check.done:
                self._conclude(check)
            return
        self._surroundings.has_news |= own
        if step is not None:
            self._judge(outcome, step, centre)
        elif outcome.rank < centre.rank and (own or region.holds(outcome.x - centre.x)):
            if self._sampler.probed and not region.holds(outcome.x - centre.x):
                region.resize(max(region.radius, 2 * tuning.BOUND_PROBE))
            self._centre = outcome

    @property
    def done(self) -> str | None:
        stop = self._termination.stop
        return stop.reason if stop else None

    @property
    def optima(self) -> Sequence[Optimum]:
        at = self._centre or self._archive.best
        return () if at is None else (self._termination.optimum(at.x, self.name),)

    def _free_axes(self) -> Mask:
        return self._task.space.continuous

    def _try_start(self) -> Request | None:
        if (x := next(self._sampler.starts, None)) is not None:
            return self._request(x, None)
        self._termination.stop = Stop("the simulation failed at the start and at every point tried around it")
        return None

    def _begin(self, start: Outcome, shrink: bool) -> None:
        self._centre = start
        self._multipliers: Vector = np.append(1.0, np.zeros(len(start.constraints)))
        if self._region.dimension:
            self._surroundings = Surroundings(self._archive, self._region, start, shrink)
        else:
            self._termination.stop = Stop("there is no continuous variable to refine")

    def _request(self, x: Vector, step: PendingStep | None) -> Request:
        self._pending.add(x, step)
        return self._archive.expect(Request(x, "refine", self.name))

    def _propose(self, centre: Outcome) -> Request | None:
        region, surroundings, n = self._region, self._surroundings, self._region.dimension
        near, pending = surroundings.nearby(centre), region.locate(self._pending.offsets(centre.x))
        if len(near.rows) < min(n, max(2, self._task.budget // 4)):
            if len(near.failures) and not self._pending:
                region.resize(tuning.FAILURE_SHRINK * region.radius)
            x = self._sampler.spanning(region, centre.x, np.vstack([near.successes, pending]))
            return self._request_if_new(x, centre, None)
        model, modelled = surroundings.model(centre, near, pending)
        if self._task.space.continuous.any():
            self._termination.stationarity.estimate(region, centre, model, modelled)
        problem = Subproblem(
            model,
            centre,
            modelled,
            self._multipliers,
            region.linear_constraints(centre.x),
            surroundings.failure_model(near),
            stuck=not centre.feasible and self.progress.setbacks > n + 2,
            known=region.known_constraints(centre.x),
        )
        step = self._step(problem, centre, pending)
        x, made = centre.x + region.axes @ step.z, PendingStep(step, centre, region.radius, len(pending))
        self._multipliers = step.multipliers
        scatter = float(abs(step.multipliers[modelled]) @ model.noise)
        self._rounding.measure(self._archive, centre, near.rows, step.multipliers, scatter)
        if (stretch := self._rounding.stretch(self._archive, centre, step, x)) > 1:
            longer = problem.judge(stretch * step.z, step)
            x, made = centre.x + region.axes @ longer.z, replace(made, step=longer, instead=step)
        if surroundings.has_news and len(near.rows) > n:
            region.reshape(model, step.multipliers[modelled])
        surroundings.has_news = False
        if not self._pending and (known := self._rounding.stand_in(self._archive, centre, x)) is not None:
            return self._request(known, made)
        settling = np.abs(x - centre.x).max() < 0.1 * tuning.BOUND_PROBE
        if settling and (probe := self._sampler.off_bound(region, centre.x, near, self._archive)) is not None:
            return self._request(probe, None)
        return self._request_if_new(x, centre, made)

    def _step(self, problem: Subproblem, centre: Outcome, pending: Matrix) -> Step:
        """If the best step is already pending, one that explores more."""
        start = self._task.rng.standard_normal(self._region.dimension)
        start *= 0.1 / np.linalg.norm(start)
        step = problem.solve(start)
        nearest = np.linalg.norm(pending - step.z, axis=1).min(initial=np.inf)
        if nearest < tuning.SAME_STEP * np.linalg.norm(step.z):
            step = problem.solve(start, tuning.PARALLEL_EXPLORATION)
        return step

    def _request_if_new(self, x: Vector, centre: Outcome, step: PendingStep | None) -> Request | None:
        """A point that is already evaluated counts as a step too small to matter."""
        region = self._region
        x = self._task.space.repair(np.where(region.free, x, centre.x))
        while x in self._archive.visited:
            if self._pending:
                self._pending.blocked = True
                return None
            self.progress.tiny_setbacks += 1
            if self.progress.tiny_setbacks > tuning.TINY_SETBACKS:
                self._finish(centre)
                return None
            region.resize(tuning.REPEAT_SHRINK * region.radius)
            x, step = self._sampler.spanning(region, centre.x, np.zeros((0, region.dimension))), None
        return self._request(x, step)

    def _judge(self, outcome: Outcome, made: PendingStep, centre: Outcome) -> None:
        """Moves the centre if the outcome has more merit, and stops if nothing is left to gain."""
        gain = made.step.merit(centre) - made.step.merit(outcome)
        better, length = gain > 0, float(np.abs(outcome.x - made.centre.x).max())
        self.progress.record(made.step, length, better)
        if not outcome.failed and self._rounding.hides(made.instead or made.step, length, gain):
            self._region.resize(WIDENING * made.radius)
        else:
            self._resize(outcome, made, better)
        boundary, scales = self._surroundings.boundary, self._task.scales
        narrow = self._region.radius < FINAL_RADIUS * (1.0 if scales is None else scales.min())
        boundary.record(outcome.failed, made.step.held_back, made.step.crosses, self._archive, self._region)
        boundary.test_due |= bool(narrow and made.step.held_back)
        if self._rounding.is_reached(self._region.dimension) and centre.feasible:
            self._centre = min(centre, outcome, key=lambda each: each.rank)
            self._termination.stop = convergence.RESOLUTION
        elif better:
            self._centre = outcome
        elif self.progress.has_stalled(self._region.dimension, made.others) or (
            boundary.is_reached and narrow
        ):
            self._finish(centre)

    def _resize(self, outcome: Outcome, made: PendingStep, better: bool) -> None:
        """Most steps explore, so one setback shrinks the region only a little, and less among pending points."""
        region, step = self._region, made.step
        length, decrease = float(np.linalg.norm(step.z)), step.merit(made.centre) - step.merit(outcome)
        shrink = 1.0
        if better:
            growth = tuning.GROWTH if decrease > tuning.GOOD_RATIO * step.decrease else 1.0
            region.resize(max(growth * length * made.radius, tuning.LEAST_KEPT * region.radius))
        elif outcome.failed:
            # A failure tilts the estimated boundary, which is how steps slide along it. Shrinking stalls that.
            if recent_failure_rate(self._archive) >= tuning.SHRINKING_FAILURE_RATE:
                shrink = tuning.FAILURE_SHRINK
        elif step.held_back:  # it was to locate the boundary, and need not gain
            shrink = math.exp(-SHRINK_RATE / region.dimension)
        elif decrease <= 0:
            shrink = math.exp(-tuning.SHRINK_RATE / region.dimension**tuning.SHRINK_POWER)
            shrink *= max(length, tuning.LEAST_KEPT)
        region.resize(region.radius * shrink ** ((1 + made.others) ** -tuning.PENDING_POWER))
        if not made.others:  # the subproblem is solved only to a share of the radius
            share = max(tuning.STEP_MULTIPLE * length, tuning.FASTEST_SHRINK)
            region.resize(min(region.radius, share * made.radius))

    def _finish(self, centre: Outcome) -> None:
        """Its steps gain no more, which may or may not mean that it has converged."""
        self._termination.begin(centre, self._surroundings, self.postpones_check)

    def _conclude(self, check: FinalCheck) -> None:
        """Ends with the test's verdict, or restarts with a new region."""
        termination, space, old = self._termination, self._task.space, self._region
        best = termination.conclude(check, self._archive)
        if best is not check.outcome:
            self._centre = best
        if not termination.stop:
            scale = float(termination.frame.scales[space.continuous].min())
            self._region = Region(space, old.free, tuning.RESTART_RADIUS * scale * math.sqrt(old.dimension))
            self.progress.restart(termination.precision * scale)
            self._pending, news = Pending(), self._surroundings.has_news
            self._begin(check.verdict.better or best, shrink=False)
            self._surroundings.has_news = news
