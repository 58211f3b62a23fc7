"""The full-potential equation div(density * velocity) = 0 with lift, on linear triangles.

Speeds and densities are in units of the free stream's. The state is the disturbance potential at each node,
followed by the circulation.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from globalopt.plugin import Matrix, SimulationError, Vector

from ...geometry.measures import smooth_maximum
from ...jax_setup import Array, jax, jnp
from ...mesh.elements import Elements, cell_neighbours
from ...mesh.motion import RadialMotion
from ...model.assembly import AssembledModel, Stencil
from ...model.state import outputs_of, system_of
from ...numerics.newton import NonmonotoneNewton, run_in_turn
from ..design import AirfoilDesign
from ..model import GAMMA, QUARTER_CHORD, AirfoilModel

TOLERANCE = 1e-12

# Behind a stronger shock the flow is far from isentropic, and a potential no longer describes it.
MAX_MACH = 1.4


class Upwinding(NamedTuple):
    """Artificial density: none below the Mach number `onset`, and growing with `strength` above it."""

    onset: float = 0.95
    strength: float = 1.5


# Newton's method moves a sharp shock by a cell at a time, but a dissipated one freely.
_CONTINUATION = (Upwinding(0.7, 8.0), Upwinding(0.8, 4.0), Upwinding(0.9, 2.5))


class WallTarget(NamedTuple):
    """The pressure coefficient and velocity wanted on each wall edge, and the edge's share of a mismatch."""

    pressure: Array
    velocity: Array
    weights: Array


class PotentialParameters(NamedTuple):
    """What the design decides."""

    elements: Elements
    wall: Array  # points in Selig order, with the trailing edge at both ends
    outer: Array
    stream: Array  # the direction of the free stream
    measures: dict[str, Array]
    shape: Array


