"""The interface of a model whose state solves R(state, design) = 0."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from globalopt.plugin import InputError, Picture, SimulationError, Variable, Vector

from ..jax_setup import Array, Traceable, jax
from ..numerics.colouring import sparse_jacobian
from ..numerics.newton import ErrorOrientedNewton, NonlinearSystem
from ..numerics.recursive_projection import DefectCorrection
from ..numerics.sparse import Factorization, factorize


class StateModel(Traceable, ABC):
    """A residual and outputs, written once in JAX. Every derivative comes from these.

    In every method `state` and `design` are flat vectors, and `parameters` is what the method of that name returns.
    Keep arrays in attributes, as `Traceable` describes.

    Attributes
    ----------
    size : int
        The length of the state. It is needed unless `guess` is given.
    variables : sequence of Variable
        The entries of `design`. By default they are the problem's, in their order.
    approximate_residual : method like `residual`, optional
        Its Jacobian is factorized in place of the exact one.

    See Also
    --------
    StateSimulation : Solves a model for a study. It has an example.
    """

    size: int
    variables: Sequence[Variable] = ()
    approximate_residual: Callable[..., Array] | None = None

    def parameters(self, design: Array) -> Any:
        """Computes what depends on the design alone, such as the moved mesh.

        Parameters
        ----------
        design : array

        Returns
        -------
        object
            Arrays, alone or in tuples and dicts. By default the design.
        """
        return design

    @abstractmethod
    def residual(self, state: Array, parameters: Any) -> Array:
        """The equations, which are zero at the solution.

        Parameters
        ----------
        state, parameters

        Returns
        -------
        array
            As long as the state.
        """

    @abstractmethod
    def outputs(self, state: Array, parameters: Any) -> Mapping[str, Array]:
        """The responses.

        Parameters
        ----------
        state, parameters

        Returns
        -------
        mapping
            Numbers or arrays, by name.
        """

    def guess(self, parameters: Any) -> Array:
        """Where Newton's method starts.

        Parameters
        ----------
        parameters

        Returns
        -------
        array
            A state: by default `size` zeros.
        """
        if not hasattr(self, "size"):
            raise InputError(
                f"{type(self).__name__} needs `size`, the length of its state, or a `guess` method."
            )
        return np.zeros(self.size)

    def check(self, design: Vector) -> None:
        """Raises `SimulationError` for a design that must not be solved. It is not compiled.

        Parameters
        ----------
        design : ndarray
        """

    def solve(self, parameters: Any, start: Vector | None = None) -> Vector:
        """Solves the equations by damped Newton steps. A model may put its own method here.

        Parameters
        ----------
        parameters : Any
        start : ndarray, optional
            A nearby state to start from, in place of the guess.

        Returns
        -------
        ndarray
            The converged state. Anything else is a `SimulationError`.
        """
        state = np.asarray(self.guess(parameters) if start is None else start, float)
        shape = np.shape(residual_of(self, state, parameters))
        if shape != state.shape or state.ndim != 1 or not state.size:
            raise InputError(
                f"{type(self).__name__}: the state has shape {state.shape} and the residual {shape}. "
                "They must be flat vectors of one length."
            )
        if not (newton := ErrorOrientedNewton(system_of(self, parameters), state)).run():
            raise SimulationError(
                f"{newton.failure}. Give the model a better guess, or check that this design has a solution."
            )
        return newton.state

    def pictures(self, state: Vector, parameters: Any) -> Sequence[Picture]:
        """Draws a solution for the live page and the report. It is not compiled.

        Parameters
        ----------
        state, parameters

        Returns
        -------
        sequence of Curve or Field
        """
        return ()

    def jacobian(self, state: Array, parameters: Any) -> csc_array:
        """d(residual) / d(state). Its pattern is found by probing.

        Parameters
        ----------
        state, parameters

        Returns
        -------
        scipy.sparse.csc_array
        """
        return sparse_jacobian(self, "residual", state, parameters)

    def factorize(self, state: Array, parameters: Any) -> Factorization:
        """Solves systems with the exact Jacobian. A model may put its own ordering or iteration here.

        Parameters
        ----------
        state, parameters

        Returns
        -------
        Factorization
        """
        if self.approximate_residual is None:
            return factorize(self.jacobian(state, parameters))
        return DefectCorrection(
            products_of(self, state, parameters),
            factorize(sparse_jacobian(self, "approximate_residual", state, parameters)),
        )


def solve_state(model: StateModel, design: Vector, start: Vector | None = None) -> Vector:
    """Checks a design and solves it: how every simulation and one-shot method gets a state."""
    model.check(design)
    return model.solve(parameters_of(model, design), start)


def system_of(model: StateModel, parameters: Any) -> NonlinearSystem:
    return NonlinearSystem(
        lambda state: np.asarray(residual_of(model, state, parameters)),
        lambda state: model.factorize(state, parameters),
    )


def products_of(model: StateModel, state: Vector, parameters: Any) -> Callable[[Vector, bool], Vector]:
    """Multiplies a vector by the Jacobian, or if told so by its transpose, without forming it."""
    return lambda vector, transposed: np.asarray(_product(model, state, parameters, vector, transposed))


@jax.jit
def parameters_of(model: StateModel, design: Array) -> Any:
    return model.parameters(design)


@jax.jit
def residual_of(model: StateModel, state: Array, parameters: Any) -> Array:
    return model.residual(state, parameters)


@jax.jit
def outputs_of(model: StateModel, state: Array, parameters: Any) -> Mapping[str, Array]:
    return model.outputs(state, parameters)


@partial(jax.jit, static_argnums=4)
def _product(model: StateModel, state: Array, parameters: Any, vector: Array, transposed: bool) -> Array:
    def residual(state: Array) -> Array:
        return model.residual(state, parameters)

    return jax.vjp(residual, state)[1](vector)[0] if transposed else jax.jvp(residual, (state,), (vector,))[1]
