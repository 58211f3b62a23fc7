"""Two state models as one. The values that they exchange are more unknowns, each equal to an output.

So the Jacobian is the two models' own with a border, and the direct and adjoint systems of the whole are solved with
each model's own factors.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, block_diag, csc_array

from globalopt.plugin import InputError, Matrix, Picture, SimulationError, Variable, Vector, suggestion

from ..jax_setup import DERIVATIVE_OPTIONS, Array, jax, jnp
from ..numerics.newton import ErrorOrientedNewton, NonlinearSystem
from ..numerics.sparse import Factorization
from .state import StateModel, outputs_of, parameters_of, solve_state

MAX_EXCHANGED = 2000  # each costs a linear solve and two dense vectors as long as the state
_FAILED_SOLVES = 6  # in a row; each has tried every way that its model has


class CoupledModel(StateModel):
    """Two state models whose designs depend on each other's outputs.

    Its outputs are those of both. A name that both have ends in `_1` or `_2`.

    Parameters
    ----------
    first, second : StateModel
        Each needs `size`, and must be solvable alone when the exchanged values are held.
    exchange : mapping
        The outputs that pass between the models, each with a first guess of its shape: up to 2,000 numbers.
    designs : callable
        `designs(design, exchanged)` returns the designs of `first` and `second`. It is compiled by JAX.
    variables : sequence of Variable, optional
        The entries of `design`. By default they are the problem's.

    Examples
    --------
    >>> from globalopt.solvers import StateSimulation
    >>> class Half(StateModel):
    ...     size = 1
    ...     def residual(self, state, design):
    ...         return 2 * state - design
    ...     def outputs(self, state, design):
    ...         return {"half": state[0]}
    >>> def designs(design, exchanged):
    ...     return design + exchanged["half_2"], exchanged["half_1"]
    >>> pair = CoupledModel(Half(), Half(), {"half_1": 0, "half_2": 0}, designs, [Variable("load", 0, 9)])
    >>> round(StateSimulation(pair).differentiate({"load": 3}, ["half_1"], None)["half_1"]["load"], 6)
    0.666667
    """

    _untraced: tuple[str, ...] = ("variables",)

    def __init__(
        self,
        first: StateModel,
        second: StateModel,
        exchange: Mapping[str, ArrayLike],
        designs: Callable[[Array, dict[str, Array]], tuple[Array, Array]],
        variables: Sequence[Variable] = (),
    ) -> None:
        for model in (first, second):
            if not isinstance(model, StateModel):
                raise InputError(f"CoupledModel joins two StateModels, not {repr(model)[:80]}.")
            if not hasattr(model, "size"):
                raise InputError(
                    f"{type(model).__name__} needs `size`, the length of its state, to be coupled."
                )
        if not isinstance(exchange, Mapping):
            raise InputError('exchange must give outputs with their first guesses, such as {"load": 0.0}.')
        if not 0 < (count := sum(np.size(guess) for guess in exchange.values())) <= MAX_EXCHANGED:
            raise InputError(f"exchange must hold from 1 to {MAX_EXCHANGED} numbers, not {count}.")
        if not callable(designs):
            raise InputError("designs must be a function of the design and the exchanged values.")
        self.models, self.variables, self._designs = (first, second), variables, designs
        self._shapes = tuple((name, np.shape(guess)) for name, guess in exchange.items())
        self._guess = np.concatenate([np.ravel(guess) for guess in exchange.values()]).astype(float)
        self._border = first.size + second.size  # where the exchanged values start in the state
        self.size = self._border + count

    def residual(self, state: Array, parameters: Array) -> Array:
        own = [
            model.residual(part, model.parameters(at)) for model, part, at in self._parts(state, parameters)
        ]
        return jnp.concatenate([*own, self._mismatch(state, self.outputs(state, parameters))])

    def outputs(self, state: Array, parameters: Array) -> Mapping[str, Array]:
        parts = self._parts(state, parameters)
        return _merged(*(model.outputs(part, model.parameters(at)) for model, part, at in parts))

    def check(self, design: Vector) -> None:
        for model, _, at in self._parts(np.r_[np.zeros(self._border), self._guess], design):
            model.check(np.asarray(at))

    def solve(self, parameters: Array, start: Vector | None = None) -> Vector:
        # Newton's method on the exchanged values. Each model is solved by its own method at every step.
        reduced = _Reduced(self, np.asarray(parameters), start)
        newton = ErrorOrientedNewton(NonlinearSystem(reduced.residual, reduced.factorize), reduced.first, 40)
        if not newton.run():
            raise SimulationError(
                f"the coupled solve failed: {newton.failure}. "
                "Give `exchange` a better guess, or check that this design has a solution."
            )
        return reduced.solved(newton.state)

    def pictures(self, state: Vector, parameters: Array) -> Sequence[Picture]:
        return [each for model, *point in self._points(state, parameters) for each in model.pictures(*point)]

    def jacobian(self, state: Array, parameters: Array) -> csc_array:
        own = block_diag([model.jacobian(*point) for model, *point in self._points(state, parameters)])
        columns, rows = self._borders(state, parameters)
        return csc_array(block_array([[own, csc_array(columns)], np.hsplit(rows, [self._border])]))

    def factorize(self, state: Array, parameters: Array) -> "_BlockFactors":
        own = [model.factorize(*point) for model, *point in self._points(state, parameters)]
        return _BlockFactors(own, self.models[0].size, *self._borders(state, parameters))

    def _parts(self, state: Array, design: Array) -> list[tuple[StateModel, Array, Array]]:
        """Each model with its state and its design."""
        exchanged, place = {}, self._border
        for name, shape in self._shapes:
            count = int(np.prod(shape))
            exchanged[name], place = state[place : place + count].reshape(shape), place + count
        designs = self._designs(design, exchanged)
        if not isinstance(designs, tuple | list) or len(designs) != 2:
            raise InputError("designs must return a pair: the first model's design and the second's.")
        states = state[: self.models[0].size], state[self.models[0].size : self._border]
        return list(zip(self.models, states, [jnp.asarray(at, float).ravel() for at in designs], strict=True))

    def _points(self, state: Vector, design: Vector) -> list[tuple[StateModel, Vector, Any]]:
        """Each model with its state and its parameters, outside compiled code."""
        return [(model, part, parameters_of(model, at)) for model, part, at in self._parts(state, design)]

    def _mismatch(self, state: Array, outputs: Mapping[str, Array]) -> Array:
        for name, shape in self._shapes:
            if name not in outputs:
                hint = suggestion(name, outputs, "They have")
                raise InputError(f'exchange names "{name}", which is no output of the two models. {hint}')
            if np.shape(outputs[name]) != shape:
                raise InputError(
                    f'exchange guesses "{name}" with shape {shape}, but the output has {np.shape(outputs[name])}.'
                )
        return state[self._border :] - jnp.concatenate([jnp.ravel(outputs[name]) for name, _ in self._shapes])

    def _borders(self, state: Vector, design: Vector) -> tuple[Matrix, Matrix]:
        """The Jacobian's columns for the exchanged values, down to the corner, and its whole rows for them."""
        pairs = [_column_and_row(self, state, design, axis) for axis in np.eye(len(self._guess))]
        return np.array([column for column, _ in pairs]).T, np.array([row for _, row in pairs])


