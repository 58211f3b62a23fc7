"""A refiner that needs no gradients: local models of all nearby evaluations, in a trust region."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ..arrays import Integers, Mask, Matrix, Vector
from ..search.archive import Archive, smallest, spaced
from ..search.failures import FailureModel, failures_have_a_place, recent_failure_rate
from ..strategy import Optimum, Outcome, Request, Strategy, Task
from ._knobs import P
from .base import Stop
from .local_model import Fit, LocalModel, Neighbourhood
from .trust_region import Region
from .trust_step import Step, Subproblem

__all__ = ["TrustRegion"]

_MAX_CONSTRAINT_MODELS = 40
_START_TRIES = 60


@dataclass(frozen=True, eq=False)
class _Trial:
    """A request under way. A mere sample has no step."""

    centre: Outcome
    radius: float
    step: Step | None = None
    company: int = 0  # how many others were under way


class TrustRegion(Strategy):
    """Steps to where its models promise most, doubt included, so it needs no separate geometry steps.

    `radius` is the first reach along each variable, and `tolerance` the step at which it stops, both as shares
    of the variable's range. It keeps several workers busy, and uses whatever else it is told.
    """

    name = "trust"

    def __init__(
        self,
        task: Task,
        *,
        radius: Annotated[float, Field(gt=0, le=1)] = 0.15,
        tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-7,
    ) -> None:
        self._task, self._tolerance = task, tolerance
        self._archive = Archive(task)
        self._free = self._free_axes()
        self._region = Region(task.space, self._free, radius * math.sqrt(max(self._free.sum(), 1)))
        n = self._region.dimension
        self._window = int(min(P.get("wq", 1.5) * (n + 1) * (n + 2) / 2 + P.get("wl", 2) * n + P.get("wc", 4), max(P.get("wmax", 120), 2.5 * n)))
        self._centre: Outcome | None = None
        self._rows = np.zeros(0, np.int64)  # those of the archive that the models may use
        self._seen = 0
        self._trials: dict[bytes, _Trial] = {}
        self._shares: dict[int, Vector] = {}
        self._multipliers: Vector | None = None
        self._fresh = False  # whether an outcome came since the last fit
        self._setbacks = self._tiny_setbacks = self._start_tries = 0
        self._stop: Stop | None = None
        self.stride = math.inf  # the usual length of recent steps, in the unit box
        self.promise = math.inf  # the most that recent steps were hoped to gain

    def share(self, archive: Archive, start: Outcome) -> None:
        """Starts from an outcome in a partner's archive, and reuses the evaluations there."""
        self._archive, self._centre, self._seen = archive, start, len(archive)
        rows = self._usable(np.arange(len(archive)))
        offsets = self._region.locate(archive.x[rows] - start.x)
        nearest = smallest(np.linalg.norm(offsets, axis=1), 5 * self._window)
        # Where another refiner closed in, its many points say no more at this scale than one.
        self._rows = rows[nearest[spaced(offsets[nearest], P.get("thin", 0.1))]]

    def ask(self) -> Request | None:
        if self.done:
            return None
        if self._centre is None and self._archive.best is not None:
            self.share(self._archive, self._archive.best)
        if self._centre is None:
            return None if self._trials else self._request(self._next_start(), _Trial(Outcome(np.zeros(0)), 0))
        if not self._region.dimension:
            self._stop = Stop("there is no continuous variable to refine")
            return None
        if len(self._trials) >= P.get("crew", 2) * self._region.dimension + 2:
            return None
        return self._propose(self._centre)

    def tell(self, outcome: Outcome) -> None:
        self._archive.add(outcome)
        trial = self._trials.pop(outcome.request.x.tobytes(), None) if outcome.request else None
        if self._centre is None or self._stop:
            return
        self._fresh = True
        if trial is not None and trial.step is not None:
            self._judge(outcome, trial, trial.step, self._centre)
        elif outcome.rank < self._centre.rank and (trial or self._is_inside(outcome.x, self._centre)):
            self._centre = outcome

    @property
    def done(self) -> str | None:
        return self._stop.reason if self._stop else None

    @property
    def optima(self) -> Sequence[Optimum]:
        if (at := self._centre or self._archive.best) is None:
            return ()
        stop = self._stop or Stop("still descending")
        return (Optimum(at.x, self.name, stop.converged, stop.reason),)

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

    def _request(self, x: Vector, trial: _Trial) -> Request:
        self._trials[x.tobytes()] = trial
        return self._archive.expect(Request(x, "refine", self.name))

    def _usable(self, rows: Integers) -> Integers:
        assert self._centre is not None
        held = ~self._free
        return rows[(np.abs(self._archive.x[rows][:, held] - self._centre.x[held]) < 1e-12).all(axis=1)]

    def _is_inside(self, x: Vector, centre: Outcome) -> bool:
        offset = x - centre.x
        return not offset[~self._free].any() and bool(np.linalg.norm(self._region.locate(offset)) <= 1)

    def _propose(self, centre: Outcome) -> Request | None:
        known, rows, failed = self._neighbours(centre)
        region, n = self._region, self._region.dimension
        pending = region.locate(np.array([np.frombuffer(key) for key in self._trials]).reshape(-1, len(centre.x)) - centre.x)
        if len(rows) <= min(n, max(2, self._task.budget // 4)):
            if len(failed) and not self._trials:
                region.resize(0.8 * region.radius)
            return self._claim(self._sample(centre, np.vstack([known, pending])), _Trial(centre, region.radius))
        around = Neighbourhood(np.vstack([known[1:], pending, failed[: 2 * n]]), len(rows) - 1, region.variable_directions)
        values = self._archive.values(rows[1:]) - centre.values
        modelled = self._choose_responses(centre, values, around.lengths[: len(rows) - 1])
        model = LocalModel(around, [self._fit(around, index, values[:, index]) for index in modelled])
        if self._multipliers is None:
            self._multipliers = np.eye(values.shape[1])[0]
        failures = None
        if len(failed) and failures_have_a_place(self._archive):
            labels = np.arange(len(known) + len(failed)) >= len(known)
            failures = FailureModel(np.vstack([known, failed]), labels, P.get("fl", 2.0), recent_failure_rate(self._archive))
        stuck = not centre.feasible and self._setbacks > n + 2
        problem = Subproblem(model, centre, modelled, self._multipliers, region.walls(centre.x), failures, stuck)
        step = self._step(problem, centre, pending)
        x, trial = centre.x + region.axes @ step.z, _Trial(centre, region.radius, step, len(pending))
        self._multipliers = step.multipliers
        if self._fresh and len(rows) > n + 1:
            region.reshape(model, step.multipliers[modelled])
        self._fresh = False
        return self._claim(x, trial)

    def _step(self, problem: Subproblem, centre: Outcome, pending: Matrix) -> Step:
        start = self._task.rng.standard_normal(self._region.dimension)
        start *= P.get("z0", 0.1) / np.linalg.norm(start)
        step = problem.solve(start, self._daring(pending))
        gap = np.linalg.norm(pending - step.z, axis=1).min(initial=np.inf)
        if gap < P.get("near", 0.2) * np.linalg.norm(step.z):
            step = problem.solve(start, P.get("far", 10) * self._daring(pending))
        return step

    def _daring(self, pending: Matrix) -> float:
        """The standard deviations of doubt that count as gain: more when other steps are under way."""
        n = self._region.dimension
        return float(P.get("kappa", 1.0) * (n / 5) ** P.get("kp", 0.0) * (1 + len(pending)) ** P.get("kw", 0.3))

    def _claim(self, x: Vector, trial: _Trial) -> Request | None:
        """A point that is already taken counts as a step too small to matter."""
        space, region = self._task.space, self._region
        x = space.repair(np.where(self._free, x, trial.centre.x))
        while x in self._archive.visited:
            if self._trials:
                return None
            self._tiny_setbacks += 1
            if self._tiny_setbacks > 2:
                self._finish()
                return None
            region.resize(0.3 * region.radius)
            x, trial = self._sample(trial.centre, np.zeros((0, region.dimension))), replace(trial, step=None)
        return self._request(x, trial)

    def _sample(self, centre: Outcome, taken: Matrix) -> Vector:
        """A point on the region's edge, as far as may be from the span of the offsets taken."""
        region, n = self._region, self._region.dimension
        span = np.linalg.qr(taken[1:n].T)[0] if len(taken) <= n else np.zeros((n, 0))
        across = np.eye(n) - span @ span.T
        directions = self._task.rng.standard_normal((3, n)) @ across
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        tries = np.array([self._task.space.repair(centre.x + region.axes @ z) for z in [*directions, *-directions]])
        return np.array(tries[np.linalg.norm(region.locate(tries - centre.x) @ across, axis=1).argmax()])

    def _neighbours(self, centre: Outcome) -> tuple[Matrix, Integers, Matrix]:
        """The nearest successes, from the centre on, with their rows; and the failures close by."""
        archive = self._archive
        rows = np.concatenate([self._rows, self._usable(np.arange(self._seen, len(archive)))])
        z = self._region.locate(archive.x[rows] - centre.x)
        lengths = np.linalg.norm(z, axis=1)
        order = smallest(lengths, 4 * self._window)
        self._rows, self._seen = rows[order], len(archive)
        failed = np.isinf(archive.violation[self._rows])
        good = order[~failed & (lengths[order] > 0)][: self._window - 1]
        bad = order[failed & (lengths[order] < P.get("fr", 4.0))][: self._window]
        return np.vstack([np.zeros(z.shape[1]), z[good]]), np.append(archive.row(centre.x) or 0, rows[good]), z[bad]

    def _choose_responses(self, centre: Outcome, changes: Matrix, lengths: Vector) -> Integers:
        """The objective, the equalities, and the inequalities that a step could bring into play."""
        count = len(centre.inequalities)
        steepest = (np.abs(changes[:, 1 : 1 + count]) / lengths[:, None]).max(axis=0)
        distances = -centre.inequalities / (steepest + 1e-100)
        near = smallest(distances, _MAX_CONSTRAINT_MODELS + self._region.dimension)
        near = np.sort(near[(distances[near] < P.get("act", 4.0)) & (steepest[near] > 0)])
        return np.concatenate([[0], 1 + near, np.arange(1 + count, changes.shape[1])])

    def _fit(self, around: Neighbourhood, index: int, change: Vector) -> Fit:
        """The objective is also tried with its large values pulled in, and the likelier fit is taken."""
        rounds = P.get("its", 1) * self._fresh
        fit = around.fit(change, self._shares.get(index), rounds)
        self._shares[index] = fit.shares
        if index > 0 or not (change > 0).any():
            return fit
        knee = P.get("knee", 1.0) * np.median(change[change > 0])
        logs = np.log1p(np.maximum(change, 0.0) / knee)
        warped = around.fit(np.where(change > 0, knee * logs, change), self._shares.get(-1), rounds)
        self._shares[-1] = warped.shares
        return warped if warped.deviance + logs.sum() + P.get("wp", 1.0) < fit.deviance else fit

    def _judge(self, outcome: Outcome, trial: _Trial, step: Step, centre: Outcome) -> None:
        """Moves the centre if the outcome has more merit, and resizes the region."""
        region, merit, n = self._region, step.merit, self._region.dimension
        length, stride = float(np.linalg.norm(step.z)), float(np.abs(outcome.x - trial.centre.x).max())
        gain = merit(trial.centre) - merit(outcome)
        self.stride = max(stride, 0.7 * self.stride) if self.stride < math.inf else stride
        hope = max(step.gain, 0.0) + step.doubt
        self.promise = max(hope, 0.7 * self.promise) if self.promise < math.inf else hope
        if P.get("log"): print(len(self._archive), "%.8g v %.2g | %.8g v %.2g rad %.2g L %.2f pred %.2g std %.2g act %.2g cond %.1f" % (outcome.objective, outcome.violation, centre.objective, centre.violation, region.radius, length, step.gain, step.doubt, gain, np.linalg.cond(region._shape)), np.round(np.log10(self._shares[0])).astype(int))
        if merit(outcome) < merit(centre):
            self._centre, self._setbacks = outcome, 0
            self._tiny_setbacks *= stride < 1e-2 * self._tolerance
            growth = P.get("grow", 1.6) if gain > P.get("good", 0.5) * step.gain else P.get("mid", 1.0)
            region.resize(max(growth * length * trial.radius, P.get("keep", 0.9) * region.radius))
        else:
            self._setbacks += 1
            self._tiny_setbacks += stride < self._tolerance
            if outcome.failed:
                region.resize(region.radius * P.get("fs",0.8) ** ((1 + trial.company) ** -0.5))
            elif gain <= 0:
                shrink = math.exp(-P.get("sh", 0.16) * (5 / n) ** P.get("shp", 0.7)) * max(length, P.get("keepf", 0.9))
                region.resize(region.radius * shrink ** ((1 + trial.company) ** -P.get("sw", 0.3)))
        if not trial.company:
            region.resize(min(region.radius, max(P.get("lead", 10) * length, 0.03) * trial.radius))
        if self._tiny_setbacks >= 2 + trial.company or self._setbacks > 20 + 6 * n + 2 * trial.company:
            self._finish()

    def _finish(self) -> None:
        assert self._centre is not None
        if not self._centre.feasible:
            self._stop = Stop("no step lessens the constraint violation")
        else:
            self._stop = Stop("converged" if self._tiny_setbacks else "no step gains any more", converged=True)
