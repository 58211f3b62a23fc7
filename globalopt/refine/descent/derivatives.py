"""Derivatives for a refiner: the simulation's own where it has them, finite differences elsewhere."""

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.base import Outcome
from ..base import Refiner, Steps
from ..frame import Frame
from ..probing.differences import Differences
from ..probing.noise import EPSILON
from .point import Point

_SLIGHT = 1e-3  # a guessed scale is given up only if it is off by three orders of magnitude


class Derivatives:
    """Also owns the frame, since the first derivatives may show that its scales were a bad guess."""

    def __init__(self, refiner: Refiner, with_residuals: bool) -> None:
        self._refiner, self._with_residuals = refiner, with_residuals
        task = refiner.task
        self._use(np.ones(task.space.dimension) if task.scales is None else task.scales)
        self.differenced = False  # whether the last Jacobian needed differences

    def _use(self, scales: Vector) -> None:
        self.frame = Frame(self._refiner.task.space, scales)
        self.differences = Differences(self.frame, self._refiner.evaluate_all, self.responses)

    def responses(self, outcome: Outcome) -> Vector:
        """What the rows of a Jacobian are the derivatives of."""
        if self._with_residuals and outcome.residuals is not None:
            return np.concatenate([outcome.values, outcome.residuals])
        return outcome.values

    def first(self, start: Outcome) -> Steps[Point]:
        point = yield from self.at(start)
        scales, effects = self.frame.scales, np.abs(point.box_jacobian)
        sizes = np.maximum(np.abs(self.responses(start)), (effects * scales).max(axis=1))
        shares = (effects[sizes > 0] / sizes[sizes > 0, None]).max(axis=0, initial=0.0)
        # An axis that matters over its whole range, and not over the guessed part, really is that wide.
        wide = (scales < _SLIGHT) & (shares * scales < _SLIGHT) & (shares > _SLIGHT) & (shares < 1 / _SLIGHT)
        if not wide.any():
            return point
        self._use(np.where(wide, 1.0, scales))
        return (yield from self.at(start))

    def at(self, outcome: Outcome) -> Steps[Point]:
        jacobian = yield from self._given(outcome)
        missing = ~np.isfinite(jacobian).all(axis=1)
        self.differenced = bool(missing.any())
        if self.differenced:
            jacobian[missing] = (yield from self.differences.jacobian(outcome))[missing] @ self.frame.inverse
        count = len(outcome.values)
        rounding = 2 * EPSILON * (np.abs(outcome.values) + np.abs(jacobian[:count]) @ outcome.x)
        errors = np.maximum(rounding, self.differences.noise[:count])
        return Point(outcome, jacobian @ self.frame.basis, jacobian, errors)

    def _given(self, outcome: Outcome) -> Steps[Matrix]:
        """The simulation's own derivatives, with NaN rows for those that it lacks."""
        count = len(outcome.values)
        jacobian = np.full((len(self.responses(outcome)), len(outcome.x)), np.nan)
        if self._refiner.task.gradients:
            solved = yield from self._refiner.evaluate(outcome.x, gradient=True)
            if solved.jacobian is not None:
                jacobian[:count] = solved.jacobian
            if self._with_residuals and solved.residual_jacobian is not None:
                jacobian[count:] = solved.residual_jacobian
        return jacobian

    @property
    def complete(self) -> bool:
        """Whether the last Jacobian was measured along every allowed move."""
        return not self.differenced or self.differences.complete

    def sharpen(self, point: Point) -> Steps[bool]:
        """Makes later derivatives more accurate, if it can."""
        return self.differenced and (yield from self.differences.sharpen(point.outcome))
