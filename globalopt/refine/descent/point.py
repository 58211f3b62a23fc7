"""An iterate with its derivatives, and the constraints linearized there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from ...arrays import Mask, Matrix, Vector
from ...strategy.base import CONSTRAINTS, FEASIBILITY, OBJECTIVE, Outcome

# Refiners aim well inside the study's tolerance.
WELL_FEASIBLE = 0.01 * FEASIBILITY
_DEPENDENT = 1e-7  # unit normals closer than this differ only by the error of forward differences


@dataclass(frozen=True, eq=False)
class Point:
    """The Jacobians have a row for each of the outcome's `values`, then any for its residuals."""

    outcome: Outcome
    jacobian: Matrix  # along the frame's coordinates
    box_jacobian: Matrix  # along the axes of the box
    errors: Vector  # how far each of the `values` may be off, through noise and rounding

    @property
    def x(self) -> Vector:
        return self.outcome.x

    @property
    def gradient(self) -> Vector:
        return np.asarray(self.jacobian[OBJECTIVE])

    @cached_property
    def constraints(self) -> Vector:
        return self.outcome.constraints

    @cached_property
    def normals(self) -> Matrix:
        """The constraints' gradients."""
        return self.jacobian[: len(self.errors)][CONSTRAINTS]

    @cached_property
    def normal_lengths(self) -> Vector:
        return np.asarray(np.linalg.norm(self.normals, axis=1))

    @cached_property
    def is_equality(self) -> Mask:
        return np.arange(len(self.constraints)) >= len(self.outcome.inequalities)

    @cached_property
    def independent(self) -> Mask:
        """All but the equalities that repeat others, whose errors would block the moves that are left."""
        keep = ~self.is_equality
        rows = np.flatnonzero(self.is_equality & (self.normal_lengths > 0))
        if len(rows):
            triangle, order = qr(self.normals[rows].T / self.normal_lengths[rows], mode="r", pivoting=True)
            keep[rows[order[: (np.abs(np.diag(triangle)) > _DEPENDENT).sum()]]] = True
        return keep

    def violations(self, constraints: Vector) -> Vector:
        """By how much constraints of these values are broken."""
        return np.where(self.is_equality, np.abs(constraints), np.maximum(constraints, 0.0))

    def accepts(self, outcome: Outcome) -> bool:
        """Whether an outcome near here keeps the constraints as closely as is worth asking."""
        allowed = np.clip(4 * self.errors[CONSTRAINTS], WELL_FEASIBLE, FEASIBILITY)
        return bool((self.violations(outcome.constraints) <= allowed).all())

    def nonlinearity(self, reached: Outcome, step: Vector) -> Vector:
        """By how much the constraints after a step exceed their linearization."""
        return reached.constraints - self.constraints - self.normals @ step

    def linearized(
        self, constraints: Vector, share: float = 1.0, margins: Vector | None = None
    ) -> tuple[Matrix, Vector, Vector]:
        """Rows and limits for a step that removes `share` of the violation of constraints of these values.

        Inequalities are kept with `margins`; by default those whose errors could make them count as broken.
        """
        if margins is None:
            errors = self.errors[CONSTRAINTS]
            margins = 2 * errors * (errors > WELL_FEASIBLE)
        wanted = constraints + margins * ~self.is_equality
        limits = -np.where(self.is_equality | (wanted > 0), share * wanted, wanted)
        upper = np.where(self.independent & (self.normal_lengths > 0), limits, np.inf)
        return self.normals, np.where(self.is_equality & self.independent, limits, -np.inf), upper
