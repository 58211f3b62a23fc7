"""The interface of a model whose state solves R(state, design) = 0."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from .jax_setup import Array, Traceable, jax
from .sparse import Factorization, factorize


class StateModel(Traceable, ABC):
    """A residual and outputs, written once in JAX. Every derivative comes from these.

    `state` and `design` are flat vectors. Keep arrays in attributes, as `Traceable` describes.
    """

    def parameters(self, design: Array) -> Any:
        """What depends on the design alone, such as the moved mesh: arrays, alone or in tuples and dicts."""
        return design

    @abstractmethod
    def residual(self, state: Array, parameters: Any) -> Array:
        """As many equations as the state has entries."""

    @abstractmethod
    def outputs(self, state: Array, parameters: Any) -> Mapping[str, Array]:
        """The scalar responses, by name."""

    def jacobian(self, state: Array, parameters: Any) -> csc_array:
        """d(residual) / d(state). This one is dense work: a model on a mesh is an `AssembledModel`."""
        return csc_array(np.asarray(_dense_jacobian(self, state, parameters)))

    def factorize(self, state: Array, parameters: Any) -> Factorization:
        """Solves systems with the exact Jacobian. A model may put its own ordering or iteration here."""
        return factorize(self.jacobian(state, parameters))


@jax.jit
def parameters_of(model: StateModel, design: Array) -> Any:
    return model.parameters(design)


@jax.jit
def residual_of(model: StateModel, state: Array, parameters: Any) -> Array:
    return model.residual(state, parameters)


@jax.jit
def outputs_of(model: StateModel, state: Array, parameters: Any) -> Mapping[str, Array]:
    return model.outputs(state, parameters)


@jax.jit
def _dense_jacobian(model: StateModel, state: Array, parameters: Any) -> Array:
    return jax.jacfwd(model.residual)(state, parameters)
