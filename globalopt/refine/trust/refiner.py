"""A refiner that needs no gradients: local models of all nearby evaluations, in a trust region."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...arrays import Integers, Mask, Matrix, Vector
from ...strategy.archive import Archive
from ...strategy.base import Multipliers, Optimum, Outcome, Request, Strategy, Task
from ...strategy.failures import failures_have_a_place, recent_failure_rate
from .. import convergence, kkt
from ..base import Stop
from ..final_check import FinalCheck
from ..frame import Frame
from .data import Nearby, Surroundings
from .local_model import LocalModel
from .region import Region
from .step import Step, Subproblem

__all__ = ["TrustRegion"]

_START_TRIES = 60
_FADING = 0.7  # of `stride` and `promise`, at each step
_PROBE = 0.01  # a step back from a bound
_CRAMPED, _REOPENED = 0.01, 0.05  # radii at an edge of failures
_RESTART = 0.05  # the radius after a stall, in units of the scales
_KINK_GAIN = 1e4  # at a kink, the negligible decreases that a restart must gain to be worth another
_CERTAIN = 0.02  # the models' relative error in slope, and in the balance of slopes, that multipliers allow


@dataclass(frozen=True, eq=False)
class _Trial:
    """A step under way, with the centre and the radius that it was made from."""

    step: Step
    centre: Outcome
    radius: float
    company: int  # how many others were under way


class TrustRegion(Strategy):
    """Steps to where its models promise most, doubt included, so it needs no separate geometry steps.

    `radius` is the first reach along each variable, and `tolerance` the step at which it stops, both as shares
    of the variable's range. It keeps up to 2n + 14 workers busy, and uses whatever else it is told.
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
        self._task, self._tolerance, self._precision = task, tolerance, tolerance
        self._archive = Archive(task)
        self._free = self._free_axes()
        self._region = Region(task.space, self._free, radius * math.sqrt(max(self._free.sum(), 1)))
        self._centre: Outcome | None = None
        self._trials: dict[bytes, _Trial | None] = {}  # None for a mere sample
        self._fresh = False  # whether one of its own outcomes came since the last fit
        self._blocked = False  # whether its next step is one that is already under way
        self._setbacks = self._tiny_setbacks = self._start_tries = 0
        self._stop: Stop | None = None
        self._stationarity: tuple[Multipliers | None, float | None] = (None, None)
        self._estimated_at: Vector | None = None
        self._check: FinalCheck | None = None
        self._last_stall = math.inf  # the objective there
        self._probed: set[int] = set()  # the axes whose bound has been tested
        self._edge: Vector | None = None  # where failures last had the region cramped
        self.stride = math.inf  # the longest of the recent steps, in the unit box
        self.promise = math.inf  # the most that a recent step was hoped to gain

    def share(self, archive: Archive, start: Outcome) -> None:
        """Starts from an outcome in a partner's archive, and reuses the evaluations there."""
        self._archive = archive
        self._begin(start, shrink=start is archive.best)

    def check(self) -> None:
        """Takes up the test of convergence that it had postponed."""
        assert self._centre is not None
        self.postpones_check, self._stop = False, None
        self._finish(self._centre)

    def _begin(self, start: Outcome, shrink: bool) -> None:
        self._centre = start
        self._multipliers: Vector = np.append(1.0, np.zeros(len(start.values) - 1))
        if self._region.dimension:
            self._surroundings = Surroundings(self._archive, self._region, self._free, start, shrink)
        else:
            self._stop = Stop("there is no continuous variable to refine")

    def ask(self) -> Request | None:
        if self._centre is None and self._archive.best is not None:
            self.share(self._archive, self._archive.best)
        while not self._stop:
            if self._check is not None:
                request = self._check.ask()
                return request and self._archive.expect(request)
            if self._blocked or len(self._trials) >= 2 * self._region.dimension + 14:
                break
            if self._centre is None:
                return None if self._trials else self._request(self._next_start(), None)
            if (request := self._propose(self._centre)) or self._check is None:
                return request
        return None

    def tell(self, outcome: Outcome) -> None:
        self._archive.add(outcome)
        key = outcome.request.x.tobytes() if outcome.request else b""
        own = key in self._trials
        trial = self._trials.pop(key, None)
        if self._centre is None or self._stop:
            return
        if self._check is not None:
            self._check.tell(outcome)
            if self._check.done:
                self._hear(self._check)
            return
        self._fresh |= own
        self._blocked &= not own
        if trial is not None:
            self._judge(outcome, trial, self._centre)
        elif outcome.rank < self._centre.rank and (own or self._is_inside(outcome.x - self._centre.x)):
            if self._probed and not self._is_inside(outcome.x - self._centre.x):
                self._region.resize(max(self._region.radius, 2 * _PROBE))
            self._centre = outcome

    @property
    def done(self) -> str | None:
        return self._stop.reason if self._stop else None

    @property
    def optima(self) -> Sequence[Optimum]:
        if (at := self._centre or self._archive.best) is None:
            return ()
        stop = self._stop or (convergence.UNTESTED if self._check else Stop("still descending"))
        return (Optimum(at.x, self.name, stop.converged, stop.reason, *self._stationarity),)

    def _free_axes(self) -> Mask:
        return self._task.space.continuous

    def _next_start(self) -> Vector:
        """The start, then points ever farther from it, in case it fails."""
        task, space = self._task, self._task.space
        start = np.full(space.dimension, 0.5) if task.start is None else task.start
        reach = min(1.0, 0.02 * (1.6**self._start_tries - 1))
        self._start_tries += 1
        if self._start_tries > _START_TRIES:
            self._stop = Stop("the simulation failed at the start and at every point tried around it")
        return space.repair(start + reach * self._free * (task.rng.random(space.dimension) - start))

    def _request(self, x: Vector, trial: _Trial | None) -> Request:
        self._trials[x.tobytes()] = trial
        return self._archive.expect(Request(x, "refine", self.name))

    def _is_inside(self, offset: Vector) -> bool:
        return not offset[~self._free].any() and bool(np.linalg.norm(self._region.locate(offset)) <= 1)

    def _propose(self, centre: Outcome) -> Request | None:
        region, n, near = self._region, self._region.dimension, self._surroundings.nearby(centre)
        under_way = np.frombuffer(b"".join(self._trials)).reshape(-1, len(centre.x))
        pending = region.locate(under_way - centre.x)
        if len(near.rows) < min(n, max(2, self._task.budget // 4)):
            if len(near.failures) and not self._trials:
                region.resize(0.8 * region.radius)
            return self._claim(self._sample(centre, np.vstack([near.successes, pending])), centre, None)
        model, modelled = self._surroundings.model(centre, near, pending, self._fresh)
        if self._task.space.continuous.any():
            self._estimate_stationarity(centre, model, modelled)
        problem = Subproblem(
            model,
            centre,
            modelled,
            self._multipliers,
            region.walls(centre.x),
            self._surroundings.failure_model(near),
            stuck=not centre.feasible and self._setbacks > n + 2,
        )
        step = self._step(problem, centre, pending)
        x, trial = centre.x + region.axes @ step.z, _Trial(step, centre, region.radius, len(pending))
        self._multipliers = step.multipliers
        if self._fresh and len(near.rows) > n:
            region.reshape(model, step.multipliers[modelled])
        self._fresh = False
        if np.abs(x - centre.x).max() < 0.1 * _PROBE and (probe := self._probe(centre, near)) is not None:
            return self._request(probe, None)
        return self._claim(x, centre, trial)

    def _probe(self, centre: Outcome, near: Nearby) -> Vector | None:
        """A step back from a bound that it is settling on, where only distant points say that it should."""
        space = self._task.space
        offsets = np.vstack([near.successes, near.failures]) @ self._region.axes.T
        lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
        seen = ((lengths < 3 * _PROBE) & (lengths > 0.01 * _PROBE) & (abs(offsets) > 0.3 * lengths)).any(
            axis=0
        )
        for axis in np.flatnonzero(space.continuous & (abs(centre.x - 0.5) > 0.5 - 1e-6) & ~seen).tolist():
            if axis not in self._probed:
                self._probed.add(axis)
                x = centre.x.copy()
                x[axis] += math.copysign(_PROBE, 0.5 - x[axis])
                if (x := space.repair(x)) not in self._archive.visited:
                    return x
        return None

    def _estimate_stationarity(self, centre: Outcome, model: LocalModel, modelled: Integers) -> None:
        """Multipliers and a KKT residual for the report, while the models know the slopes well enough."""
        space, region = self._task.space, self._region
        jacobian = np.zeros((len(centre.values), space.dimension))
        slopes = model.predict(np.zeros(region.dimension))[2]
        jacobian[modelled] = slopes @ region.locate(np.diag(space.continuous * 1.0)).T
        multipliers, residual = kkt.estimate(space, centre, jacobian, np.ones(space.dimension), 0.0)
        weights = np.abs(np.concatenate([[1.0], multipliers.inequalities, multipliers.equalities]))[modelled]
        if residual < _CERTAIN and (
            weights @ model.slope_errors(region.locate(np.eye(space.dimension)[space.continuous]))
            < _CERTAIN * np.linalg.norm(jacobian[0])
        ):
            unknown = np.full(len(space.b_eq), np.nan)  # no step crosses a linear equality
            self._stationarity = replace(multipliers, linear_equalities=unknown), residual
            self._estimated_at = centre.x
        elif self._estimated_at is not None and np.abs(centre.x - self._estimated_at).max() > 0.1 * _PROBE:
            self._stationarity = None, None

    def _step(self, problem: Subproblem, centre: Outcome, pending: Matrix) -> Step:
        """If the best step is already under way, one that explores more."""
        start = self._task.rng.standard_normal(self._region.dimension)
        start *= 0.1 / np.linalg.norm(start)
        step = problem.solve(start)
        if np.linalg.norm(pending - step.z, axis=1).min(initial=np.inf) < 0.1 * np.linalg.norm(step.z):
            step = problem.solve(start, daring=3.0)
        return step

    def _claim(self, x: Vector, centre: Outcome, trial: _Trial | None) -> Request | None:
        """A point that is already solved counts as a step too small to matter."""
        region = self._region
        x = self._task.space.repair(np.where(self._free, x, centre.x))
        while x in self._archive.visited:
            if self._trials:
                self._blocked = True
                return None
            self._tiny_setbacks += 1
            if self._tiny_setbacks > 2:
                self._finish(centre)
                return None
            region.resize(0.3 * region.radius)
            x, trial = self._sample(centre, np.zeros((0, region.dimension))), None
        return self._request(x, trial)

    def _sample(self, centre: Outcome, taken: Matrix) -> Vector:
        """A point on the region's edge, as far as may be from the span of the offsets taken."""
        region, n = self._region, self._region.dimension
        span = np.linalg.qr(taken.T)[0] if len(taken) < n else np.zeros((n, 0))
        across = np.eye(n) - span @ span.T
        directions = self._task.rng.standard_normal((3, n)) @ across
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        ends = centre.x + np.vstack([directions, -directions]) @ region.axes.T
        tries = np.array([self._task.space.repair(x) for x in ends])
        return np.array(tries[np.linalg.norm(region.locate(tries - centre.x) @ across, axis=1).argmax()])

    def _judge(self, outcome: Outcome, trial: _Trial, centre: Outcome) -> None:
        """Moves the centre if the outcome has more merit, and stops if nothing is left to gain."""
        step, stride = trial.step, float(np.abs(outcome.x - trial.centre.x).max())
        self.stride = _fade(self.stride, stride)
        self.promise = _fade(self.promise, max(step.gain, 0.0) + step.doubt)
        better = step.merit(outcome) < step.merit(centre)
        self._resize(outcome, trial, better)
        if better:
            self._centre, self._setbacks = outcome, 0
            if stride > 1e-2 * self._tolerance:
                self._tiny_setbacks = 0
            return
        self._setbacks += 1
        self._tiny_setbacks += stride < self._tolerance
        patience = 20 + 6 * self._region.dimension + 2 * trial.company
        if self._tiny_setbacks >= 2 + trial.company or self._setbacks > patience:
            self._finish(centre)
        elif outcome.failed and self._is_hemmed_in():
            self._meet_edge(centre)

    def _meet_edge(self, centre: Outcome) -> None:
        """Failures shrink the region wherever the edge is met, so it opens again until that leads nowhere."""
        region = self._region
        moved = self._edge is None or np.linalg.norm(centre.x - self._edge) > 2 * _CRAMPED
        if moved and region.radius < _CRAMPED:
            self._edge = centre.x
            region.resize(_REOPENED * math.sqrt(region.dimension))
        elif self.stride < math.sqrt(self._tolerance):
            # An edge can only be bisected, so its last digits would cost a failure each.
            self._give_up(convergence.EDGE)

    def _resize(self, outcome: Outcome, trial: _Trial, better: bool) -> None:
        """Most steps explore, so one setback shrinks the region only a little, and less in company."""
        region, step = self._region, trial.step
        length, gain = float(np.linalg.norm(step.z)), step.merit(trial.centre) - step.merit(outcome)
        shrink = 1.0
        if better:
            growth = 1.6 if gain > 0.5 * step.gain else 1.0
            region.resize(max(growth * length * trial.radius, 0.9 * region.radius))
        elif outcome.failed:
            # A failure tilts the classifier, which is how steps slide along an edge. Shrinking stalls that.
            shrink = 0.8 if recent_failure_rate(self._archive) >= 0.5 else 1.0
        elif gain <= 0:
            shrink = math.exp(-0.5 / region.dimension**0.7) * max(length, 0.9)
        region.resize(region.radius * shrink ** ((1 + trial.company) ** -0.3))
        if not trial.company:  # the subproblem is solved only to a share of the radius
            region.resize(min(region.radius, max(10 * length, 0.2) * trial.radius))

    def _is_hemmed_in(self) -> bool:
        return recent_failure_rate(self._archive) > 0.3 and failures_have_a_place(self._archive)

    def _finish(self, centre: Outcome) -> None:
        """Its steps gain no more, which may or may not mean that it has converged."""
        frame = self._frame()
        if not centre.feasible:
            self._give_up(convergence.INFEASIBLE)
        elif not frame.dimension:
            self._stop = convergence.NO_STEP
        elif self.postpones_check:
            self._stop = convergence.UNTESTED
        else:
            # The region has taken the shape in which the Lagrangian looks round.
            stretch = self._region.locate(frame.basis.T)
            path = self._archive.x[self._surroundings.nearby(centre).rows]
            self._check = FinalCheck(self._task, frame, centre, stretch @ stretch.T, path, self._precision)

    def _give_up(self, stop: Stop) -> None:
        self._stop, self._stationarity = (
            convergence.unless_failing(stop, self._archive.outcomes),
            (None, None),
        )

    def _frame(self) -> Frame:
        space, scales = self._task.space, self._task.scales
        return Frame(space, np.ones(space.dimension) if scales is None else scales)

    def _hear(self, check: FinalCheck) -> None:
        """Ends with the verdict, or starts afresh for as long as that pays."""
        verdict, centre, self._check = check.verdict, check.outcome, None
        if verdict.better is not None and verdict.better.rank < centre.rank:
            self._centre = centre = verdict.better
        self._stationarity = verdict.multipliers, verdict.kkt_residual
        gain, self._last_stall = self._last_stall - centre.objective, centre.objective
        least = verdict.negligible * (_KINK_GAIN if verdict.stop is convergence.KINK else 1.0)
        if verdict.stop is convergence.FAILED and self._is_hemmed_in() and self._edge is not None:
            self._give_up(convergence.EDGE)
        elif not convergence.is_stalled(verdict.stop) or gain <= least:
            self._stop = verdict.stop
        else:
            space = self._task.space
            scale = float(self._frame().scales[space.continuous].min())
            self._region = Region(space, self._free, _RESTART * scale * math.sqrt(self._region.dimension))
            self._tolerance = self._precision * scale
            self._setbacks = self._tiny_setbacks = 0
            self._trials, self._blocked = {}, False
            self._begin(verdict.better or centre, shrink=False)


def _fade(recent: float, latest: float) -> float:
    return latest if recent == math.inf else max(latest, _FADING * recent)
