"""How the trust region ends, and what it reports of its last point."""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Integers, Vector
from ...strategy.archive import Archive
from ...strategy.base import DESCENDING, OBJECTIVE, Multipliers, Optimum, Outcome, Task
from .. import convergence, kkt
from ..base import Stop
from ..final_check import FinalCheck
from ..frame import Frame
from . import tuning
from .data import Surroundings
from .local_model import LocalModel
from .region import Region


class Stationarity:
    """Multipliers and a KKT residual for the report, while the models know the slopes well enough."""

    def __init__(self) -> None:
        self.multipliers: Multipliers | None = None
        self.residual: float | None = None
        self.at: Vector = np.zeros(0)  # the design that they are of

    def set(self, multipliers: Multipliers | None = None, residual: float | None = None) -> None:
        self.multipliers, self.residual = multipliers, residual

    def estimate(self, region: Region, centre: Outcome, model: LocalModel, modelled: Integers) -> None:
        space, accuracy = region.space, tuning.MULTIPLIER_ACCURACY
        jacobian = np.zeros((len(centre.values), space.dimension))
        slopes = model.predict(np.zeros(region.dimension))[2]
        jacobian[modelled] = slopes @ region.locate(np.diag(space.continuous * 1.0)).T
        multipliers, residual = kkt.estimate(space, centre, jacobian, np.ones(space.dimension), 0.0)
        weights = np.abs(np.concatenate([[1.0], multipliers.inequalities, multipliers.equalities]))[modelled]
        if residual < accuracy and (
            weights @ model.slope_errors(region.locate(np.eye(space.dimension)[space.continuous]))
            < accuracy * np.linalg.norm(jacobian[OBJECTIVE])
        ):
            unknown = np.full(len(space.b_eq), np.nan)  # no step crosses a linear equality
            self.set(replace(multipliers, linear_equalities=unknown), residual)
            self.at = centre.x
        elif len(self.at) and np.abs(centre.x - self.at).max() > 0.1 * tuning.BOUND_PROBE:
            self.set()


class Termination:
    """Runs the test of convergence once steps gain no more. `stop` is None while the refiner goes on."""

    def __init__(self, task: Task, precision: float) -> None:
        self._task, self.precision = task, precision
        self.stop: Stop | None = None
        self.check: FinalCheck | None = None
        self.stationarity = Stationarity()
        self._last_stall = math.inf  # the objective there

    @property
    def frame(self) -> Frame:
        space, scales = self._task.space, self._task.scales
        return Frame(space, np.ones(space.dimension) if scales is None else scales)

    def optimum(self, x: Vector, origin: str) -> Optimum:
        stop = self.stop or (convergence.UNTESTED if self.check else Stop(DESCENDING))
        estimate = self.stationarity
        residual = estimate.residual if np.array_equal(x, estimate.at) else None
        return Optimum(x, origin, stop.converged, stop.reason, estimate.multipliers, residual)

    def begin(self, centre: Outcome, surroundings: Surroundings, postpone: bool) -> None:
        """Starts the test, or stops without one."""
        frame, archive = self.frame, surroundings.archive
        if not centre.feasible:
            self.give_up(convergence.INFEASIBLE, archive)
        elif surroundings.boundary.is_reached:
            self.give_up(convergence.EDGE, archive)
        elif not frame.dimension:
            self.stop = convergence.NO_STEP
        elif postpone:
            self.stop = convergence.UNTESTED
        else:
            # The region has taken the shape in which the Lagrangian looks round.
            stretch = surroundings.region.locate(frame.basis.T)
            path = archive.x[surroundings.nearby(centre).rows]
            self.check = FinalCheck(self._task, frame, centre, stretch @ stretch.T, path, self.precision)

    def conclude(self, check: FinalCheck, archive: Archive) -> Outcome:
        """The best point of a finished test. Stops with its verdict, unless a restart is likely to pay."""
        verdict, best, self.check = check.verdict, check.outcome, None
        if verdict.better is not None and verdict.better.rank < best.rank:
            best = verdict.better
        self.stationarity.set(verdict.multipliers, verdict.kkt_residual)
        self.stationarity.at = check.outcome.x
        gain, self._last_stall = self._last_stall - best.objective, best.objective
        least = verdict.negligible * (tuning.KINK_GAIN if verdict.stop is convergence.KINK else 1.0)
        if not convergence.is_stalled(verdict.stop) or gain <= least:
            self.stop = verdict.stop
        return best

    def give_up(self, stop: Stop, archive: Archive) -> None:
        self.stop = convergence.unless_failing(stop, archive.outcomes)
        self.stationarity.set()
