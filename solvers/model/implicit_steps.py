"""A state model that is a chain of implicit steps, each a state model of its own.

The Jacobian is block bidiagonal. So a solve goes forward through the steps, and an adjoint backward.
"""

from abc import abstractmethod
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from globalopt.plugin import Matrix, Vector

from ..jax_setup import Array, jax, jnp
from .state import StateModel


class Step(NamedTuple):
    """The parameters of one step."""

    number: Array
    before: Array  # the state of the step before
    shared: Any  # what the design decides


class ImplicitSteps(StateModel):
    """The state holds those of `count` steps in a row. A subclass gives `initial` and `outputs`."""

    def __init__(self, step: StateModel, count: int) -> None:
        self.step, self.count, self.size = step, count, count * step.size

    @abstractmethod
    def initial(self, parameters: Any) -> Array:
        """The state before the first step."""

    def parameters(self, design: Array) -> Any:
        return self.step.parameters(design)

    def check(self, design: Vector) -> None:
        self.step.check(design)

    def residual(self, state: Array, parameters: Any) -> Array:
        states = state.reshape(self.count, -1)
        before = jnp.vstack([self.initial(parameters), states[:-1]])
        return jax.lax.map(
            lambda each: self.step.residual(each[0], Step(each[1], each[2], parameters)),
            (states, jnp.arange(self.count), before),
        ).ravel()

    def solve(self, parameters: Any, start: Vector | None = None) -> Vector:
        states = [np.asarray(self.initial(parameters))]
        for number in range(self.count):
            guess = states[-1] if start is None else start.reshape(self.count, -1)[number]
            states.append(self.step.solve(Step(number, states[-1], parameters), guess))
        return np.concatenate(states[1:])

    def factorize(self, state: Array, parameters: Any) -> "_Substitution":
        states = np.reshape(state, (self.count, -1))
        before = [np.asarray(self.initial(parameters)), *states[:-1]]
        return _Substitution(self.step, states, [Step(*each, parameters) for each in enumerate(before)])


class _Substitution:
    def __init__(self, model: StateModel, states: Matrix, steps: list[Step]) -> None:
        self._points = [(model, *each) for each in zip(states, steps, strict=True)]
        self._factors = [model.factorize(*each) for each in zip(states, steps, strict=True)]

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        if rhs.ndim == 2:
            return np.column_stack([self.solve(column, trans) for column in rhs.T])
        rows, backward = np.array(rhs).reshape(len(self._factors), -1), trans == "T"
        order = range(len(rows))[:: -1 if backward else 1]
        for number, last in zip(order, [None, *order], strict=False):
            if last is not None:
                rows[number] -= _coupling(*self._points[max(number, last)], rows[last], backward)
            rows[number] = self._factors[number].solve(rows[number], trans)
        return rows.ravel()


@partial(jax.jit, static_argnums=4)
def _coupling(model: StateModel, state: Array, step: Step, vector: Array, transposed: bool) -> Array:
    """A product with d(a step's residual) / d(the state before)."""

    def residual(before: Array) -> Array:
        return model.residual(state, step._replace(before=before))

    if transposed:
        return jax.vjp(residual, step.before)[1](vector)[0]
    return jax.jvp(residual, (step.before,), (vector,))[1]
