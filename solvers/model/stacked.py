"""Independent state models of one design, as a single model: a multipoint problem."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import block_diag, csc_array

from globalopt.plugin import Integers, Vector

from ..jax_setup import Array, jnp
from ..numerics.sparse import BlockDiagonal
from .state import StateModel


class StackedModel(StateModel):
    """The state is the models' states, of these `sizes`, end to end. Each reads its `columns` of the design.

    Each output is a sum in `sums`: an output of the models, and its weight in each.
    """

    def __init__(
        self,
        models: Sequence[StateModel],
        sizes: Sequence[int],
        columns: Sequence[Integers],
        sums: Mapping[str, tuple[str, Vector]],
    ) -> None:
        self.models, self.columns, self.size = tuple(models), tuple(columns), sum(sizes)
        self._ends = tuple(np.cumsum(sizes).tolist())
        self._sums = tuple((name, output, tuple(weights)) for name, (output, weights) in sums.items())

    def states(self, state: Array) -> list[Array]:
        return [state[start:end] for start, end in zip((0, *self._ends), self._ends, strict=False)]

    def parameters(self, design: Array) -> list[Any]:
        return [model.parameters(design[own]) for model, own in zip(self.models, self.columns, strict=True)]

    def residual(self, state: Array, parameters: list[Any]) -> Array:
        return jnp.concatenate([model.residual(*point) for model, *point in self._points(state, parameters)])

    def outputs(self, state: Array, parameters: list[Any]) -> dict[str, Array]:
        own = [model.outputs(*point) for model, *point in self._points(state, parameters)]
        return {
            name: sum(weight * each[output] for weight, each in zip(weights, own, strict=True) if weight)
            for name, output, weights in self._sums
        }

    def check(self, design: Vector) -> None:
        for model, own in zip(self.models, self.columns, strict=True):
            model.check(design[own])

    def solve(self, parameters: list[Any], start: Vector | None = None) -> Vector:
        starts = [None] * len(self.models) if start is None else self.states(start)
        points = zip(self.models, parameters, starts, strict=True)
        return np.concatenate([model.solve(*point) for model, *point in points])

    def jacobian(self, state: Array, parameters: list[Any]) -> csc_array:
        blocks = [model.jacobian(*point) for model, *point in self._points(state, parameters)]
        return csc_array(block_diag(blocks))

    def factorize(self, state: Array, parameters: list[Any]) -> BlockDiagonal:
        blocks = [model.factorize(*point) for model, *point in self._points(state, parameters)]
        return BlockDiagonal(blocks, self._ends)

    def _points(self, state: Array, parameters: list[Any]) -> list[tuple[StateModel, Array, Any]]:
        return list(zip(self.models, self.states(state), parameters, strict=True))
