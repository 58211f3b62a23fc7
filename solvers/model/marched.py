"""A state model that is a fixed number of explicit time steps.

Its equation is state = march(design), whose Jacobian is the identity. So the adjoint of any state model becomes
the reverse sweep through the steps (Herskovits, Laporte, Le Tallec and Santos, 6.2).
"""

from abc import abstractmethod
from numbers import Integral
from typing import Any, Literal

import numpy as np
from scipy.sparse import csc_array, eye_array

from globalopt.plugin import InputError, Matrix, SimulationError, Vector

from ..jax_setup import Array, jax, jnp
from ..numerics.marching import march
from ..numerics.sparse import Factorization
from .state import StateModel


class MarchedModel(StateModel):
    """The state after `time_steps` explicit steps from `guess`, whether or not it is steady by then.

    A subclass gives `advance` and `outputs`. Its `guess` is compiled, and may depend on the design.

    Attributes
    ----------
    time_steps : int
        A gradient's memory grows as its square root.
    """

    time_steps: int

    @abstractmethod
    def advance(self, state: Array, number: Array, parameters: Any) -> Array:
        """Takes one time step.

        Parameters
        ----------
        state : array
        number : array
            Of the step, from 0.
        parameters : Any

        Returns
        -------
        array
            The next state.
        """

    def residual(self, state: Array, parameters: Any) -> Array:
        return state - self._last_state(parameters)

    def solve(self, parameters: Any, start: Vector | None = None) -> Vector:
        # `start` is not used: the result would depend on it, and so on the designs that came before.
        state = np.asarray(_last_state(self, parameters))
        if not np.isfinite(state).all():
            raise SimulationError(f"the explicit scheme diverged within {self.time_steps:,} steps.")
        return state

    def jacobian(self, state: Array, parameters: Any) -> csc_array:
        return csc_array(eye_array(len(state)))

    def factorize(self, state: Array, parameters: Any) -> Factorization:
        return _Identity()

    def _last_state(self, parameters: Any) -> Array:
        steps = getattr(self, "time_steps", None)
        if not isinstance(steps, Integral) or steps < 1:
            raise InputError(f"{type(self).__name__} needs `time_steps`, a whole number above zero.")

        def advance(state: Array, number: Array) -> Array:
            after = jnp.asarray(self.advance(state, number, parameters), float)
            if after.shape != state.shape or state.ndim != 1:
                raise InputError(
                    f"{type(self).__name__}: the state has shape {state.shape}, and {after.shape} after a step. "
                    "They must be flat vectors of one length."
                )
            return after

        return march(advance, jnp.asarray(self.guess(parameters), float), int(steps))


class _Identity:
    def solve(self, rhs: Matrix, trans: Literal["N", "T"] = "N") -> Matrix:
        return np.array(rhs)


@jax.jit
def _last_state(model: MarchedModel, parameters: Any) -> Array:
    return model._last_state(parameters)
