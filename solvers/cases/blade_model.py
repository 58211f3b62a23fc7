"""A blade's steady flow, first mode and periodic flow as one state model (Laporte and Le Tallec, 1.1 and 7.4)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from globalopt.plugin import Curve, Field, Matrix, Picture, SimulationError, Vector

from ..flow.euler.fluxes import UNKNOWNS
from ..flow.euler.harmonic import HarmonicFlow, Vibration
from ..flow.euler.model import EulerFlow, EulerParameters
from ..jax_setup import Array, jnp
from ..mesh.quadrature import Quadrature
from ..model.staged import StagedModel
from ..model.state import solve_state
from ..structure.solid_section import SolidSection
from ..structure.vibration import FirstMode
from .blade_settings import BladeSettings

STEADY, MODE, PERIODIC = range(3)
_DRAWN_DEFLECTION = 0.08  # chords


class BladeParameters(NamedTuple):
    flow: EulerParameters
    solid: Quadrature


class Blade(StagedModel):
    """The design is the flow's: the shape, and then the angle of attack."""

    def __init__(self, flow: EulerFlow, settings: BladeSettings, first: "Blade | None" = None) -> None:
        """A blade at another flight condition takes its material from the `first`."""
        airfoil = flow.airfoil
        self.flow, flow.size = flow, UNKNOWNS * len(airfoil.mesh.points)
        self.section = section = SolidSection.of(
            airfoil.airfoil, airfoil.shape, airfoil.wall_stations, settings.clamp, settings.solid_mesh
        )
        self.mode = FirstMode(section.cells, section.held, settings.poisson)
        self.periodic = HarmonicFlow(flow.flux_jacobian)
        self.density_ratio = settings.density / settings.air_density
        self.wave_speed: float = first.wave_speed if first else self._wave_speed(settings)
        super().__init__([flow, self.mode, self.periodic])

    def parameters(self, design: Array) -> BladeParameters:
        return BladeParameters(
            self.flow.parameters(design), self.mode.parameters(self.section.points(design[:-1]))
        )

    def check(self, design: Vector) -> None:
        self.flow.check(design)
        self.mode.cells.check(self.section.points(design[:-1]), "inside the blade, this shape")

    def given(self, number: int, before: Sequence[Array], parameters: BladeParameters) -> Any:
        if number != PERIODIC:
            return parameters[number]
        (steady, mode), move = before, self.flow.geometry.motion.move
        wall = self.section.to_wall @ self.mode.displacement(mode)
        displacement, frequency = move(wall) - move(jnp.zeros_like(wall)), self.wave_speed * mode[-1]
        return Vibration(steady.reshape(-1, UNKNOWNS), parameters.flow.case, displacement, frequency)

    def outputs(self, state: Array, parameters: BladeParameters) -> dict[str, Array]:
        periodic, vibration = self.stage_at(PERIODIC, state, parameters)
        power, frequency = (
            self.periodic.wall_power(periodic, vibration).sum(),
            vibration.frequency / self.flow.mach,
        )
        return {
            **self.flow.outputs(*self.stage_at(STEADY, state, parameters)),
            "power": power,
            # A mode of unit mass loses its damping ratio times the cube of its frequency.
            "damping": -power / (2 * self.density_ratio * frequency**3),
            "reduced_frequency": frequency / 2,
        }

    def wall_pressure(self, state: Vector, parameters: BladeParameters) -> tuple[Matrix, Vector]:
        return self.flow.wall_pressure(self.split(state)[STEADY], parameters.flow)

    def write_vtk(self, state: Vector, parameters: BladeParameters, path: Path) -> Path:
        return self.flow.write_vtk(self.split(state)[STEADY], parameters.flow, path)

    def pictures(self, state: Vector, parameters: BladeParameters, condition: str = "") -> list[Picture]:
        steady, mode, _ = self.split(state)
        displacement, mesh = self.mode.displacement(mode), self.flow.moved_mesh(parameters.flow)
        sizes = np.linalg.norm(displacement, axis=1)
        points = self.section.points(np.asarray(parameters.flow.shape))
        bent = points + _DRAWN_DEFLECTION * displacement / sizes.max()

        powers = np.asarray(self.periodic.wall_power(*self.stage_at(PERIODIC, state, parameters)))
        order = np.argsort(mesh.wall[:, 1])
        order = order[np.searchsorted(mesh.wall[order, 1], mesh.wall_loop())]
        ends = mesh.points[mesh.wall[order]]
        density = powers[order] / np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        title, x = f"Power to the blade{condition}", ends[:, :, 0].mean(axis=1)
        return [
            *self.flow.pictures(steady, parameters.flow, condition),
            Field(
                "First mode: displacement over its largest", bent, self.section.triangles, sizes / sizes.max()
            ),
            Curve(title, x, density, x_label="x / c", y_label="power for a unit of wall"),
        ]

    def _wave_speed(self, settings: BladeSettings) -> float:
        """√(modulus / density), over the air's speed of sound. It is all that the frequency takes of the material."""
        if settings.reduced_frequency is None:
            return float(np.sqrt(settings.young_modulus / settings.density) / settings.sound_speed)
        try:
            start = solve_state(self.mode, self.section.points(self.flow.airfoil.vector({})).ravel())
        except SimulationError as error:
            raise SimulationError(f"the start has no frequency to scale: {error}") from None
        return float(2 * settings.reduced_frequency * self.flow.mach / start[-1])
