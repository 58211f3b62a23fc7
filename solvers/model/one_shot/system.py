"""A state model as the optimizer sees it: on the unit box, with a minimized objective and scaled constraints."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from globalopt.plugin import Matrix, SimulationError, Vector
from globalopt.plugin.methods import OBJECTIVE, Outcome, Point, Scoring

from ...numerics.lagged import LaggedFactors
from ...numerics.sparse import Factorization
from ..adjoint import Linearization, Selection
from ..state import StateModel, outputs_of, parameters_of, products_of, residual_of

logger = logging.getLogger(__name__)

_CHORD_STEPS = 30  # each at least halves the correction, so these gain nine digits
_NOISE = 1e-14  # of the state: a correction that is no larger than a solve's rounding


@dataclass(eq=False)
class Place:
    """One design. `vector` is the model's form of it, and starts with the variables in `names`."""

    model: StateModel
    names: Sequence[str]
    scoring: Scoring
    x: Vector
    vector: Vector
    selection: Selection | None = None  # the same at every place, and known from the first responses
    _last: tuple[Vector, Vector] | None = field(default=None, init=False)  # a state and its responses

    def moved(self, step: Vector) -> "Place":
        encoding, vector = self.scoring.encoding, self.vector.copy()
        design = encoding.decode(x := encoding.space.repair(self.x + step))
        vector[: len(self.names)] = [design[name] for name in self.names]
        return replace(self, x=x, vector=vector)

    def solve(self, start: Vector | None) -> Vector:
        self.check()
        return self.model.solve(self.parameters, start)

    def check(self) -> None:
        if self._refusal is not None:
            raise self._refusal

    @cached_property
    def _refusal(self) -> SimulationError | None:
        try:
            self.model.check(self.vector)
        except SimulationError as error:
            return error
        return None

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
        if self._last is None or self._last[0] is not state:
            outputs = outputs_of(self.model, state, self.parameters)
            self.selection = self.selection or Selection(outputs, self.scoring.names)
            self._last = (state, self.selection.of(outputs))
        return self._last[1]

    def outcome(self, state: Vector) -> Outcome:
        return self.scoring.score(self.x, self.responses(state))


class Reuse(NamedTuple):
    """What an iterate may take over from the step that led to it. By default nothing."""

    factors: Factorization | None = None
    tolerance: float = 0.0  # the relative error that they may leave in the adjoints
    error: float = np.inf  # an estimate of the state's
    enough: float = 0.0  # an error that needs no correction


class Iterate:
    """A design and a state that need not be converged, with the factors of an iteration."""

    def __init__(self, place: Place, state: Vector, converged: bool, reuse: Reuse = Reuse()) -> None:  # noqa: B008
        self.place, self.state, self.converged = place, state, converged
        self._trial: tuple[Vector, Place] | None = None
        self._responses, model, parameters = place.responses(state), place.model, place.parameters
        assert place.selection
        self.linear = Linearization(model, state, place.vector, place.selection, parameters)
        if reuse.factors is not None:
            products = products_of(model, state, parameters)
            self.linear.factors = LaggedFactors(
                reuse.factors, products, lambda: model.factorize(state, parameters), reuse.tolerance
            )
        raw = place.scoring.score(place.x, self._responses)
        self._squares = 0 if raw.residuals is None else len(raw.residuals)
        jacobian = self._jacobian(len(raw.values)) @ place.slopes  # first, since it may renew the factors
        self.restored, self.remainder, outcome = state, np.zeros_like(state), raw
        if not converged and reuse.error > reuse.enough:
            self.restored = state + self.correction(place, state)
            if np.linalg.norm(self.restored - state) > reuse.enough:
                # As for a trial design, so that the line search compares like with like.
                self.remainder = self.correction(place, self.restored)
            outcome = place.outcome(self.restored + self.remainder)
        errors = np.abs(outcome.values - raw.values) + 1e-14 * np.abs(outcome.values)
        self.point = Point(outcome, jacobian, jacobian, errors)

    def _jacobian(self, count: int) -> Matrix:
        """Of the objective and the constraints. A sum of squares needs only one adjoint."""
        place, scoring = self.place, self.place.scoring
        if len(place.vector) < count:
            return np.asarray(scoring.score(place.x, self._responses, self.linear.direct()).jacobian)
        return self.linear.adjoint(np.array([scoring.weights(self._responses, row) for row in np.eye(count)]))

    def moved(self, step: Vector) -> Place:
        """The same place for the same step, so that a trial design is checked and meshed once."""
        if self._trial is None or not np.array_equal(self._trial[0], step):
            self._trial = (step, self.place.moved(step))
        return self._trial[1]

    @property
    def factors(self) -> Factorization:
        """For steps of the state, which the next step corrects, old factors serve as they are."""
        factors = self.linear.factors
        return factors.factors if isinstance(factors, LaggedFactors) else factors

    def correction(self, place: Place, state: Vector) -> Vector:
        """Newton's step at any design and state, with this iterate's factors."""
        return -self.factors.solve(place.residual(state))

    def chord(self, place: Place, state: Vector) -> tuple[Vector, float]:
        """The state after corrections for as long as they halve, and the size of its error."""
        size = np.inf
        for _ in range(_CHORD_STEPS):
            correction = self.correction(place, state)
            if not np.linalg.norm(correction) < size / 2:
                break
            state, last, size = state + correction, size, float(np.linalg.norm(correction))
            coming = size * size / last if last < np.inf else size
            if coming <= _NOISE * np.linalg.norm(state):
                return state, coming
        return state, size

    def tangent(self, step: Vector) -> Vector:
        """The state's change with a step of the design, to first order."""
        return -self.factors.solve(self.linear.residual_change(self.place.slopes @ step))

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
        return Iterate(place, place.solve(None) if state is None else state, True).hessian(weights)
    except (SimulationError, TypeError, ValueError, NotImplementedError) as error:
        logger.warning("The exact Hessian failed, so differences of gradients stand in for it: %s", error)
        return None
