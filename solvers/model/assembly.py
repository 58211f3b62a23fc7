"""State models whose residual is a sum of local terms, as finite elements give."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from globalopt.plugin import Integers

from ..jax_setup import DERIVATIVE_OPTIONS, Array, jax, jnp
from ..numerics.assembler import Assembler, Scatter
from .state import StateModel


class Stencil(NamedTuple):
    """Where one kind of term reads the state and adds to the residual. A column is one cell or edge."""

    reads: Integers  # (inputs, items)
    writes: Integers  # (outputs, items)

    def scatter(self) -> Scatter:
        rows, columns = np.broadcast_arrays(self.writes[:, None], self.reads)
        return Scatter(rows.ravel(), columns.ravel(), np.arange(rows.size))


class AssembledModel(StateModel):
    """The sparse Jacobian comes from automatic derivatives of the terms, so a model gives only those."""

    _untraced: tuple[str, ...] = ("_assembler",)

    def __init__(self, size: int, stencils: Sequence[Stencil]) -> None:
        self.stencils = jax.device_put(tuple(stencils))
        self.size = size
        self._assembler = Assembler(size, [stencil.scatter() for stencil in stencils])

    @abstractmethod
    def terms(self, values: Sequence[Array], parameters: Any) -> Sequence[Array]:
        """For each stencil, (inputs, items) values to (outputs, items). An item uses only its own column."""

    def residual(self, state: Array, parameters: Any) -> Array:
        return self._summed(self.terms([state[stencil.reads] for stencil in self.stencils], parameters))

    def _summed(self, terms: Sequence[Array]) -> Array:
        total = jnp.zeros(self.size)
        for stencil, term in zip(self.stencils, terms, strict=True):
            total = total.at[stencil.writes].add(term)
        return total

    def jacobian(self, state: Array, parameters: Any) -> csc_array:
        return self._assembler.entries(_local_jacobians(self, state, parameters))


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _local_jacobians(model: AssembledModel, state: Array, parameters: Any) -> list[Array]:
    """For each stencil, the derivatives of its term: (outputs, inputs, items)."""
    values = [state[stencil.reads] for stencil in model.stencils]

    def derivatives(kind: int) -> Array:
        term, pull_back = jax.vjp(lambda values: model.terms(values, parameters)[kind], values)
        # Items are independent, so one pass gives an output's derivatives for all of them.
        return jax.vmap(lambda row: pull_back(jnp.broadcast_to(row[:, None], term.shape))[0][kind])(
            jnp.eye(len(term))
        )

    return [derivatives(kind) for kind in range(len(values))]
