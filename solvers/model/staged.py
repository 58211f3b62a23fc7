"""A state model made of others that are solved in turn, since each needs only the states before its own.

The Jacobian is block triangular. So a solve goes forward through the stages, and an adjoint backward.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from globalopt.plugin import Matrix, Vector

from ..jax_setup import DERIVATIVE_OPTIONS, Array, jax, jnp
from .state import StateModel


class StagedModel(StateModel):
    """The state holds those of `stages` in a row. Each needs a `size`. A subclass gives `given` and `outputs`."""

    def __init__(self, stages: Sequence[StateModel]) -> None:
        self.stages, self.size = tuple(stages), sum(each.size for each in stages)

    @abstractmethod
    def given(self, number: int, before: Sequence[Array], parameters: Any) -> Any:
        """The parameters of a stage, from the states of those before it."""

    def split(self, state: Array) -> list[Array]:
        ends = np.cumsum([0, *(each.size for each in self.stages)])
        return [state[start:end] for start, end in pairwise(ends)]

    def stage_at(self, number: int, state: Array, parameters: Any) -> tuple[Array, Any]:
        """The state and the parameters of a stage."""
        states = self.split(state)
        return states[number], _given(self, number, states[:number], parameters)

    def residual(self, state: Array, parameters: Any) -> Array:
        return jnp.concatenate(
            [
                stage.residual(*self.stage_at(number, state, parameters))
                for number, stage in enumerate(self.stages)
            ]
        )

    def solve(self, parameters: Any, start: Vector | None = None) -> Vector:
        states: list[Vector] = []
        for number, stage in enumerate(self.stages):
            guess = None if start is None else self.split(start)[number]
            states.append(stage.solve(_given(self, number, states, parameters), guess))
        return np.concatenate(states)

    def factorize(self, state: Array, parameters: Any) -> "_Substitution":
        return _Substitution(self, np.asarray(state), parameters)


class _Substitution:
    """A stage is factorized when a right side first reaches it: an output of an early stage needs no later one."""

    def __init__(self, model: StagedModel, state: Vector, parameters: Any) -> None:
        self._model, self._states, self._parameters = model, model.split(state), parameters
        self._factors = cache(
            lambda number: model.stages[number].factorize(*model.stage_at(number, state, parameters))
        )

    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        if rhs.ndim == 2:
            return np.column_stack([self.solve(column, trans) for column in rhs.T])
        model, solution = self._model, np.array(rhs, float)
        parts, backward = model.split(solution), trans == "T"
        for number in range(len(parts))[:: -1 if backward else 1]:
            point = model, number, self._states, self._parameters
            if not backward and any(each.any() for each in parts[:number]):
                parts[number] -= np.asarray(_pushed(*point, parts[:number]))
            if parts[number].any():
                parts[number][:] = self._factors(number).solve(parts[number], trans)
                if backward and number:
                    for earlier, pull in zip(parts, _pulled(*point, parts[number]), strict=False):
                        earlier -= np.asarray(pull)
        return solution


@partial(jax.jit, static_argnums=1)
def _given(model: StagedModel, number: int, before: Sequence[Array], parameters: Any) -> Any:
    return model.given(number, before, parameters)


def _stage_residual(model: StagedModel, number: int, state: Array, parameters: Any, before: Any) -> Array:
    return model.stages[number].residual(state, model.given(number, before, parameters))


@partial(jax.jit, static_argnums=1, compiler_options=DERIVATIVE_OPTIONS)
def _pushed(model: StagedModel, number: int, states: list[Array], parameters: Any, changes: Any) -> Array:
    """d(a stage's residual) / d(the states before it), times their changes. `_pulled` is the transpose."""
    residual = partial(_stage_residual, model, number, states[number], parameters)
    return jax.jvp(residual, (states[:number],), (changes,))[1]


@partial(jax.jit, static_argnums=1, compiler_options=DERIVATIVE_OPTIONS)
def _pulled(model: StagedModel, number: int, states: list[Array], parameters: Any, weights: Array) -> Any:
    residual = partial(_stage_residual, model, number, states[number], parameters)
    return jax.vjp(residual, states[:number])[1](weights)[0]
