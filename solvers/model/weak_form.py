"""State models given by a weak form on each cell, with some unknowns held at given values."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from globalopt.plugin import Integers, Vector

from ..jax_setup import Array, jnp
from .assembly import AssembledModel, Stencil


class WeakForm(AssembledModel):
    """`fields` gives each group of unknowns' places in the state, (cells, nodes, components).

    The entries `held` equal `values`, in place of their own equations.
    """

    def __init__(self, fields: Sequence[Integers], held: Integers, values: Vector | float = 0.0) -> None:
        places = np.vstack([each.reshape(len(each), -1).T for each in fields])
        self.layout = tuple(each.shape[1:] for each in fields)
        self.free = np.isin(places, held, invert=True).astype(float)
        self.held_values = np.zeros(len(held)) + values
        super().__init__(int(places.max()) + 1, [Stencil(places, places), Stencil(held[None], held[None])])

    @abstractmethod
    def weak_form(self, fields: Sequence[Array], parameters: Any) -> Sequence[Array]:
        """Each cell's share of the equations, from its nodal values. Both have the shapes of `fields`."""

    def fields(self, state: Array) -> list[Array]:
        """The nodal values of each field."""
        return self._split(state[self.stencils[0].reads])

    def terms(self, values: Sequence[Array], parameters: Any) -> list[Array]:
        cells, held = values
        shares = self.weak_form(self._split(cells), parameters)
        return [
            self.free * jnp.vstack([each.reshape(len(each), -1).T for each in shares]),
            held - self.held_values,
        ]

    def _split(self, cells: Array) -> list[Array]:
        ends = np.cumsum([nodes * components for nodes, components in self.layout])
        parts = jnp.split(cells, ends[:-1])
        return [part.T.reshape(-1, *shape) for part, shape in zip(parts, self.layout, strict=True)]
