"""Small state models with known answers."""

import numpy as np

from globalopt import Variable
from globalopt.solvers import StateModel
from globalopt.solvers.jax_setup import jnp


class Rod(StateModel):
    """-u'' + u^3 = a + b x + c sin(pi x), with u = 0 at both ends. The target is met at a, b, c = 6, -4, 9."""

    variables = (
        Variable("a", -20, 20, start=1),
        Variable("b", -20, 20, start=1),
        Variable("c", -20, 20, start=1),
    )

    def __init__(self, size=120):
        self.size, self.x = size, np.linspace(0, 1, size + 2)[1:-1]
        self.target = np.zeros(size)
        self.target = self.solve(np.array([6.0, -4.0, 9.0]))

    def residual(self, state, design):
        source = design[0] + design[1] * self.x + design[2] * jnp.sin(np.pi * self.x)
        return -jnp.diff(jnp.pad(state, 1), 2) * (self.size + 1) ** 2 + state**3 - source

    def outputs(self, state, design):
        misfit = state - self.target
        return {
            "mismatch": jnp.mean(misfit**2),
            "misfit": misfit[:: self.size // 6],
            "heat": jnp.mean(state),
            "power": design @ design,
        }


class Convection(StateModel):
    """Central differences, approximated by upwind ones that also leave out a source which feeds the state."""

    size = 60
    variables = (Variable("inflow", 0, 2, start=1), Variable("growth", 0, 40, start=30))

    def residual(self, state, design):
        padded = jnp.pad(state, 1)
        return self._rest(padded, design) + (padded[2:] - padded[:-2]) * 61 / 2 - design[1] * state

    def approximate_residual(self, state, design):
        padded = jnp.pad(state, 1)
        return self._rest(padded, design) + jnp.diff(padded)[:-1] * 61

    def _rest(self, padded, design):
        return -0.2 * jnp.diff(padded, 2) * 61**2 + 0.01 * padded[1:-1] ** 3 - design[0]

    def outputs(self, state, design):
        return {"energy": jnp.mean(state**2), "outflow": state[-1]}


class Root(StateModel):
    """state^2 = design, whose Jacobian is singular at zero and which has no solution below."""

    def guess(self, design):
        return np.ones(1)

    def residual(self, state, design):
        return state**2 - design

    def outputs(self, state, design):
        return {"root": state[0]}
