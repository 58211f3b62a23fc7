"""Newton's method, with a state model's exact second derivatives, or those from differences of gradients."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from scipy.linalg import orth
from scipy.sparse.linalg import LinearOperator, gmres

from ...arrays import Matrix, Vector
from ...strategy.base import HESSIAN, InSolverMethod, Request, Task
from ..base import Steps
from ..callbacks import turn_around
from ..descent.base import TOLERANCE, Tolerance
from ..descent.point import Point
from ..frame import length
from ..known import rows as known_rows
from .base import MeritDescent, Proposal
from .sqp import SQP
from .tangent import Tangent

# Steps for differences of gradients, over which a gradient changes by much more than its error.
_EXACT_STEP = (
    1e-6  # of the radius; a hundred times the root of the rounding error, for adjoints that are less exact
)
_DIFFERENCED_STEP = 1e3  # in forward differences' steps, which leaves three digits of the change
_STEP_RANGE = 1e-11, 0.1  # of the box
_LEAST_DIAGONAL = 1e-3  # of the BFGS matrix's: the scale of a variable with no measured curvature
_STIFFNESSES = 0.0, 1.0, 10.0  # added across the active constraints in turn, against a unit diagonal
# GMRES's relative residual falls with the gradient, for fast convergence, down to the accuracy of the products.
_LOOSEST, _TIGHTEST = 0.1, 1e-3
_PRODUCTS = 30  # bounds the gradients of one iteration


class Newton(SQP):
    """Negative curvature is taken as positive."""

    name = "newton"

    def __init__(
        self,
        task: Task,
        *,
        tolerance: Tolerance = TOLERANCE,
        hessian: Literal["auto", "differences"] = "auto",
    ) -> None:
        """With no exact Hessian, or with "differences", each iteration takes one gradient for each variable."""
        super().__init__(task, tolerance=tolerance)
        self._exact = task.hessians and hessian == "auto"

    def propose(self, point: Point) -> Steps[Proposal | None]:
        guess = self.subproblem(point, self.quasi_newton(point, self.estimates))
        if guess is None:
            return None
        weights = self.weights(point, guess.multipliers)
        measured = (yield from self._exact_hessian(point, weights)) if self._exact else None
        if measured is None:
            measured = yield from self._differenced_hessian(point, weights, guess.hessian)
        return self.subproblem(point, _made_positive(measured, guess)) or guess

    def _exact_hessian(self, point: Point, weights: Vector) -> Steps[Matrix | None]:
        added, rows = known_rows(point.outcome), self.task.space.known
        method = InSolverMethod(HESSIAN, {"weights": np.delete(weights, added)})
        (outcome,) = yield [Request(point.x, "refine", self.name, in_solver=method)]
        hessian = outcome.ending.memory if outcome.ending else None
        if hessian is None:
            self._exact = False
            return None
        if rows is not None:
            hessian = hessian + rows.hessian(point.x, weights[added])
        return np.asarray(self.frame.basis.T @ hessian @ self.frame.basis)

    def _differenced_hessian(self, point: Point, weights: Vector, guess: Matrix) -> Steps[Matrix]:
        steps = [
            step
            for _, step in self.frame.around(point.x).spanning_steps(point.x, _probe_lengths(self, point))
        ]
        yield from self.evaluate_all([self.frame.move(point.x, step) for step in steps], self.task.gradients)
        changes = []
        for step in steps:
            change = yield from _gradient_change(self, point, weights, step)
            changes.append(guess @ step if change is None else change)
        return np.asarray(np.linalg.lstsq(np.array(steps), np.array(changes))[0]) if steps else guess


class NewtonGMRES(Tangent):
    """Solves the Newton equations only roughly, by SciPy's GMRES, at one gradient for each product."""

    name = "newton-gmres"

    def steer(self, point: Point, projected: Proposal, along: Matrix) -> Steps[Vector | None]:
        weights, gradient = self.weights(point, projected.multipliers), along.T @ point.gradient
        reach, size = _probe_lengths(self, point).min(), len(gradient)
        known: list[tuple[Vector, Vector]] = []

        def product(vector: Vector) -> Steps[Vector]:
            # GMRES checks its answer with one more product, which the earlier ones already give.
            shares = [unit @ vector for unit, _ in known]
            image = sum(
                (share * each for share, (_, each) in zip(shares, known, strict=True)), np.zeros(size)
            )
            new = vector - sum(share * unit for share, (unit, _) in zip(shares, known, strict=True))
            if length(new) > 1e-6 * length(vector):
                step = along @ new * reach / length(new)
                step *= 1 if self.frame.around(point.x).reach(point.x, step) >= 1 else -1
                change = yield from _gradient_change(self, point, weights, step)
                change = projected.hessian @ step if change is None else change
                known.append((new / length(new), along.T @ change * length(new) / (step @ along @ new)))
                image = image + length(new) * known[-1][1]
            return image

        forcing = min(_LOOSEST, length(gradient) / (self.stopping.first_slope or 1.0))
        solution = yield from turn_around(partial(_solve, -gradient, max(forcing, _TIGHTEST)), product)
        # Uphill, the Newton step leads to a saddle or a peak; the opposite way leads down from it.
        return along @ solution * -np.sign(solution @ gradient)


def _solve(right: Vector, tolerance: float, product: Callable[[Vector], Vector]) -> Vector:
    operator = LinearOperator((len(right), len(right)), product, dtype=float)
    return np.asarray(
        gmres(operator, right, rtol=tolerance, restart=min(len(right), _PRODUCTS), maxiter=1)[0]
    )


def _probe_lengths(refiner: MeritDescent, point: Point) -> Vector:
    lengths = np.full(refiner.frame.dimension, _EXACT_STEP * min(refiner.radius, refiner.first_radius))
    if refiner.derivatives.differenced:
        lengths = _DIFFERENCED_STEP * refiner.derivatives.differences.steps(point.outcome, central=False)
    return np.asarray(np.clip(lengths, *np.outer(_STEP_RANGE, refiner.frame.widths)))


def _gradient_change(
    refiner: MeritDescent, point: Point, weights: Vector, step: Vector
) -> Steps[Vector | None]:
    """Of the Lagrangian over a step; None if the step is not allowed or its simulation fails."""
    if refiner.frame.reach(point.x, step) < 0.999:
        return None
    outcome = yield from refiner.evaluate(refiner.frame.move(point.x, step), refiner.task.gradients)
    if outcome.failed:
        return None
    return weights @ ((yield from refiner.derivatives.at(outcome)).jacobian - point.jacobian)


def _made_positive(measured: Matrix, guess: Proposal) -> Matrix:
    """Keeps the curvature along the active constraints, which is all that Newton's convergence needs."""
    hessian = (measured + measured.T) / 2
    scales = np.sqrt(np.maximum(np.abs(np.diag(hessian)), _LEAST_DIAGONAL * np.diag(guess.hessian)))
    hessian = hessian / np.outer(scales, scales)
    across = orth((guess.binding / scales).T) if len(guess.binding) else np.zeros((len(hessian), 0))
    for stiffness in _STIFFNESSES:
        values, vectors = np.linalg.eigh(hessian + stiffness * across @ across.T)
        if values[0] > 0:
            break
    return np.asarray((vectors * np.maximum(np.abs(values), 1e-9)) @ vectors.T * np.outer(scales, scales))