def _merged(first: Mapping[str, Array], second: Mapping[str, Array]) -> dict[str, Array]:
    named = [
        (name + suffix * (name in first and name in second), value)
        for suffix, outputs in (("_1", first), ("_2", second))
        for name, value in outputs.items()
    ]
    if len(merged := dict(named)) < len(named):
        raise InputError(
            "an output that both models have takes _1 and _2, but another has that name. Rename it."
        )
    return merged


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _column_and_row(model: CoupledModel, state: Array, design: Array, axis: Array) -> tuple[Array, Array]:
    own, exchanged = state[: model._border], state[model._border :]
    column = jax.jvp(lambda values: model.residual(jnp.append(own, values), design), (exchanged,), (axis,))[1]
    row = jax.grad(lambda state: axis @ model._mismatch(state, model.outputs(state, design)))(state)
    return column[: model._border], row


class _Dense:
    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        try:
            return np.asarray(np.linalg.solve(self.matrix.T if trans == "T" else self.matrix, rhs), float)
        except np.linalg.LinAlgError:
            raise SimulationError("the coupled Jacobian is singular.") from None


class _BlockFactors:
    """A `Factorization` by block elimination, which leaves the Schur complement in the exchanged values."""

    def __init__(self, own: Sequence[Factorization], split: int, columns: Matrix, rows: Matrix) -> None:
        self._own, self._split, self._rows = own, split, rows[:, : len(columns)]
        self.slopes = -self._solve_each(columns, "N")  # of the models' states, by the exchanged values
        self.complement = _Dense(rows[:, len(columns) :] + self._rows @ self.slopes)

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        head, tail = rhs[: len(self.slopes)], rhs[len(self.slopes) :]
        if trans == "T":
            last = self.complement.solve(tail + self.slopes.T @ head, "T")
            return np.concatenate([self._solve_each(head - self._rows.T @ last, "T"), last])
        alone = self._solve_each(head, "N")
        last = self.complement.solve(tail - self._rows @ alone)
        return np.concatenate([alone + self.slopes @ last, last])

    def _solve_each(self, rhs: Matrix, trans: Literal["N", "T"]) -> Matrix:
        systems = rhs.reshape(len(rhs), -1)
        solved = np.zeros(systems.shape)
        for factors, part in zip(self._own, (slice(self._split), slice(self._split, None)), strict=True):
            if (used := systems[part].any(axis=0)).any():  # a model sees only some exchanged values
                solved[part, used] = factors.solve(systems[part][:, used], trans)
        return solved.reshape(rhs.shape)