class PotentialFlow(AirfoilModel, AssembledModel):
    misfits: tuple[str, ...] = ()  # the arrays among its outputs

    def __init__(self, design: AirfoilDesign, mach: float, alpha: float) -> None:
        """`alpha` is in degrees."""
        mesh = design.mesh
        if not isinstance(design.motion, RadialMotion):
            raise TypeError("the wake follows a radial line of a generated mesh")
        super().__init__(design, mach)
        self.alpha, self.upwinding = float(np.radians(alpha)), Upwinding()
        loop = mesh.wall_loop()
        self.wall, self.outer = np.r_[loop, loop[0]], mesh.farfield[:, 0]
        lengths = np.linalg.norm(np.diff(mesh.points[self.wall], axis=0), axis=1)
        self.target = WallTarget(np.zeros_like(lengths), np.zeros_like(lengths), lengths)
        self.triangles = jnp.asarray(mesh.triangles)
        # Each cell, then the neighbours across from its three corners.
        patch = np.vstack([np.arange(len(mesh.triangles)), cell_neighbours(mesh.triangles).T])
        self.neighbours = jnp.asarray(patch[1:])
        self.inner = jnp.asarray(~np.isin(mesh.triangles.T, self.outer), dtype=float)

        # The potential drops by the circulation on the way round. A cell just below the wake sees those of
        # its corners that lie on the wake a whole turn later.
        angles = 2 * np.pi * design.motion.feet / len(loop)
        self.outer_angles = angles[self.outer]
        corners = mesh.triangles[patch].transpose(0, 2, 1)
        self.past_wake = jnp.asarray(
            angles[corners].max(axis=1, keepdims=True) - angles[corners] > np.pi, dtype=float
        )

        circulation = len(mesh.points)
        cells = np.vstack([*corners, np.full(len(mesh.triangles), circulation)])
        outer = np.vstack([self.outer, np.full(len(self.outer), circulation)])
        tail = np.r_[loop[[0, 1, -1]], circulation][:, None]
        stencils = [Stencil(cells, mesh.triangles.T), Stencil(outer, outer[:1]), Stencil(tail, tail[-1:])]
        AssembledModel.__init__(self, circulation + 1, stencils)
        # A NumPy array is copied in at every compiled call.
        self.wall, self.outer, self.outer_angles = jax.device_put((self.wall, self.outer, self.outer_angles))

    def parameters(self, design: Array) -> PotentialParameters:
        points = self.geometry.points(design)
        elements = Elements.of(points, self.triangles)
        stream = jnp.stack([jnp.cos(self.alpha), jnp.sin(self.alpha)])
        return PotentialParameters(
            elements, points[self.wall], points[self.outer], stream, self.geometry.measures(design), design
        )

    def terms(self, values: Sequence[Array], parameters: PotentialParameters) -> list[Array]:
        cells, *boundary = values
        patch = [parameters.elements, *map(parameters.elements.take, self.neighbours)]
        velocities = [
            parameters.stream[:, None]
            + each.gradient(
                [cells[3 * index + corner] - cells[-1] * past_wake[corner] for corner in range(3)]
            )
            for index, (each, past_wake) in enumerate(zip(patch, self.past_wake, strict=True))
        ]
        balance = self._mass_balance(
            velocities[0], list(map(self._density_and_switch, velocities)), parameters
        )
        return [balance, *self._boundary_terms(boundary, parameters)]

    def residual(self, state: Array, parameters: PotentialParameters) -> Array:
        """The sum of `terms`, with each cell's density computed once and not again for its three neighbours."""
        velocity = self._velocity(state, parameters)
        own = self._density_and_switch(velocity)
        around = [(own[0][cells], own[1][cells]) for cells in self.neighbours]
        boundary = self._boundary_terms([state[each.reads] for each in self.stencils[1:]], parameters)
        return self._summed([self._mass_balance(velocity, [own, *around], parameters), *boundary])

    def outputs(self, state: Array, parameters: PotentialParameters) -> dict[str, Array]:
        pressure, mach = self.surface(state, parameters)
        wall, slip = parameters.wall, self._wall_velocity(state, parameters) - self.target.velocity
        edges, arms = jnp.diff(wall, axis=0), middles(wall) - QUARTER_CHORD
        force = pressure @ jnp.stack([-edges[:, 1], edges[:, 0]], axis=1)
        errors = {"pressure_misfit": pressure - self.target.pressure, "velocity_misfit": slip}
        return {
            "cl": 2 * state[-1],  # Kutta and Joukowski: more accurate than the sum of the pressures
            "cd": force @ parameters.stream,
            "cm": -pressure @ jnp.sum(arms * edges, axis=1),
            "peak_mach": smooth_maximum(mach, 0.004),
            "pressure_mismatch": self.target.weights @ errors["pressure_misfit"] ** 2 / 2,
            "velocity_mismatch": self.target.weights @ slip**2 / 2,
            **{name: jnp.sqrt(self.target.weights / 2) * errors[name] for name in self.misfits},
            **parameters.measures,
        }

    def solve(self, parameters: PotentialParameters, start: Vector | None = None) -> Vector:
        last = run_in_turn(self._attempts(parameters, start))[-1]
        if not last.converged:
            raise SimulationError(
                f"the potential flow did not converge: its residual stayed at {last.norms[-1]:.1e}. "
                "The shock is probably too strong; lower the Mach number or the angle, or use the Euler solver."
            )
        return self._checked(last.state, parameters)

    def wall_pressure(self, state: Vector, parameters: PotentialParameters) -> tuple[Matrix, Vector]:
        return middles(np.asarray(parameters.wall)), np.asarray(self.surface(state, parameters)[0])

    def mach_field(self, state: Vector, parameters: PotentialParameters) -> Vector:
        speed, mach = self.field(state, parameters)
        return np.asarray(mach if self.mach else speed)

    def _attempts(self, parameters: PotentialParameters, start: Vector | None) -> Iterator[NonmonotoneNewton]:
        """From `start`; by full steps from the free stream; and by continuation in the upwinding."""
        system, state, stage = system_of(self, parameters), np.zeros(self.size), copy(self)
        if start is not None:
            yield NonmonotoneNewton(system, start, TOLERANCE, limit=12)
        yield NonmonotoneNewton(system, state, TOLERANCE, limit=10, shortest_step=1)
        for stage.upwinding in _CONTINUATION:
            if (newton := NonmonotoneNewton(system_of(stage, parameters), state, 1e-4, limit=20)).run():
                state = self._checked(newton.state, parameters)
        yield NonmonotoneNewton(system, state, TOLERANCE, limit=40)

    def _checked(self, state: Vector, parameters: PotentialParameters) -> Vector:
        if not (peak := float(outputs_of(self, state, parameters)["peak_mach"])) <= MAX_MACH:
            raise SimulationError(
                f"the flow reaches Mach {peak:.2f} or more, and potential flow holds only up to {MAX_MACH}. "
                "Lower the Mach number or the angle, or use the Euler solver."
            )
        return state

    @jax.jit
    def surface(self, state: Array, parameters: PotentialParameters) -> tuple[Array, Array]:
        """The pressure coefficient and the Mach number on each wall edge, in Selig order."""
        speeds = self._wall_velocity(state, parameters)
        temperature = self._temperature_ratio(speeds**2)
        # (T^3.5 - 1) / (T - 1) as a polynomial in the root of T, which holds at Mach 0 too.
        root = jnp.sqrt(temperature)
        compression = sum(root**power for power in range(7)) / (1 + root) / 3.5
        return (1 - speeds**2) * compression, self.mach * jnp.abs(speeds) / root

    @jax.jit
    def field(self, state: Array, parameters: PotentialParameters) -> tuple[Array, Array]:
        """The speed and the Mach number in each cell."""
        speeds = jnp.linalg.norm(self._velocity(state, parameters), axis=0)
        return speeds, self.mach * speeds / jnp.sqrt(self._temperature_ratio(speeds**2))

    def _wall_velocity(self, state: Array, parameters: PotentialParameters) -> Array:
        edges = jnp.diff(parameters.wall, axis=0)
        rises = jnp.diff(state[self.wall]).at[-1].add(-state[-1]) + edges @ parameters.stream
        return rises / jnp.linalg.norm(edges, axis=1)

    def _temperature_ratio(self, speed_squared: Array) -> Array:
        """Over the free stream's. Only an iterate on its way, never an accepted solution, meets the floor."""
        return jnp.maximum(1 + (GAMMA - 1) / 2 * self.mach**2 * (1 - speed_squared), 0.3)

    def _velocity(self, state: Array, parameters: PotentialParameters) -> Array:
        values = state[self.triangles.T] - state[-1] * self.past_wake[0]
        return parameters.stream[:, None] + parameters.elements.gradient(values)

    def _mass_balance(
        self, velocity: Array, densities: Sequence[tuple[Array, Array]], parameters: PotentialParameters
    ) -> Array:
        """`densities` has the density and the switch of each cell, and then of its three neighbours."""
        cells = parameters.elements
        inflow = cells.along_slopes(velocity)
        (density, switch), *around = densities
        # Near and above the speed of sound, the density is drawn towards that of the cells upstream.
        weights = [jnp.maximum(flow, 0) ** 2 for flow in inflow]
        pull = sum(
            weight * (switch + their_switch) * (their_density - density)
            for weight, (their_density, their_switch) in zip(weights, around, strict=True)
        )
        return self.inner * cells.areas * (density + pull / (sum(weights) + 1e-30)) * inflow

    def _density_and_switch(self, velocity: Array) -> tuple[Array, Array]:
        speed_squared = velocity[0] ** 2 + velocity[1] ** 2
        temperature = self._temperature_ratio(speed_squared)
        onset, strength = self.upwinding
        excess = 1 - onset**2 / jnp.maximum(self.mach**2 * speed_squared / temperature, onset**2)
        return temperature**2 * jnp.sqrt(temperature), strength * excess**3 / (excess**2 + 0.05**2)

    def _boundary_terms(self, values: Sequence[Array], parameters: PotentialParameters) -> list[Array]:
        outer, tail = values
        return [outer[:1] - outer[1] * self._vortex(parameters), self._kutta(tail, parameters)]

    def _kutta(self, values: Array, parameters: PotentialParameters) -> Array:
        """The flow leaves both sides of the trailing edge at one speed."""
        edge, upper, lower, circulation = values
        above, below = parameters.wall[1] - parameters.wall[0], parameters.wall[-2] - parameters.wall[0]
        rise_above = upper - edge + above @ parameters.stream
        rise_below = lower - (edge - circulation) + below @ parameters.stream
        return (rise_above - rise_below * jnp.linalg.norm(above) / jnp.linalg.norm(below))[None]

    def _vortex(self, parameters: PotentialParameters) -> Array:
        """The potential of a compressible vortex of unit circulation."""
        x, y = (parameters.outer - QUARTER_CHORD).T
        cos, sin = parameters.stream
        angles = self.alpha + jnp.arctan2(jnp.sqrt(1 - self.mach**2) * (y * cos - x * sin), x * cos + y * sin)
        return -angles / (2 * np.pi) - jnp.round((self.outer_angles - angles) / (2 * np.pi))


def middles(points: Array) -> Array:
    return (points[1:] + points[:-1]) / 2
