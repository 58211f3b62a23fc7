"""Methods for an objective that is a sum of squared residuals."""

from dataclasses import replace

import numpy as np

from ...arrays import Matrix, Vector
from ...strategy.base import CONSTRAINTS, OBJECTIVE, Outcome
from ..base import Steps
from ..descent.base import Move
from ..descent.point import Point
from ..frame import length
from .base import Proposal
from .sqp import SQP

# Of `gmres`. Its steps must cost well under the differences of a whole Jacobian.
_KRYLOV = 8  # directions at most, and no more than half of the variables
_CONTRACTION = 0.5  # an old Jacobian is kept while each step halves the objective
_NEW_SHARE = 0.02  # a step with less outside the subspace is not worth another direction
_PROBE = 10  # in forward differences' steps, since only a share of each probe is new
_STIFFNESS = (
    1e4  # of the Hessian's trace: keeps the step in the subspace, with the matrix still well conditioned
)


class GaussNewton(SQP):
    """Takes 2 J'J as the objective's Hessian; the radius and the line search keep it safe."""

    name = "gauss-newton"
    needs_residuals = True

    def propose(self, point: Point) -> Steps[Proposal | None]:
        yield from ()
        return self.subproblem(point, self.model(point))

    def model(self, point: Point) -> Matrix:
        slopes = point.jacobian[len(point.errors) :]
        hessian = 2 * slopes.T @ slopes
        # The constraints' curvature is still learnt by BFGS. Without any, this only keeps the matrix regular.
        weights = np.append(0.0, self.weights(point, self.estimates)[CONSTRAINTS])
        least = 1e-13 * (hessian.diagonal().max() or self.cautious_curvature(point))
        return hessian + self.curvature.hessian(weights, least) + np.diag(1e-12 * hessian.diagonal())


class ResidualGMRES(GaussNewton):
    """Minimizes the residuals over a Krylov subspace, at one simulation for each of its directions.

    There need not be as many residuals as variables, so an earlier Jacobian serves as the preconditioner
    that maps them back to steps. It is differenced anew only when such steps stop gaining.
    """

    name = "gmres"
    asks_for_gradients = False
    _unexplored: Matrix | None = None  # projects onto the directions outside the Krylov subspace

    def iterate(self, point: Point) -> Steps[Move]:
        move = yield from super().iterate(point)
        while move.outcome is not None and self._contracts(point.outcome, move.outcome):
            self.accept(move.outcome)
            point, directions = yield from self._explore(_with_gradient(point, move.outcome, point.jacobian))
            self._unexplored = np.eye(len(directions.T)) - directions.T @ directions
            further = yield from super().iterate(point)
            self._unexplored = None
            if further.outcome is None:
                break
            # Only a whole Jacobian can show that nothing is left to gain.
            move = replace(further, predicted=np.inf)
        return move

    def propose(self, point: Point) -> Steps[Proposal | None]:
        yield from ()
        hessian = self.model(point)
        if self._unexplored is not None:
            hessian = hessian + _STIFFNESS * hessian.trace() * self._unexplored
        return self.subproblem(point, hessian)

    def _contracts(self, before: Outcome, after: Outcome) -> bool:
        falling = (
            after.objective < _CONTRACTION * before.objective and after.objective > 1e-14 * self._highest
        )
        return falling and self.frame.dimension > 2

    def _explore(self, point: Point) -> Steps[tuple[Point, Matrix]]:
        """Arnoldi's process: the point with its Jacobian put right along some orthonormal directions."""
        directions = np.zeros((0, self.frame.dimension))
        reach = _PROBE * self.derivatives.differences.steps(point.outcome, central=False).mean()
        here = self.derivatives.responses(point.outcome)
        while len(directions) < min(_KRYLOV, self.frame.dimension // 2):
            proposal = self.subproblem(point, self.model(point))
            wanted = np.zeros(self.frame.dimension) if proposal is None else proposal.step
            new = wanted - directions.T @ (directions @ wanted)
            if length(new) <= _NEW_SHARE * length(wanted):
                break
            # The whole step is measured, as that is allowed; what is known of it is then taken off.
            probe = yield from self.evaluate(
                self.frame.move(point.x, wanted * min(1.0, reach / length(wanted)))
            )
            step = self.frame.between(point.x, probe.x)
            if probe.failed or not step @ new > 0:
                break
            miss = self.derivatives.responses(probe) - here - point.jacobian @ step
            point = _with_gradient(point, point.outcome, point.jacobian + np.outer(miss, new / (step @ new)))
            directions = np.vstack([directions, new / length(new)])
        return point, directions


def _with_gradient(point: Point, outcome: Outcome, jacobian: Matrix) -> Point:
    """The point moved to `outcome`, with the objective's gradient that the residuals' rows imply."""
    assert outcome.residuals is not None
    gradient: Vector = 2 * outcome.residuals @ jacobian[len(point.errors) :]
    return replace(point, outcome=outcome, jacobian=np.vstack([gradient, jacobian[OBJECTIVE + 1 :]]))