class _Reduced:
    """The equations of the exchanged values, with both models solved for them."""

    def __init__(self, model: CoupledModel, design: Vector, start: Vector | None) -> None:
        self._model, self._design, self._failures = model, design, 0
        cold = start is None
        self._state = np.r_[np.zeros(model._border), model._guess] if start is None else start
        self._state = self._base = self._solved_from(self._state, cold)
        self.first, self._slopes = self._base[model._border :], np.zeros((model._border, len(model._guess)))

    def solved(self, exchanged: Vector) -> Vector:
        """From the tangent at the last Newton iterate, so a step below a model's tolerance still moves its state."""
        if not np.array_equal(exchanged, self._state[self._model._border :]):
            own, before = np.split(self._base, [self._model._border])
            self._state = self._solved_from(np.r_[own + self._slopes @ (exchanged - before), exchanged])
        return self._state

    def residual(self, exchanged: Vector) -> Vector:
        try:
            state = self.solved(exchanged)
        except SimulationError:
            self._failures += 1
            if self._failures == _FAILED_SOLVES:
                raise
            return np.full(len(exchanged), np.nan)  # Newton's method shortens its step
        self._failures = 0
        outputs = _merged(*(outputs_of(*point) for point in self._model._points(state, self._design)))
        return np.asarray(self._model._mismatch(state, outputs))

    def factorize(self, exchanged: Vector) -> Factorization:
        self._base = self.solved(exchanged)
        factors = self._model.factorize(self._base, self._design)
        self._slopes = factors.slopes
        return factors.complement

    def _solved_from(self, start: Vector, cold: bool = False) -> Vector:
        parts = self._model._parts(start, self._design)
        states = [solve_state(model, np.asarray(at), None if cold else part) for model, part, at in parts]
        for (model, _, _), state in zip(parts, states, strict=True):
            if len(state) != model.size:
                raise InputError(
                    f"{type(model).__name__} has size {model.size}, but a state of {len(state)}."
                )
        return np.concatenate([*states, start[self._model._border :]])
