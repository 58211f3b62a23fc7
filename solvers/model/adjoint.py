"""Exact first and second derivatives of any state model's outputs, from one factorization.

With R(u, d) = 0, the gradient of J(u, d) is dJ/dd - a' dR/dd, where (dR/du)' a = (dJ/du)'. That is the adjoint
method: one solve for each output. The direct method solves for du/dd instead: one solve for each variable.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from globalopt.plugin import Matrix, SimulationError, Vector, suggestion, whole

from ..jax_setup import DERIVATIVE_OPTIONS, Array, jax, jnp
from ..numerics.sparse import Factorization
from .state import StateModel, outputs_of, parameters_of, solve_state

# A weight for each output. Picking by weights lets one compiled function serve them all.
_Pick: TypeAlias = dict[str, Any]


class Selection:
    """Some of a model's outputs as one vector. A name stands for a number, an array or one element: `r[3]`."""

    def __init__(self, outputs: Mapping[str, Array], responses: Sequence[str]) -> None:
        self._shapes = {name: np.shape(value) for name, value in outputs.items()}
        self.rows: list[tuple[str, int]] = []
        self._parts: dict[str, int | slice] = {}
        for response in responses:
            name = response if response in outputs else whole(response)
            if name not in outputs:
                hint = suggestion(response, outputs, "It has")
                raise SimulationError(f'the model has no output "{response}". {hint}')
            places = (
                range(np.size(outputs[name])) if name == response else [int(response[len(name) + 1 : -1])]
            )
            first = len(self.rows)
            self.rows += [(name, place) for place in places]
            is_array = name == response and self._shapes[name]
            self._parts[response] = slice(first, len(self.rows)) if is_array else first

    def split(self, rows: Matrix) -> dict[str, Matrix]:
        """For each response its row, or its rows if it is an array."""
        return {response: rows[part] for response, part in self._parts.items()}

    def of(self, outputs: Mapping[str, Array]) -> Vector:
        flat = {name: np.asarray(outputs[name], float).ravel() for name in dict(self.rows)}
        return np.array([flat[name][place] for name, place in self.rows])

    def pick(self, weights: Vector) -> _Pick:
        pick = {name: np.zeros(shape) for name, shape in self._shapes.items()}
        for row in np.flatnonzero(weights):
            name, place = self.rows[row]
            pick[name].flat[place] += weights[row]
        return {name: each if each.ndim else float(each) for name, each in pick.items()}


