"""Steepest descent and nonlinear conjugate gradients. SciPy's CG knows no bounds, so these are our own."""

from abc import abstractmethod

from ...arrays import Matrix, Vector
from ..base import Steps
from ..descent.point import Point
from .base import Proposal
from .tangent import Tangent

_PRECISION = 0.05  # of the line search, since conjugacy needs a nearly exact one
_CYCLES = 2  # steps between restarts, for each degree of freedom; one is enough only for a quadratic
_LEAST_DESCENT = 0.01  # of the steepest slope; a direction with less is nearly a level line


class SteepestDescent(Tangent):
    """The first trial of each line search assumes the last step's curvature (Barzilai and Borwein)."""

    name = "steepest-descent"

    def steer(self, point: Point, projected: Proposal, along: Matrix) -> Steps[None]:
        yield from ()


class _Conjugate(Tangent):
    precision = _PRECISION

    @abstractmethod
    def inertia(self, gradient: Vector, previous: Vector) -> float:
        """How much of the last direction the next one keeps."""

    def reset(self, point: Point) -> None:
        super().reset(point)
        self._last: tuple[Vector, Vector, int] | None = None  # gradient, direction and degrees of freedom
        self._since_restart = 0

    def steer(self, point: Point, projected: Proposal, along: Matrix) -> Steps[Vector]:
        yield from ()
        freedom = along.shape[1]
        gradient = along @ (along.T @ point.gradient)
        direction, kept = -gradient, 0.0
        # Conjugacy needs near-exact line searches in one subspace, and a curved constraint allows neither.
        if self._last and self._last[2] == freedom and not projected.multipliers.any():
            previous, carried, _ = self._last
            kept = self.inertia(gradient, previous) if self._since_restart < _CYCLES * freedom else 0.0
            direction = direction + kept * along @ (along.T @ carried)
        if direction @ gradient > -_LEAST_DESCENT * gradient @ gradient:
            direction, kept = -gradient, 0.0
        self._since_restart = self._since_restart + 1 if kept else 1
        self._last = gradient, direction, freedom
        return direction * -(gradient @ direction) / (direction @ projected.hessian @ direction)


class FletcherReeves(_Conjugate):
    name = "fletcher-reeves"

    def inertia(self, gradient: Vector, previous: Vector) -> float:
        return float(gradient @ gradient / (previous @ previous))


class PolakRibiere(_Conjugate):
    name = "polak-ribiere"

    def inertia(self, gradient: Vector, previous: Vector) -> float:
        return max(float(gradient @ (gradient - previous) / (previous @ previous)), 0.0)
