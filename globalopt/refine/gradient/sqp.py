"""Sequential quadratic programming."""

from ..base import Steps
from ..descent.point import Point
from .base import MeritDescent, Proposal


class SQP(MeritDescent):
    """Each step minimizes a quadratic model of the Lagrangian, with a damped BFGS Hessian."""

    name = "sqp"

    def propose(self, point: Point) -> Steps[Proposal | None]:
        yield from ()
        first = self.subproblem(point, self.quasi_newton(point, self.estimates))
        if first is None or first.share < 1 or not (first.multipliers.any() or self.estimates.any()):
            return first
        return self.subproblem(point, self.quasi_newton(point, first.multipliers)) or first
