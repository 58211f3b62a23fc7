"""The base of methods whose iterates keep the inequalities: FDIPA and Zoutendijk's."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from ....arrays import Mask, Matrix, Vector
from ....strategy.base import Outcome
from ...base import Steps
from ...descent.base import Move
from ...descent.line_search import Line, LinePoint
from ...descent.merit import Merit, updated_penalties
from ...descent.point import WELL_FEASIBLE, Point
from ...frame import length
from ..sqp import SQP

# Chosen by trial on benchmarks/refiners.py, with `fdipa`.
_DEPTHS = 1e-2, 1e-4, 1e-6  # of the first radius: how far inside to start, in turn
_ON_BOUNDARY, _ENTRY_RADIUS = 1e-3, 100  # in depths: the distance that counts as none, and the longest way in
_OVERCORRECTION = 1.2  # of an inequality's curvature, so that the arc ends inside
_NEAR_BOUND = 0.01  # of the step: the arc keeps to the bounds that it comes this close to


class Interior(SQP):
    """Equalities are met only in the end, through a penalty. A subclass writes `advance`.

    Inequalities that leave no interior, such as x <= 1 with x >= 1, allow no such method: SQP takes over.
    """

    def reset(self, point: Point) -> None:
        super().reset(point)
        self.estimates = self.fitted_multipliers
        self._has_interior: bool | None = None

    @abstractmethod
    def advance(self, point: Point) -> Steps[Move]:
        """An iteration from a point that keeps the inequalities."""

    def iterate(self, point: Point) -> Steps[Move]:
        if self._has_interior is False:
            return (yield from super().iterate(point))
        if not point.outcome.feasible and (point.outcome.inequalities > WELL_FEASIBLE).any():
            return Move(None)  # a stall at an infeasible point starts the search for a feasible one
        if self._has_interior is None:
            inside = yield from self._enter(point)
            self._has_interior = inside is not None
            if inside is not point.outcome:
                return Move(inside or point.outcome)
        return (yield from self.advance(point))

    def _enter(self, point: Point) -> Steps[Outcome | None]:
        """This point, or one a little inside if it is on the boundary; None if there is none."""
        normals, distances = self.inequalities(point)
        n = self.frame.dimension
        for depth in self.first_radius * np.array(_DEPTHS):
            if distances.min() > _ON_BOUNDARY * depth:
                return point.outcome
            limits = normals, np.full(len(normals), -np.inf), distances - depth
            if solution := self.frame.solve(point.x, np.eye(n), np.zeros(n), limits, _ENTRY_RADIUS * depth):
                inside = yield from self.evaluate(self.frame.move(point.x, solution.x))
                if not inside.failed and (inside.inequalities <= 0).all():
                    return inside
        return None

    def inequalities(self, point: Point) -> tuple[Matrix, Vector]:
        """Unit normals of the inequalities, then of the bounds and linear ones, and the distances to them."""
        count = len(point.outcome.inequalities)
        lengths = point.normal_lengths[:count]
        safe = np.where(lengths > 0, lengths, 1.0)
        distances = np.where(lengths > 0, -point.outcome.inequalities / safe, 1.0)
        normals, room = self.frame.faces(point.x)
        return np.vstack([point.normals[:count] / safe[:, None], normals]), np.append(distances, room)

    def line(self, point: Point, step: Vector, multipliers: Vector) -> Line:
        """A search along `step` that never accepts a point on the wrong side of an inequality."""
        self._penalties = updated_penalties(self._penalties, multipliers * point.is_equality)
        merit = Merit(point, self._penalties)
        ceilings = np.maximum(point.outcome.inequalities, 0.1 * WELL_FEASIBLE)

        def rise(trial: Outcome) -> float:
            if (trial.inequalities > ceilings).any():
                return np.inf
            before, after = merit.penalty(point.constraints), merit.penalty(trial.constraints)
            return trial.objective - point.outcome.objective + after - before - merit.noise

        return Line(self, point, step, rise, merit.predicted_decrease(step))

    def search(self, line: Line, held: Mask) -> Steps[LinePoint | None]:
        """Backtracks; along an arc that follows the `held` constraints, if the first trial is refused."""
        point = line.point
        if line.slope <= 0:
            return None
        whole = yield from line.at(1.0)
        if not whole.outcome.failed and not line.passes(whole):
            excess = point.nonlinearity(whole.outcome, line.step)
            held = (held | (whole.outcome.constraints > 0)) & point.independent & (point.normal_lengths > 0)
            excess = np.where(point.is_equality, excess, _OVERCORRECTION * np.maximum(excess, 0.0))
            faces, room = self.frame.faces(point.x)
            faces = faces[room - faces @ line.step < _NEAR_BOUND * length(line.step)]
            rows = np.vstack([point.normals[held] / point.normal_lengths[held, None], faces])
            wanted = np.append(-excess[held] / point.normal_lengths[held], np.zeros(len(faces)))
            correction = np.linalg.lstsq(rows, wanted, rcond=1e-6)[0]
            if 0 < length(correction) < length(line.step):
                line = replace(line, correction=correction)
        trial = yield from line.backtrack()
        if trial is not None:
            self.resize(line.step, trial)
        return trial
