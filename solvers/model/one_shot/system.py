"""A state model as the optimizer sees it: on the unit box, with a minimized objective and scaled constraints."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from globalopt.plugin import Matrix, SimulationError, Vector
from globalopt.plugin.methods import OBJECTIVE, Outcome, Point, Scoring

from ..adjoint import Linearization, Selection
from ..state import StateModel, outputs_of, parameters_of, residual_of, solve_state

logger = logging.getLogger(__name__)

_CHORD_STEPS = 30  # each at least halves the correction, so these gain nine digits


@dataclass(eq=False)
class Place:
    """One design. `vector` is the model's form of it, and starts with the variables in `names`."""

    model: StateModel
    names: Sequence[str]
    scoring: Scoring
    x: Vector
    vector: Vector

    def moved(self, step: Vector) -> "Place":
        encoding, vector = self.scoring.encoding, self.vector.copy()
        design = encoding.decode(x := encoding.space.repair(self.x + step))
        vector[: len(self.names)] = [design[name] for name in self.names]
        return replace(self, x=x, vector=vector)

    def solve(self, start: Vector | None) -> Vector:
        return solve_state(self.model, self.vector, start)

    @cached_property
    def parameters(self) -> object:
        return parameters_of(self.model, self.vector)

    @cached_property
    def slopes(self) -> Matrix:
        """d(vector) / d(x)."""
        encoding = self.scoring.encoding
        slopes = np.zeros((len(self.vector), len(self.x)))
        rows = [self.names.index(axis.name) for axis in encoding.axes]
        slopes[rows, range(len(rows))] = encoding.slopes(encoding.decode(self.x))
        return slopes

    def residual(self, state: Vector) -> Vector:
        return np.asarray(residual_of(self.model, state, self.parameters))

    def responses(self, state: Vector) -> Vector:
        outputs = outputs_of(self.model, state, self.parameters)
        return Selection(outputs, self.scoring.names).of(outputs)

    def outcome(self, state: Vector) -> Outcome:
        return self.scoring.score(self.x, self.responses(state))


class Iterate:
    """A design and a state that need not be converged, with the one factorization of an iteration."""

    def __init__(self, place: Place, state: Vector, converged: bool) -> None:
        self.place, self.state, self.converged = place, state, converged
        self.linear = Linearization(place.model, state, place.vector, place.scoring.names)
        self._responses = place.responses(state)
        raw = place.scoring.score(place.x, self._responses)
        self._squares = 0 if raw.residuals is None else len(raw.residuals)
        self.restored, outcome = state, raw
        if not converged:
            self.restored = state + self.correction(place, state)
            # As for a trial design, so that the line search compares like with like.
            outcome = place.outcome(self.restored + self.correction(place, self.restored))
        jacobian = self._jacobian(len(raw.values)) @ place.slopes
        errors = np.abs(outcome.values - raw.values) + 1e-14 * np.abs(outcome.values)
        self.point = Point(outcome, jacobian, jacobian, errors)

    def _jacobian(self, count: int) -> Matrix:
        """Of the objective and the constraints. A sum of squares needs only one adjoint."""
        place, scoring = self.place, self.place.scoring
        if len(place.vector) < count:
            return np.asarray(scoring.score(place.x, self._responses, self.linear.direct()).jacobian)
        return self.linear.adjoint(np.array([scoring.weights(self._responses, row) for row in np.eye(count)]))

    def correction(self, place: Place, state: Vector) -> Vector:
        """Newton's step at any design and state, with this iterate's factors."""
        return -self.linear.factors.solve(place.residual(state))

    def chord(self, place: Place, state: Vector) -> tuple[Vector, float]:
        """The state after corrections for as long as they halve, and the size of the last one taken."""
        size = np.inf
        for _ in range(_CHORD_STEPS):
            correction = self.correction(place, state)
            if not np.linalg.norm(correction) < size / 2:
                break
            state, size = state + correction, float(np.linalg.norm(correction))
        return state, size

    def tangent(self, step: Vector) -> Vector:
        """The state's change with a step of the design, to first order."""
        return self.linear.state_change(self.place.slopes @ step)

    def hessian(self, weights: Vector) -> Matrix:
        """The reduced Hessian of the objective and the constraints times `weights`."""
        slopes = self.place.slopes
        by_response = self.place.scoring.weights(self._responses, weights)
        hessian = self.linear.hessian_products(by_response, slopes.T) @ slopes
        if self._squares:
            residuals = self.linear.gradients()[: self._squares] @ slopes
            hessian += 2 * weights[OBJECTIVE] * residuals.T @ residuals
        encoding = self.place.scoring.encoding
        # A log scale is itself curved.
        scales = [np.log(axis.max / axis.min) if axis.log else 0.0 for axis in encoding.axes]
        return np.asarray((hessian + hessian.T) / 2 + np.diag(scales * (weights @ self.point.jacobian)))

    def residual_cost(self, place: Place, state: Vector) -> float:
        """Han's penalty on the state equations, whose multipliers are the objective's adjoint."""
        return float(np.abs(self._adjoint) @ np.abs(place.residual(state)))

    @cached_property
    def _adjoint(self) -> Vector:
        objective = np.eye(len(self.point.errors))[OBJECTIVE]
        return self.linear.adjoint_state(self.place.scoring.weights(self._responses, objective))


def hessian_at(place: Place, state: Vector | None, weights: Vector) -> Matrix | None:
    """At a solved design, for a refiner outside. None where JAX cannot differentiate the model twice."""
    try:
        return Iterate(place, place.solve(None) if state is None else np.ravel(state), True).hessian(weights)
    except (SimulationError, TypeError, ValueError, NotImplementedError) as error:
        logger.warning("The exact Hessian failed, so differences of gradients stand in for it: %s", error)
        return None
