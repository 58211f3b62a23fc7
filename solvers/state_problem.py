"""What a simulation shows of its state model, and what it gets in return: Hessians and the one-shot methods.

Importing this does not load JAX.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from globalopt.arrays import Matrix, Vector
from globalopt.errors import InputError
from globalopt.routines import Leg, RoutineSimulation
from globalopt.simulation.base import Solution
from globalopt.strategy import Ending
from globalopt.variable import Design

from . import sparse

if TYPE_CHECKING:
    from .state import StateModel


@dataclass(frozen=True)
class StateProblem:
    """A `vector` is the model's design. Its first entries are the variables in `names`; any others are fixed."""

    model: "StateModel"
    names: Sequence[str]
    vector: Callable[[Design], Vector]
    check: Callable[[Vector], None]  # raises `SimulationError` for a vector that must not be solved
    solve: Callable[[Vector, Vector | None], Vector]  # a vector, from a given state or else from nothing
    solution: Callable[[Vector, Vector], Solution]  # of a vector and its converged state
    factorizations: Callable[[], int] = sparse.factorizations


class ModelSimulation(RoutineSimulation):
    """A simulation that solves one state model."""

    has_gradients = True

    @abstractmethod
    def _state_problem(self) -> StateProblem: ...

    def follow(self, leg: Leg, design: Design, state: Any) -> tuple[Solution | None, Ending]:
        from .one_shot.leg import follow

        return follow(self._state_problem(), leg, design, state)

    def hessian(self, design: Design, response: str, state: Any = None) -> Matrix:
        """The exact second derivatives of a response, by the variables in their order.

        `state` is that of the design's `Solution`, and saves solving it again.
        """
        identity = np.eye(len(self._state_problem().names))
        products = self.hessian_product(design, response, identity, state)
        return (products + products.T) / 2

    def hessian_product(
        self, design: Design, response: str, direction: ArrayLike, state: Any = None
    ) -> Matrix:
        """The Hessian times a direction, or times each row of a matrix, at the cost of two linear solves."""
        from .adjoint import Linearization

        problem, given = self._state_problem(), np.asarray(direction, float)
        vector, count = problem.vector(design), len(problem.names)
        if given.ndim not in (1, 2) or given.shape[-1] != count:
            raise InputError(
                f"direction needs an entry for each of {count} variables, not shape {given.shape}."
            )
        state = problem.solve(vector, None) if state is None else np.ravel(state)
        linear = Linearization(problem.model, state, vector, [response])
        if len(linear.selection.rows) != 1:
            raise InputError(f'"{response}" is an array. Name one element of it, such as "{response}[0]".')
        rows = np.pad(np.atleast_2d(given), ((0, 0), (0, len(vector) - count)))
        return linear.hessian_products(np.ones(1), rows)[:, :count].reshape(given.shape)


def difference_gradients(
    problem: StateProblem, vector: Vector, state: Vector, responses: Sequence[str], steps: Vector
) -> Matrix:
    """By one-sided differences of second order, with two warm solves for each signed step."""
    from .adjoint import Selection

    outputs: Mapping[str, Any] = problem.solution(vector, state).responses
    selection = Selection(outputs, responses)

    def values(moved: Vector) -> Vector:
        return selection.of(problem.solution(moved, problem.solve(moved, state)).responses)

    gradients = np.zeros((len(selection.rows), len(steps)))
    for column in np.flatnonzero(steps):
        step = steps[column] * (np.arange(len(vector)) == column)
        rise = 4 * values(vector + step) - values(vector + 2 * step) - 3 * selection.of(outputs)
        gradients[:, column] = rise / (2 * steps[column])
    return gradients
