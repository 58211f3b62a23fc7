"""Two state models as one. The values that they exchange are more unknowns, each equal to an output.

So the Jacobian is the two models' own with a border, and the direct and adjoint systems of the whole are solved with
each model's own factors.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_array, block_diag, csc_array

from globalopt.plugin import InputError, Matrix, Picture, SimulationError, Variable, Vector, suggestion

from ..jax_setup import DERIVATIVE_OPTIONS, Array, jax, jnp
from ..numerics.bordered import BlockFactors, Dense
from ..numerics.newton import CORRECTION_TOLERANCE, ErrorOrientedNewton, NonlinearSystem
from .state import StateModel, outputs_of, parameters_of, solve_state

MAX_EXCHANGED = 2000  # each costs a linear solve and two dense vectors as long as the state
_FAILED_SOLVES = 6  # in a row; each has tried every way that its model has
_SETTLED = 1e-10  # the mismatch of an exchanged output, as a share of its own size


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
        guesses = {name: _numbers(name, guess) for name, guess in exchange.items()}
        if not 0 < (count := sum(guess.size for guess in guesses.values())) <= MAX_EXCHANGED:
            raise InputError(f"exchange must hold from 1 to {MAX_EXCHANGED} numbers, not {count}.")
        if not callable(designs):
            raise InputError("designs must be a function of the design and the exchanged values.")
        self.models, self.variables, self._designs = (first, second), variables, designs
        self._shapes = tuple((name, guess.shape) for name, guess in guesses.items())
        self._guess = np.concatenate([guess.ravel() for guess in guesses.values()])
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
        return _Reduced(self, np.asarray(parameters), start).solve()

    def pictures(self, state: Vector, parameters: Array) -> Sequence[Picture]:
        # A report shows one picture of each title.
        first, second = (model.pictures(*point) for model, *point in self._points(state, parameters))
        both = {each.title for each in first} & {each.title for each in second}
        return [
            replace(each, title=f"{each.title}, model {number}") if each.title in both else each
            for number, own in enumerate((first, second), 1)
            for each in own
        ]

    def jacobian(self, state: Array, parameters: Array) -> csc_array:
        own = block_diag([model.jacobian(*point) for model, *point in self._points(state, parameters)])
        columns, rows = self._borders(state, parameters)
        return csc_array(block_array([[own, csc_array(columns)], np.hsplit(rows, [self._border])]))

    def factorize(self, state: Array, parameters: Array) -> BlockFactors:
        own = [model.factorize(*point) for model, *point in self._points(state, parameters)]
        return BlockFactors(own, self.models[0].size, *self._borders(state, parameters))

    def _parts(self, state: Array, design: Array) -> list[tuple[StateModel, Array, Array]]:
        """Each model with its state and its design."""
        exchanged, place = _Exchanged(), self._border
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


class _Exchanged(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        hint = suggestion(str(name), self, "It has")
        raise InputError(f'designs asks for "{name}", which is not in exchange. {hint}')


def _numbers(name: str, guess: ArrayLike) -> Vector:
    with suppress(TypeError, ValueError):
        if np.isfinite(values := np.asarray(guess, float)).all():
            return values
    raise InputError(
        f'exchange guesses "{name}" as {guess!r:.60}. Give a finite number, or an array of them.'
    )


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


class _Reduced:
    """Newton's method on the exchanged values. Each model is solved by its own method at every step."""

    def __init__(self, model: CoupledModel, design: Vector, start: Vector | None) -> None:
        self._model, self._design = model, design
        self._failures: list[SimulationError] = []  # of the latest solves, in a row
        cold = start is None
        self._state = np.r_[np.zeros(model._border), model._guess] if start is None else start
        self._state = self._base = self._solved_from(self._state, cold)
        self._slopes = np.zeros((model._border, len(model._guess)))
        self._rows = self._slopes.T

    def solve(self) -> Vector:
        exchanged = self._base[self._model._border :]
        if self._is_settled(exchanged, CORRECTION_TOLERANCE):
            return self._state
        exchanged, failure = self._iterated(exchanged, np.ones(len(exchanged)))
        if self._is_settled(exchanged, _SETTLED):
            return self._state
        if not failure:
            # Newton's test goes by the largest value, and a force in newtons hides a displacement in metres.
            exchanged, failure = self._iterated(exchanged, self._sizes(exchanged, self.residual(exchanged)))
        if failure and self._failures:
            raise self._failures[-1]  # a model's own reason says more than Newton's
        if failure:
            raise SimulationError(
                f"the coupled solve failed: {failure}. Give `exchange` a better guess, or check that this design "
                "has a solution and that no exchanged output is rounded or noisy."
            )
        return self.solved(exchanged)

    def _iterated(self, exchanged: Vector, units: Vector) -> tuple[Vector, str]:
        system = NonlinearSystem(
            lambda scaled: self.residual(units * scaled),
            lambda scaled: Dense(self._complement(units * scaled) * units),
        )
        (newton := ErrorOrientedNewton(system, exchanged / units, 40)).run()
        return units * newton.state, newton.failure

    def _is_settled(self, exchanged: Vector, share: float) -> bool:
        mismatch = self.residual(exchanged)
        return bool((np.abs(mismatch) / self._sizes(exchanged, mismatch) <= share).all())

    def _sizes(self, exchanged: Vector, mismatch: Vector) -> Vector:
        """Of each output as a whole, or of the terms that cancel in it, as in the lift of a symmetric flow."""
        terms = np.abs(self._rows) @ np.abs(self._state[: self._model._border])
        sizes = np.max([np.abs(exchanged), np.abs(np.nan_to_num(mismatch)), terms], axis=0)
        counts = [int(np.prod(shape)) for _, shape in self._model._shapes]
        return np.repeat(
            [each.max(initial=0) or 1 for each in np.split(sizes, np.cumsum(counts)[:-1])], counts
        )

    def solved(self, exchanged: Vector) -> Vector:
        """From the tangent at the last Newton iterate, so a step below a model's tolerance still moves its state."""
        if not np.array_equal(exchanged, self._state[self._model._border :]):
            own, before = np.split(self._base, [self._model._border])
            self._state = self._solved_from(np.r_[own + self._slopes @ (exchanged - before), exchanged])
        return self._state

    def residual(self, exchanged: Vector) -> Vector:
        try:
            state = self.solved(exchanged)
        except SimulationError as error:
            self._failures.append(error)
            if len(self._failures) == _FAILED_SOLVES:
                raise
            return np.full(len(exchanged), np.nan)  # Newton's method shortens its step
        self._failures = []
        outputs = _merged(*(outputs_of(*point) for point in self._model._points(state, self._design)))
        return np.asarray(self._model._mismatch(state, outputs))

    def _complement(self, exchanged: Vector) -> Matrix:
        self._base = self.solved(exchanged)
        factors = self._model.factorize(self._base, self._design)
        self._slopes, self._rows = factors.slopes, factors.rows
        return factors.complement.matrix

    def _solved_from(self, start: Vector, cold: bool = False) -> Vector:
        parts = self._model._parts(start, self._design)
        states = [solve_state(model, np.asarray(at), None if cold else part) for model, part, at in parts]
        for (model, _, _), state in zip(parts, states, strict=True):
            if len(state) != model.size:
                raise InputError(
                    f"{type(model).__name__} has size {model.size}, but a state of {len(state)}."
                )
        return np.concatenate([*states, start[self._model._border :]])
