"""The base of methods that choose a direction along whichever constraints and bounds are active."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from ...arrays import Matrix, Vector
from ..base import Steps
from ..descent.point import Point
from .base import MeritDescent, Proposal

_LEAST_CURVATURE = (
    1e-3  # of the cautious one, which keeps the subproblem well scaled after a straight stretch
)


class Tangent(MeritDescent):
    """A projected gradient step finds what is active, and restores it. `steer` gives the rest of the step."""

    @abstractmethod
    def steer(self, point: Point, projected: Proposal, along: Matrix) -> Steps[Vector | None]:
        """A step in the span of the orthonormal columns of `along`, or None to go down the gradient."""

    def propose(self, point: Point) -> Steps[Proposal | None]:
        seen = self.curvature.along_last_step(self.weights(point, self.estimates))
        cautious = self.cautious_curvature(point)
        hessian = np.eye(self.frame.dimension) * (
            max(seen, _LEAST_CURVATURE * cautious) if seen > 0 else cautious
        )
        projected = self.subproblem(point, hessian)
        if projected is None:
            return None
        lengths = np.linalg.norm(projected.binding, axis=1, keepdims=True)
        along = null_space(projected.binding / lengths, rcond=1e-9) if len(lengths) else np.eye(len(hessian))
        downhill = -along @ (along.T @ point.gradient)
        step = (yield from self.steer(point, projected, along)) if downhill.any() else None
        step = downhill / hessian[0, 0] if step is None or not step @ downhill > 0 else step
        step = step / max(1.0, np.abs(step).max() / self.radius)
        # The gradient that would make the same subproblem take this step.
        steered = self.subproblem(point, hessian, point.gradient + downhill - hessian @ step)
        if steered is None or (steered.step @ downhill <= 0 and downhill.any()):
            return projected
        return replace(steered, multipliers=projected.multipliers)
