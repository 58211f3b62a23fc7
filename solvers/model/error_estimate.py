"""The discretization error of a state model's outputs, by the adjoint-weighted residual.

The state is interpolated to the mesh with every edge split. There an output's adjoint times the residual gives the
change that a nonlinear solve would make (Becker and Rannacher, Acta Numerica 10, 2001).
"""

from collections.abc import Callable, Sequence

import numpy as np

from globalopt.plugin import Integers, Matrix, SimulationError, Vector

from ..mesh.interpolation import Halving, carried
from ..mesh.sizing import ORDER
from .adjoint import Linearization
from .state import StateModel, outputs_of, parameters_of, residual_of


class SplitResidual:
    """A solved state on the split mesh, whose model is `fine`. At its nodes `held` the state is held at zero."""

    def __init__(
        self,
        model: StateModel,
        state: Vector,
        design: Vector,
        fine: StateModel,
        halving: Halving,
        held: Integers,
    ) -> None:
        self._coarse, self._design, self._fine = (model, state), design, fine
        self._halving, self._held, self._parameters = halving, held, parameters_of(fine, design)
        # Beside a strong shock the higher order can overshoot to a state that has no meaning.
        for interpolation in (halving.quadratic, halving.linear):
            self._state = self._refined(state, interpolation)
            self._residual = np.asarray(residual_of(fine, self._state, self._parameters))
            if np.isfinite(self._residual).all():
                return
        raise SimulationError("the residual on the split mesh is not finite.")

    def error(self, response: str) -> float:
        """The response less that of an infinitely fine mesh. It costs one factorization on the split mesh."""
        model, state = self._coarse
        split = Linearization(self._fine, self._state, self._design, [response])

        def fine_value(change: Vector | float) -> float:
            return float(outputs_of(self._fine, self._state + change, self._parameters)[response])

        value = fine_value(0.0) - float(split.adjoint_state(np.ones(1)) @ self._residual)
        # Near its least, a sum of squares has no slope and so no adjoint: its error is all of second order.
        step = split.factors.solve(self._residual)
        value += (fine_value(step) + fine_value(-step)) / 2 - fine_value(0.0)
        coarse_value = float(outputs_of(model, state, parameters_of(model, self._design))[response])
        return (coarse_value - value) / (1 - 0.5**ORDER)

    def indicators(self, responses: Sequence[str]) -> Matrix:
        """(responses, nodes): the residual times the adjoint's interpolation error, which needs no solve here.

        Venditti and Darmofal, Journal of Computational Physics 176, 2002.
        """
        linear, halving = Linearization(*self._coarse, self._design, responses), self._halving
        nodes, columns = len(halving.fine.stations), []
        for adjoint in map(linear.adjoint_state, np.eye(len(responses))):
            weights = self._refined(adjoint, halving.quadratic) - self._refined(adjoint, halving.linear)
            terms = (weights * self._residual)[: len(weights) // nodes * nodes]
            columns.append(np.abs(terms.reshape(nodes, -1).sum(axis=1)))
        return halving.restricted(np.column_stack(columns)).T

    def _refined(self, vector: Vector, interpolation: Callable[[Matrix], Matrix]) -> Vector:
        def zeroed(values: Matrix) -> Matrix:
            return np.where(np.isin(np.arange(len(values)), self._held)[:, None], 0.0, values)

        return carried(vector, self._halving.size, lambda values: zeroed(interpolation(zeroed(values))))
