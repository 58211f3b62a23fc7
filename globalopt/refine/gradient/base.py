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
from ..descent.line_search import Line, Trial
from ..descent.point import Point
from ..frame import length

# The shares of the violation that a step is asked to remove, in turn, each with a multiple of the radius.
_RELAXATIONS = [(1.0, 1), *((share, 3) for share in (1.0, 0.7, 0.4, 0.15, 0.05, 0.01, 1e-3)), (0.0, 1)]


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
        self._recent: deque[Outcome] = deque(maxlen=3)
        self._crawls = 0

    @abstractmethod
    def propose(self, point: Point) -> Steps[Proposal | None]:
        """The step to search along, usually from `subproblem`. It may evaluate points to find it."""

    def weights(self, point: Point, multipliers: Vector) -> Vector:
        """Of each response in the Lagrangian. Large multipliers and a large Hessian would feed each other."""
        force = np.abs(multipliers) @ point.normal_lengths
        limit = 30 * length(point.gradient) + 2 * np.abs(self.fitted_multipliers) @ point.normal_lengths
        return np.append(1.0, multipliers * (limit / force if force > limit else 1.0))

    def steepness(self, point: Point) -> float:
        """The length of the gradient, or a stand-in where that is zero."""
        return length(point.gradient) or self._first_slope or 1.0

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
        proposal = None if self._crawls > 4 else (yield from self.propose(point))
        if proposal is None:
            return Move(None)
        step, sizes = proposal.step, np.abs(proposal.multipliers)
        self.estimates = proposal.multipliers
        self._penalties = np.max(
            [1.2 * sizes, (self._penalties + sizes) / 2, self._least_penalties(point)], 0
        )
        promised = float(abs(point.gradient @ step) + sizes @ point.violations(point.constraints))
        line = self._line(point, step)
        trial = (yield from self._search(line, proposal)) if line.slope > 0 else None
        if trial is not None:
            self._learn(point, proposal, trial)
        return Move(trial.outcome if trial else None, promised, 4 * sizes @ point.errors[1:])

    def _least_penalties(self, point: Point) -> Vector:
        """A constraint with no multiplier yet must not be free to break."""
        slopes = np.maximum(point.normal_lengths, np.abs(point.constraints) / self.first_radius / 10)
        return np.asarray(0.3 * length(point.gradient) / np.where(slopes > 0, slopes, np.inf))

    def _line(self, point: Point, step: Vector) -> Line:
        def debt(constraints: Vector) -> float:
            return float(self._penalties @ point.violations(constraints))

        def merit(outcome: Outcome) -> float:
            return outcome.objective + debt(outcome.values[1:])

        noise = float(4 * self._penalties @ point.errors[1:])
        repaid = debt(point.constraints) - debt(point.constraints + point.normals @ step)
        slope = max(repaid - float(point.gradient @ step), min(noise, debt(point.constraints)))
        self._recent.append(point.outcome)
        # Curved constraints make good steps look bad (the Maratos effect), so recent gains may pay for them.
        credit = min(max(map(merit, self._recent)) - merit(point.outcome), 3 * slope)

        def rise(trial: Outcome) -> float:
            return merit(trial) - merit(point.outcome) - min(credit, 2 * debt(trial.values[1:])) - noise

        return Line(self, point, step, rise, slope)

    def _search(self, line: Line, proposal: Proposal) -> Steps[Trial | None]:
        whole = yield from line.at(1.0)
        if not whole.outcome.failed and not line.passes(whole):
            line = replace(line, bend=self._correction(line, proposal, whole.outcome))
        trial = yield from line.backtrack()
        if trial is None or self.precision is None or proposal.multipliers.any():
            return trial
        return (yield from line.improve(trial, self.precision))

    def _correction(self, line: Line, proposal: Proposal, reached: Outcome) -> Vector | float:
        """Bends the step back to the constraints, if only their curvature spoilt it."""
        point, step = line.point, line.step
        lagrangian_rise = np.append(1.0, proposal.multipliers) @ (reached.values - point.outcome.values)
        if not proposal.multipliers.any() or proposal.share < 1 or lagrangian_rise > 0.5 * line.slope:
            return 0.0
        # The nearest step, in the model's metric, that allows for the curvature which the trial showed.
        values = reached.values[1:] - point.normals @ step
        pull = -proposal.hessian @ step - proposal.multipliers @ point.normals
        again = self.subproblem(point, proposal.hessian, pull, values)
        return again.step - step if again and length(again.step - step) < 0.5 * length(step) else 0.0

    def resize(self, step: Vector, trial: Trial) -> None:
        """Suits the radius to how much of the step the line search took."""
        taken = trial.t * float(np.abs(step).max())
        self.radius = max(self.radius, 4 * taken) if trial.t >= 1 else max(0.1 * self.radius, 2 * taken)

    def _learn(self, point: Point, proposal: Proposal, trial: Trial) -> None:
        self.resize(proposal.step, trial)
        stuck = not trial.outcome.feasible and trial.outcome.violation > 0.98 * point.outcome.violation
        crawl = 1 if proposal.share else 3
        self._crawls = self._crawls + crawl if stuck and trial.t * proposal.share < 0.02 else 0
