"""State models whose residual is a sum of local terms, as finite elements give."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from globalopt.arrays import Integers

from .jax_setup import Array, Traceable, jax, jnp
from .state import StateModel


class Stencil(NamedTuple):
    """Where one kind of term reads the state and adds to the residual. A column is one cell or edge."""

    reads: Integers  # (inputs, items)
    writes: Integers  # (outputs, items)


class AssembledModel(StateModel):
    """The sparse Jacobian comes from automatic derivatives of the terms, so a model gives only those."""

    def __init__(self, size: int, stencils: Sequence[Stencil]) -> None:
        self.stencils = jax.device_put(tuple(stencils))
        self.size = size
        self._layout = _Layout(size, stencils)

    @abstractmethod
    def terms(self, values: Sequence[Array], parameters: Any) -> Sequence[Array]:
        """For each stencil, (inputs, items) values to (outputs, items). An item uses only its own column."""

    def residual(self, state: Array, parameters: Any) -> Array:
        terms = self.terms([state[stencil.reads] for stencil in self.stencils], parameters)
        total = jnp.zeros_like(state)
        for stencil, term in zip(self.stencils, terms, strict=True):
            total = total.at[stencil.writes].add(term)
        return total

    def jacobian(self, state: Array, parameters: Any) -> csc_array:
        return self._layout.matrix(_local_jacobians(self, state, parameters))


@jax.jit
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


class _Layout(Traceable):
    """The place in a compressed-column matrix of every local derivative.

    As a constant it would have every new model compiled again, however like the last.
    """

    def __init__(self, size: int, stencils: Sequence[Stencil]) -> None:
        keys = [(stencil.reads * size + stencil.writes[:, None]).ravel() for stencil in stencils]
        entries, places = np.unique(np.concatenate(keys), return_inverse=True)
        self._places = np.split(places, np.cumsum([len(block) for block in keys])[:-1])
        self._rows = (entries % size).astype(np.int32)
        self._starts = np.searchsorted(entries, size * np.arange(size + 1)).astype(np.int32)

    def matrix(self, blocks: Sequence[Array]) -> csc_array:
        values = np.zeros(len(self._rows))
        for places, block in zip(self._places, blocks, strict=True):
            np.add.at(values, places, np.asarray(block).ravel())
        size = len(self._starts) - 1
        matrix = csc_array((values, self._rows.copy(), self._starts.copy()), shape=(size, size))
        matrix.eliminate_zeros()  # a term that is switched off, as upwinding mostly is, then costs no fill
        return matrix
