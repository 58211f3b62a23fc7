"""What a simulation gets from having a `StateModel`: Hessians and the one-shot methods. It does not load JAX."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from globalopt.plugin import Design, Gradients, InputError, Matrix, Solution, Vector
from globalopt.plugin.methods import HESSIAN, Ending, InSolverSimulation, IterationBlock

if TYPE_CHECKING:
    from .state import StateModel


class ModelSimulation(InSolverSimulation):
    """Gives names to a model's design and outputs. The equations, and how to solve them, are the model's."""

    has_gradients = True
    _per_process: tuple[str, ...] = ("model",)  # cached attributes that are built again, and not pickled

    @property
    @abstractmethod
    def model(self) -> "StateModel": ...

    @abstractmethod
    def vector(self, design: Design) -> Vector:
        """Converts a design to the model's form.

        Parameters
        ----------
        design : mapping
            A variable that is not named is at its start.

        Returns
        -------
        ndarray
            The variables in their order, and then any fixed entries.
        """

    @abstractmethod
    def _solution(self, vector: Vector, state: Vector) -> Solution: ...

    def follow(self, block: IterationBlock, design: Design, state: Any) -> tuple[Solution | None, Ending]:
        from .one_shot.block import follow
        from .one_shot.system import Place, hessian_at

        names, state = [each.name for each in self.variables], None if state is None else self._flat(state)
        if block.method.name == HESSIAN:
            place = Place(self.model, names, block.scoring, block.point, self.vector(design))
            return None, Ending(block.point, memory=hessian_at(place, state, block.method.options["weights"]))
        solved, ending = follow(self.model, names, block, self.vector(design), state)
        return solved and self._solution(*solved), ending

    def hessian(self, design: Design, response: str, state: Any = None) -> Matrix:
        """The exact second derivatives of a response.

        Parameters
        ----------
        design : mapping
        response : str
            The name of a number, or of one element of an array.
        state : optional
            That of the design's `Solution`, which saves solving it again.

        Returns
        -------
        ndarray of shape (variables, variables)
        """
        identity = np.eye(len(self.variables))
        products = self.hessian_product(design, response, identity, state)
        return (products + products.T) / 2

    def hessian_product(
        self, design: Design, response: str, direction: ArrayLike, state: Any = None
    ) -> Matrix:
        """The Hessian times directions, at the cost of two linear solves each.

        Parameters
        ----------
        design, response, state
            As for `hessian`.
        direction : array_like of shape (variables,) or (directions, variables)

        Returns
        -------
        ndarray of the shape of `direction`
        """
        from .adjoint import Linearization
        from .state import solve_state

        model, given = self.model, np.asarray(direction, float)
        vector, count = self.vector(design), len(self.variables)
        if given.ndim not in (1, 2) or given.shape[-1] != count:
            raise InputError(
                f"direction needs an entry for each of {count} variables, not shape {given.shape}."
            )
        state = solve_state(model, vector) if state is None else self._flat(state)
        linear = Linearization(model, state, vector, [response])
        if len(linear.selection.rows) != 1:
            raise InputError(f'"{response}" is an array. Name one element of it, such as "{response}[0]".')
        rows = np.pad(np.atleast_2d(given), ((0, 0), (0, len(vector) - count)))
        return linear.hessian_products(np.ones(1), rows)[:, :count].reshape(given.shape)

    def _flat(self, state: Any) -> Vector:
        """The model's state, from a solution's."""
        return np.ravel(state)

    def _named(self, rows: Mapping[str, Matrix]) -> Gradients:
        """From each response's derivatives, with the variables along the last axis."""
        names = [each.name for each in self.variables]
        return {name: dict(zip(names, row.T.tolist(), strict=False)) for name, row in rows.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._per_process}
