"""The base of methods whose iterates keep the inequalities: FDIPA and Zoutendijk's."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from globalopt.arrays import Mask, Matrix, Vector
from globalopt.strategy.base import Outcome

from ...base import Steps
from ...descent.base import Move
from ...descent.line_search import Line, Trial
from ...descent.point import WELL_FEASIBLE, Point
from ...frame import length
from ..sqp import SQP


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
        """This point, or one a little inside if it is on a wall; None if there is none."""
        normals, distances = self.walls(point)
        n = self.frame.dimension
        for depth in self.first_radius * np.array([1e-2, 1e-4, 1e-6]):
            if distances.min() > 1e-3 * depth:
                return point.outcome
            limits = normals, np.full(len(normals), -np.inf), distances - depth
            if solution := self.frame.solve(point.x, np.eye(n), np.zeros(n), limits, 100 * depth):
                inside = yield from self.evaluate(self.frame.move(point.x, solution.x))
                if not inside.failed and (inside.inequalities <= 0).all():
                    return inside
        return None

    def walls(self, point: Point) -> tuple[Matrix, Vector]:
        """Unit normals of the inequalities, then of the bounds and linear ones, and the distances to them."""
        count = len(point.outcome.inequalities)
        lengths = point.normal_lengths[:count]
        safe = np.where(lengths > 0, lengths, 1.0)
        distances = np.where(lengths > 0, -point.outcome.inequalities / safe, 1.0)
        normals, room = self.frame.faces(point.x)
        return np.vstack([point.normals[:count] / safe[:, None], normals]), np.append(distances, room)

    def line(self, point: Point, step: Vector, multipliers: Vector) -> Line:
        """A search along `step` that never accepts a point on the wrong side of an inequality."""
        sizes = np.abs(multipliers) * point.is_equality
        penalties = self._penalties = np.maximum(1.5 * sizes, (self._penalties + sizes) / 2)
        ceilings = np.maximum(point.outcome.inequalities, 0.1 * WELL_FEASIBLE)
        debt = float(penalties @ np.abs(point.constraints))
        noise = float(4 * penalties @ point.errors[1:])

        def rise(trial: Outcome) -> float:
            if (trial.inequalities > ceilings).any():
                return np.inf
            owed = float(penalties @ np.abs(trial.values[1:]))
            return trial.objective - point.outcome.objective + owed - debt - noise

        left = penalties @ np.abs(point.constraints + point.normals @ step)
        return Line(self, point, step, rise, float(debt - left - point.gradient @ step))

    def search(self, line: Line, held: Mask) -> Steps[Trial | None]:
        """Backtracks; along an arc that follows the `held` constraints, if the first trial is refused."""
        point = line.point
        if line.slope <= 0:
            return None
        whole = yield from line.at(1.0)
        if not whole.outcome.failed and not line.passes(whole):
            excess = whole.outcome.values[1:] - point.constraints - point.normals @ line.step
            held = (held | (whole.outcome.values[1:] > 0)) & point.independent & (point.normal_lengths > 0)
            excess = np.where(point.is_equality, excess, 1.2 * np.maximum(excess, 0.0))
            faces, room = self.frame.faces(point.x)
            faces = faces[room - faces @ line.step < 0.01 * length(line.step)]
            rows = np.vstack([point.normals[held] / point.normal_lengths[held, None], faces])
            wanted = np.append(-excess[held] / point.normal_lengths[held], np.zeros(len(faces)))
            bend = np.linalg.lstsq(rows, wanted, rcond=1e-6)[0]
            if 0 < length(bend) < length(line.step):
                line = replace(line, bend=bend)
        trial = yield from line.backtrack()
        if trial is not None:
            self.resize(line.step, trial)
        return trial
