"""How a gradient method keeps the constraints, whatever its direction."""

from abc import abstractmethod
from collections import deque
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.base import Outcome
from ..base import Steps
from ..descent.base import Descent, Move
from ..descent.line_search import Line, LinePoint
from ..descent.merit import Merit, updated_penalties
from ..descent.point import Point
from ..frame import length

# Chosen by trial on benchmarks/refiners.py.
# The shares of the violation that a step is asked to remove, in turn, each with a multiple of the radius.
_RELAXATIONS = [(1.0, 1), *((share, 3) for share in (1.0, 0.7, 0.4, 0.15, 0.05, 0.01, 1e-3)), (0.0, 1)]
_PENALTY_FACTOR = 1.2  # of the multipliers
_LEAST_PENALTY = 0.3  # of the multiplier that would balance the whole gradient
_FARTHEST = 10  # first radii: for that, no constraint counts as farther away
_FORCE, _FITTED_FORCE = 30, 2  # limit the multipliers in the Hessian, by the gradient and by the fitted ones
_MEMORY, _ALLOWANCE = 3, 3  # of the non-monotone test: iterates, and the largest rise in predicted decreases
_CORRECTABLE = (
    0.5  # the Lagrangian's largest rise and the longest correction, against the decrease and the step
)
_GROWTH, _AFTER_CUT, _LEAST_SHRINK = 4, 2, 0.1  # the next radius, in whole steps, cut steps and radii
# An infeasible step crawls if it leaves this share of the violation, and was meant to remove less than that.
_CRAWL_LEFT, _CRAWL_AIM = 0.98, 0.02
_CRAWLS, _NO_AIM = 4, 3  # more start the restoration; a step that aims to remove nothing counts as several


@dataclass(frozen=True, eq=False)
class Proposal:
    """The solution of a subproblem, which removes `share` of the violation to first order."""

    step: Vector
    multipliers: Vector
    share: float
    hessian: Matrix
    binding: Matrix  # the normals of the constraints and bounds that hold the step back


