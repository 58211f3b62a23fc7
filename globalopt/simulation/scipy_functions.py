"""Functions of an array, as SciPy takes them, as a simulation. Workers load it, so it does not import SciPy."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Matrix, Vector
from ..errors import SimulationError
from ..problem.variable import Design
from .base import Gradients, Simulation, Solution
from .function import code_digest


@dataclass(frozen=True)
class ConstraintFunction:
    name: str
    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...] = ()
    size: int | None = None  # known when its limits are arrays

    def values(self, x: Vector) -> Any:
        values = np.ravel(self.fun(x.copy(), *self.args))
        if self.size not in (None, values.size):
            raise SimulationError(
                f"Constraint {self.name} returned {values.size} values for {self.size} limits."
            )
        return values


class ArraySimulation(Simulation):
    """The objective and all constraints at one point make one simulation."""

    strict_identity = False

    def __init__(
        self,
        fun: Callable[..., Any],
        jac: Any,
        constraints: Sequence[ConstraintFunction],
        args: tuple[Any, ...],
    ) -> None:
        self._fun, self._jac, self._constraints, self._args = fun, jac, constraints, args
        self.has_gradients = jac is not None

    def evaluate(self, design: Design) -> Solution:
        x = as_array(design)
        value, gradients = self._fun(x.copy(), *self._args), None
        if self._jac is True:
            if not (isinstance(value, tuple | list) and len(value) == 2):
                raise SimulationError("With jac=True, fun must return (value, gradient).")
            value, gradient = value
            gradients = self._gradients(x, gradient)
        if np.size(value) != 1:
            raise SimulationError(f"fun must return one number, and returned {np.size(value)}.")
        responses = {each.name: each.values(x) for each in self._constraints}
        return Solution({"f": np.ravel(value)[0] if np.ndim(value) else value, **responses}, gradients)

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        x = as_array(design)
        return self._gradients(x, self._jac(x.copy(), *self._args))

    def identity(self) -> Mapping[str, Any]:
        return {"code": [code_digest(self._fun), *(code_digest(each.fun) for each in self._constraints)]}

    def _gradients(self, x: Vector, gradient: Any) -> Gradients:
        rows = {each.name: dense(each.jac(x.copy(), *each.args)) for each in self._constraints if each.jac}
        return {"f": np.ravel(gradient), **rows}


def as_array(design: Design) -> Vector:
    return np.array(list(design.values()), float)


def dense(matrix: Any) -> Matrix:
    return np.atleast_2d(np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float))
