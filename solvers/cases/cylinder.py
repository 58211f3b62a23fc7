"""A cylinder from its pressure in compressible potential flow (Ghattas and Orozco, 5.2).

The state is the potential, with no circulation. The design is the wall's radius at even angles, from the back over the
top. Pressure says nothing of size, so the two radii on the axis stay at that of the answer.
"""

from typing import Any

import numpy as np
import pydantic

from globalopt.plugin import Curve, Field, Matrix, Picture, Settings, SimulationError, Variable, Vector

from ..flow.model import GAMMA
from ..jax_setup import Array, jnp
from ..keywords import parse_keywords
from ..mesh.motion import ModalMesh
from ..model.state import parameters_of
from .poisson import Poisson, PoissonParameters

RADIUS, FARFIELD = 0.5, 25.0


class CylinderSettings(Settings):
    mach: float = pydantic.Field(0.35, ge=0, le=0.39)  # above that, the flow round a circle turns supersonic
    radii: int = pydantic.Field(90, ge=6, le=400, multiple_of=2)


class Cylinder(Poisson):
    _untraced = ("variables",)

    def __init__(self, **keywords: Any) -> None:
        settings = parse_keywords(CylinderSettings, keywords, "Cylinder")
        self.mach, self.around = settings.mach, settings.radii + 2
        self.variables = [
            Variable(f"radius_{each + 1}", 0.35, 0.65, start=0.456) for each in range(settings.radii)
        ]
        mesh = _ring(self.around, layers=round(24 / 92 * self.around))  # the paper's 4,416 triangles
        outer = np.arange(len(mesh.origin))[-self.around :]
        super().__init__(mesh, outer, mesh.origin[outer, 0])
        # All that touch the wall. Those with an edge on it would alone be blind to a zigzag.
        self.wall_cells = np.flatnonzero((mesh.triangles < self.around).any(axis=1))
        circle = parameters_of(self, np.full(settings.radii, RADIUS))
        self.target = np.zeros(len(self.wall_cells))
        self.target = np.asarray(self.pressure(self.solve(circle), circle))[self.wall_cells]

    def flux(self, gradient: Array) -> Array:
        return self._temperature_ratio(gradient) ** (1 / (GAMMA - 1)) * gradient

    def guess(self, parameters: PoissonParameters) -> Array:
        x, y = np.asarray(parameters.points).T
        return x * (1 + RADIUS**2 / (x**2 + y**2))

    def solve(self, parameters: PoissonParameters, start: Vector | None = None) -> Vector:
        state = super().solve(parameters, start)
        if not (peak := self.mach_numbers(state, parameters).max()) < 1:
            raise SimulationError(f"the flow reaches Mach {peak:.2f}, and this model has no shocks.")
        return state

    def outputs(self, state: Array, parameters: PoissonParameters) -> dict[str, Array]:
        weight = np.pi * RADIUS / len(self.wall_cells)  # half the perimeter, shared evenly
        misfit = np.sqrt(weight) * (self.pressure(state, parameters)[self.wall_cells] - self.target)
        return {"pressure_mismatch": misfit @ misfit, "pressure_misfit": misfit}

    def pressure(self, state: Array, parameters: PoissonParameters) -> Array:
        """Its coefficient in each cell."""
        velocity = parameters.elements.gradient(state[self.mesh.triangles.T])
        root = jnp.sqrt(self._temperature_ratio(velocity))
        # (T^3.5 - 1) / (T - 1) as a polynomial in the root of T, which holds at Mach 0 too.
        return (1 - jnp.sum(velocity**2, axis=0)) * jnp.polyval(jnp.ones(7), root) / (1 + root) / 3.5

    def mach_numbers(self, state: Vector, parameters: PoissonParameters) -> Vector:
        velocity = np.sum(
            np.asarray(parameters.elements.slopes) * state[self.mesh.triangles.T][:, None], axis=0
        )
        return np.asarray(self.mach * np.hypot(*velocity) / np.sqrt(self._temperature_ratio(velocity)))

    def pictures(self, state: Vector, parameters: PoissonParameters) -> list[Picture]:
        points, pressure = np.asarray(parameters.points), np.asarray(self.pressure(state, parameters))
        x, y = points[np.r_[: self.around, 0]].T
        angles = 360 * (np.arange(self.around) + 0.5) / self.around
        on_wall, wanted = pressure[: self.around], self.target[: self.around]
        return [
            Curve("Shape", x, y, x_label="x", y_label="y", to_scale=True),
            Curve("Pressure", angles, on_wall, x_label="degrees", y_label="Cp", y_down=True, target=wanted),
            Curve("Error of the pressure", angles, on_wall - wanted, x_label="degrees", y_label="Cp"),
            Field("Cp", points, self.mesh.triangles, pressure, window=(-1.4, 1.4, -1.1, 1.1)),
        ]

    def _temperature_ratio(self, velocity: Array) -> Array:
        return 1 + (GAMMA - 1) / 2 * self.mach**2 * (1 - velocity[0] ** 2 - velocity[1] ** 2)


def _ring(around: int, layers: int) -> ModalMesh:
    """The first `around` nodes are the wall, and the first `around` triangles have an edge on it."""
    angles, levels = 2 * np.pi * np.arange(around) / around, np.linspace(0, 1, layers + 1)
    radii = RADIUS * (FARFIELD / RADIUS) ** (levels * (0.4 + 0.6 * levels))  # square cells at the wall
    rays: Matrix = np.column_stack([np.cos(angles), np.sin(angles)])
    moves = np.kron((1 - levels)[:, None, None], rays[:, :, None] * np.eye(around)[:, None])
    modes = np.delete(moves, [0, around // 2], axis=2)
    inner = np.arange(layers * around).reshape(layers, around)
    ahead = np.roll(inner, -1, axis=1)
    # The diagonals of the lower half mirror those of the upper.
    upper = np.arange(around) < around // 2
    halves = [
        (inner, np.where(upper, inner, ahead) + around, ahead),
        (np.where(upper, ahead, inner), inner + around, ahead + around),
    ]
    triangles = np.vstack([np.stack(half, axis=-1).reshape(-1, 3) for half in halves])
    return ModalMesh(np.kron(radii[:, None], rays) - RADIUS * modes.sum(axis=2), modes, triangles)
