"""A wing section on pitch and plunge springs, whose camber line may bend at the rear.

The chord is the unit of length, and loads are for a unit span. The rear is a uniform Euler-Bernoulli cantilever in
small deflections, solved by the Ritz method.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Legendre

from globalopt.plugin import Matrix, Variable, Vector

from ..geometry.airfoil import Airfoil
from ..geometry.shapes import Shape, Surface
from ..jax_setup import Array, jnp
from ..model.state import StateModel


class Cantilever(NamedTuple):
    """From x = `root` to 1. Its modes' curvatures are Legendre polynomials, so each is a spring of its own."""

    root: float
    terms: int

    def modes(self, x: Vector) -> Matrix:
        """Of shape (points, terms). Each has the stiffness EI / length^3."""
        modes, behind = np.zeros((len(x), self.terms)), x > self.root
        for order in range(self.terms):
            deflection = np.sqrt(2 * order + 1) * Legendre.basis(order, (0, 1)).integ(2, lbnd=0)
            modes[behind, order] = deflection((x[behind] - self.root) / (1 - self.root))
        return modes


class _BentSurface(NamedTuple):
    unloaded: Surface
    modes: Matrix  # (stations, 2, terms)

    def points(self, design: Any) -> Any:
        shapes = len(design) - self.modes.shape[2]
        return self.unloaded.points(design[:shapes]) + self.modes @ design[shapes:]


class BentShape:
    """Any shape family, with the cantilever's amplitudes as its last variables. Both sides rise alike."""

    def __init__(self, shape: Shape, airfoil: Airfoil, rear: Cantilever) -> None:
        self._shape, self._airfoil, self._rear = shape, airfoil, rear
        amplitudes = (Variable(f"bending_{order + 1}", -1, 1, start=0.0) for order in range(rear.terms))
        self.variables = (*shape.variables, *amplitudes)

    def surface(self, stations: Vector) -> Surface:
        rises = self._rear.modes(self._airfoil.at(stations)[:, 0])
        return _BentSurface(self._shape.surface(stations), np.stack([0 * rises, rises], axis=1))


class ElasticSection(StateModel):
    """The state is the pitch, nose up in radians, the plunge, and the cantilever's amplitudes.

    The design is the pitch stiffness, the bending stiffness EI if the rear bends, and then the loads: the force
    along and across the chord, the moment about the pivot, and the force on each mode.
    """

    def __init__(self, alpha: float, pressure: float, plunge_stiffness: float, rear: Cantilever) -> None:
        """`alpha` is the angle of attack with no load, in degrees. The loads are multiplied by `pressure`."""
        self.alpha, self.pressure = float(np.radians(alpha)), pressure
        self.plunge_stiffness, self.size = plunge_stiffness, 2 + rear.terms
        self.length, (self.tail,) = 1 - rear.root, rear.modes(np.ones(1))

    def residual(self, state: Array, parameters: Array) -> Array:
        stiffnesses, loads = parameters[: -self.size - 1], self.pressure * parameters[-self.size - 1 :]
        (along, across, moment), angle = loads[:3], self.alpha + state[0]
        lift = across * jnp.cos(angle) - along * jnp.sin(angle)
        springs = jnp.stack([stiffnesses[0] * state[0] - moment, self.plunge_stiffness * state[1] - lift])
        return jnp.append(springs, stiffnesses[-1] * state[2:] - self.length**3 * loads[3:])

    def outputs(self, state: Array, parameters: Array) -> dict[str, Array]:
        pitch, plunge, bending = jnp.degrees(state[0]), state[1], state[2:]
        outputs = {"pitch": pitch, "plunge": plunge, "alpha": jnp.degrees(self.alpha) + pitch}
        return outputs | (
            {"bending": bending, "tail_deflection": self.tail @ bending} if len(bending) else {}
        )