class MeritDescent(Descent):
    """Steps within the linearized constraints, relaxed when inconsistent, with a line search on an l1 merit.

    A subclass writes `propose`.
    """

    # With no constraint active, the line search goes on until the slope is down to this share.
    precision: ClassVar[float | None] = None

    def reset(self, point: Point) -> None:
        super().reset(point)
        self.estimates = np.zeros(len(point.constraints))  # of the multipliers
        self._penalties = np.zeros(len(point.constraints))
        self._recent: deque[Outcome] = deque(maxlen=_MEMORY)
        self._crawls = 0

    @abstractmethod
    def propose(self, point: Point) -> Steps[Proposal | None]:
        """The step to search along, usually from `subproblem`. It may evaluate points to find it."""

    def weights(self, point: Point, multipliers: Vector) -> Vector:
        """Of each response in the Lagrangian. Large multipliers and a large Hessian would feed each other."""
        force = np.abs(multipliers) @ point.normal_lengths
        limit = (
            _FORCE * length(point.gradient)
            + _FITTED_FORCE * np.abs(self.fitted_multipliers) @ point.normal_lengths
        )
        return np.append(1.0, multipliers * (limit / force if force > limit else 1.0))

    def steepness(self, point: Point) -> float:
        """The length of the gradient, or a stand-in where that is zero."""
        return length(point.gradient) or self.stopping.first_slope or 1.0

    def cautious_curvature(self, point: Point) -> float:
        """The curvature that makes a step down the gradient as long as the radius."""
        return self.steepness(point) / self.radius

    def quasi_newton(self, point: Point, multipliers: Vector) -> Matrix:
        return self.curvature.hessian(self.weights(point, multipliers), self.cautious_curvature(point))

    def subproblem(
        self,
        point: Point,
        hessian: Matrix,
        gradient: Vector | None = None,
        values: Vector | None = None,
        radii: Vector | None = None,
    ) -> Proposal | None:
        """Minimizes a quadratic under the linearized constraints; by default the gradient and values here."""
        gradient = point.gradient if gradient is None else gradient
        values = point.constraints if values is None else values
        for share, widening in _RELAXATIONS:
            limits = point.linearized(values, share)
            radius = widening * self.radius if radii is None else radii
            if solution := self.frame.solve(point.x, hessian, gradient, limits, radius):
                held = solution.row_multipliers != 0
                held[: len(values)] |= point.is_equality & point.independent
                binding = np.vstack([point.normals, self.frame.rows])[held]
                return Proposal(solution.x, solution.row_multipliers[: len(values)], share, hessian, binding)
        return None

    def iterate(self, point: Point) -> Steps[Move]:
        proposal = None if self._crawls > _CRAWLS else (yield from self.propose(point))
        if proposal is None:
            return Move(None)
        step, self.estimates = proposal.step, proposal.multipliers
        penalties = updated_penalties(self._penalties, self.estimates, _PENALTY_FACTOR)
        self._penalties = np.maximum(penalties, self._least_penalties(point))
        least = Merit(point, np.abs(self.estimates))
        predicted = float(abs(point.gradient @ step)) + least.penalty(point.constraints)
        line = self._line(point, step)
        trial = (yield from self._search(line, proposal)) if line.slope > 0 else None
        if trial is not None:
            self._learn(point, proposal, trial)
        return Move(trial.outcome if trial else None, predicted, least.noise)

    def _least_penalties(self, point: Point) -> Vector:
        """A constraint with no multiplier yet must not be free to break."""
        slopes = np.maximum(point.normal_lengths, np.abs(point.constraints) / self.first_radius / _FARTHEST)
        return np.asarray(_LEAST_PENALTY * length(point.gradient) / np.where(slopes > 0, slopes, np.inf))

    def _line(self, point: Point, step: Vector) -> Line:
        merit = Merit(point, self._penalties)

        def value(outcome: Outcome) -> float:
            return outcome.objective + merit.penalty(outcome.constraints)

        slope = max(merit.predicted_decrease(step), min(merit.noise, merit.penalty(point.constraints)))
        self._recent.append(point.outcome)
        # Curved constraints make good steps look bad (the Maratos effect), so the test is non-monotone.
        allowance = min(max(map(value, self._recent)) - value(point.outcome), _ALLOWANCE * slope)

        def rise(trial: Outcome) -> float:
            allowed = min(allowance, 2 * merit.penalty(trial.constraints))
            return value(trial) - value(point.outcome) - allowed - merit.noise

        return Line(self, point, step, rise, slope)

    def _search(self, line: Line, proposal: Proposal) -> Steps[LinePoint | None]:
        whole = yield from line.at(1.0)
        if not whole.outcome.failed and not line.passes(whole):
            line = replace(line, correction=self._correction(line, proposal, whole.outcome))
        trial = yield from line.backtrack()
        if trial is None or self.precision is None or proposal.multipliers.any():
            return trial
        return (yield from line.improve(trial, self.precision))

    def _correction(self, line: Line, proposal: Proposal, reached: Outcome) -> Vector | float:
        """The second-order correction, if only the constraints' curvature spoilt the step."""
        point, step = line.point, line.step
        rise = np.append(1.0, proposal.multipliers) @ (reached.values - point.outcome.values)
        if not proposal.multipliers.any() or proposal.share < 1 or rise > _CORRECTABLE * line.slope:
            return 0.0
        # The nearest step, in the model's metric, that allows for the curvature which the trial showed.
        values = reached.constraints - point.normals @ step
        pull = -proposal.hessian @ step - proposal.multipliers @ point.normals
        again = self.subproblem(point, proposal.hessian, pull, values)
        return again.step - step if again and length(again.step - step) < _CORRECTABLE * length(step) else 0.0

    def resize(self, step: Vector, trial: LinePoint) -> None:
        """Suits the radius to how much of the step the line search took."""
        taken = trial.t * float(np.abs(step).max())
        self.radius = (
            max(self.radius, _GROWTH * taken)
            if trial.t >= 1
            else max(_LEAST_SHRINK * self.radius, _AFTER_CUT * taken)
        )

    def _learn(self, point: Point, proposal: Proposal, trial: LinePoint) -> None:
        self.resize(proposal.step, trial)
        stuck = not trial.outcome.feasible and trial.outcome.violation > _CRAWL_LEFT * point.outcome.violation
        crawl = 1 if proposal.share else _NO_AIM
        self._crawls = self._crawls + crawl if stuck and trial.t * proposal.share < _CRAWL_AIM else 0