class Linearization:
    """A model's derivatives at one state. They are those of the solved model if the state is converged."""

    def __init__(
        self,
        model: StateModel,
        state: Vector,
        design: Vector,
        responses: Sequence[str] | Selection,
        parameters: Any = None,
    ) -> None:
        """A caller that has the selection, or the design's `parameters`, saves computing them again."""
        self.model, self.state, self.design = model, state, design
        self.parameters = parameters_of(model, design) if parameters is None else parameters
        if not isinstance(responses, Selection):
            responses = Selection(outputs_of(model, state, self.parameters), responses)
        self.selection = responses

    @cached_property
    def factors(self) -> Factorization:
        return self.model.factorize(self.state, self.parameters)

    def gradients(self) -> Matrix:
        """Of shape (responses, variables), by the method that needs fewer solves."""
        return self.direct() if len(self.design) < len(self.selection.rows) else self.adjoint()

    def adjoint(self, weights: Matrix | None = None) -> Matrix:
        """The gradient of each response, or of each weighted sum of them in `weights`."""
        sums = np.eye(len(self.selection.rows)) if weights is None else weights
        picks = [self.selection.pick(row) for row in sums]
        gradients = np.zeros((len(picks), len(self.design)))
        for row, (pick, adjoint) in enumerate(zip(picks, self._adjoints(picks), strict=True)):
            gradients[row] = _design_gradient(self.model, self.state, self.design, pick, adjoint)
        return _finite(gradients, "adjoint gradient")

    def adjoint_state(self, weights: Vector) -> Vector:
        """The multipliers of the state equations, for the responses' weighted sum."""
        (adjoint,) = self._adjoints([self.selection.pick(weights)])
        return np.zeros_like(self.state) if adjoint is None else adjoint

    def frozen(self) -> Matrix:
        """With the state held, which costs no solve and is not exact (Laporte and Le Tallec, 7.3)."""
        picks = map(self.selection.pick, np.eye(len(self.selection.rows)))
        gradients = [_design_gradient(self.model, self.state, self.design, pick, None) for pick in picks]
        return _finite(np.array(gradients), "frozen gradient")

    def direct(self) -> Matrix:
        columns = [
            self.selection.of(
                _output_tangent(self.model, self.state, self.design, self.state_change(axis), axis)
            )
            for axis in np.eye(len(self.design))
        ]
        return _finite(np.column_stack(columns), "direct gradient")

    def differences(self, steps: Vector) -> Matrix:
        """By one-sided differences of second order, with two warm solves for each signed step."""

        def values(design: Vector, state: Vector | None = None) -> Vector:
            state = solve_state(self.model, design, self.state) if state is None else state
            return self.selection.of(outputs_of(self.model, state, parameters_of(self.model, design)))

        here, gradients = values(self.design, self.state), np.zeros((len(self.selection.rows), len(steps)))
        for column in np.flatnonzero(steps):
            step = steps[column] * (np.arange(len(self.design)) == column)
            rise = 4 * values(self.design + step) - values(self.design + 2 * step) - 3 * here
            gradients[:, column] = rise / (2 * steps[column])
        return gradients

    def state_change(self, direction: Vector) -> Vector:
        """du/dd along a direction of the design."""
        return -self.factors.solve(self.residual_change(direction))

    def residual_change(self, direction: Vector) -> Vector:
        """dR/dd along a direction of the design, with the state held."""
        return np.asarray(_residual_tangent(self.model, self.state, self.design, direction))

    def hessian_products(self, weights: Vector, directions: Matrix) -> Matrix:
        """The Hessian of the responses' weighted sum times each row of `directions`, at two solves each.

        The Lagrangian's gradient is differentiated along the direction and the state's change with it. Its part
        in the state then goes back to the design through a second adjoint (Laporte and Le Tallec, 6.5).
        """
        model, point = self.model, (self.state, self.design)
        pick, nothing = self.selection.pick(weights), self.selection.pick(0 * weights)
        adjoint = self.adjoint_state(weights)
        products = np.zeros(directions.shape)
        for product, direction in zip(products, directions, strict=True):
            change = (self.state_change(direction), direction)
            in_state, in_design = _curvature(model, point, pick, adjoint, change)
            second = self.factors.solve(np.asarray(in_state), "T")
            product[:] = np.asarray(in_design) + np.asarray(_design_gradient(model, *point, nothing, second))
        return _finite(products, "Hessian")

    def _adjoints(self, picks: Sequence[_Pick]) -> list[Vector | None]:
        sources = np.zeros((len(self.state), len(picks)), order="F")
        for column, pick in enumerate(picks):
            sources[:, column] = _state_gradient(self.model, self.state, self.parameters, pick)
        adjoints = {}
        if coupled := np.flatnonzero(sources.any(axis=0)).tolist():  # a purely geometric output needs none
            adjoints = dict(zip(coupled, self.factors.solve(sources[:, coupled], "T").T, strict=True))
        return [adjoints.get(column) for column in range(len(picks))]


def _finite(derivatives: Matrix, what: str) -> Matrix:
    if not np.isfinite(derivatives).all():
        raise SimulationError(f"the {what} is not finite.")
    return derivatives


def _picked(model: StateModel, state: Array, parameters: Any, pick: _Pick) -> Array:
    return sum(
        jnp.vdot(pick[name], jnp.asarray(value)) if np.ndim(pick[name]) else pick[name] * value
        for name, value in model.outputs(state, parameters).items()
    )


def _lagrangian(model: StateModel, state: Array, design: Array, pick: _Pick, adjoint: Array | None) -> Array:
    parameters = model.parameters(design)
    output = _picked(model, state, parameters, pick)
    return output if adjoint is None else output - adjoint @ model.residual(state, parameters)


_state_gradient = jax.jit(jax.grad(_picked, argnums=1))


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _design_gradient(
    model: StateModel, state: Array, design: Array, pick: _Pick, adjoint: Array | None
) -> Array:
    return jax.grad(_lagrangian, argnums=2)(model, state, design, pick, adjoint)


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _residual_tangent(model: StateModel, state: Array, design: Array, change: Array) -> Array:
    return jax.jvp(lambda design: model.residual(state, model.parameters(design)), (design,), (change,))[1]


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _output_tangent(
    model: StateModel, state: Array, design: Array, state_change: Array, change: Array
) -> Any:
    def outputs(state: Array, design: Array) -> Any:
        values = model.outputs(state, model.parameters(design))
        return {name: jnp.asarray(values[name], float) for name in values}

    return jax.jvp(outputs, (state, design), (state_change, change))[1]


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _curvature(model: StateModel, point: Any, pick: _Pick, adjoint: Array, change: Any) -> Any:
    """The change of the Lagrangian's gradient. It, `point` and `change` are pairs of a state and a design."""
    gradient = jax.grad(lambda point: _lagrangian(model, point[0], point[1], pick, adjoint))
    return jax.jvp(gradient, (point,), (change,))[1]
