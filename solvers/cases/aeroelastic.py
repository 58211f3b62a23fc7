"""An airfoil on pitch and plunge springs: the flow and the structure as one `CoupledModel`.

The chord is the unit of length, and loads are for a unit span. A rigid section that pitches meets the stream at another
angle, and one that plunges meets the same steady flow, so the mesh need not move with either.
"""

from typing import Any, Literal

import numpy as np
import pydantic

from globalopt.plugin import Curve, Picture, Settings, SimulationError, Variable, Vector

from ..flow.design import AirfoilDesign
from ..flow.euler.fluxes import UNKNOWNS
from ..flow.euler.model import euler_models
from ..flow.euler.settings import EulerSettings
from ..flow.model import QUARTER_CHORD, AirfoilModel
from ..flow.potential.model import PotentialFlow, PotentialParameters
from ..flow.potential.simulation import PotentialSettings
from ..geometry.naca import naca_parameters
from ..jax_setup import Array, jnp
from ..keywords import parse_keywords
from ..model.coupled import CoupledModel
from ..model.state import StateModel


class AeroelasticSettings(Settings):
    flow: Literal["potential", "euler"] = "potential"
    airfoil: str = "naca0012"
    mach: float = pydantic.Field(0.7, ge=0, lt=1)
    alpha: float = pydantic.Field(1.0, ge=-30, le=30)  # with no load, in degrees
    mesh: Literal["coarse", "medium", "fine"] | int = "coarse"
    shape_variables: int = 12
    dynamic_pressure: float = pydantic.Field(1.0, ge=0)
    pivot: float = pydantic.Field(0.4, ge=0, le=1)
    plunge_stiffness: float = pydantic.Field(10.0, gt=0)

    @pydantic.field_validator("airfoil")
    @classmethod
    def _named(cls, airfoil: str) -> str:
        """A state model's keys cannot name a file: a resumed study would miss a change in it."""
        if not naca_parameters(airfoil):
            raise ValueError('give a four-digit name such as "naca2412"')
        return airfoil


class Springs(StateModel):
    """The state is the pitch, nose up in radians, and the plunge. The design is the pitch stiffness, cl, cd and cm."""

    size = 2

    def __init__(self, settings: AeroelasticSettings) -> None:
        self.alpha, self.pivot = float(np.radians(settings.alpha)), settings.pivot
        self.pressure, self.plunge_stiffness = settings.dynamic_pressure, settings.plunge_stiffness

    def residual(self, state: Array, parameters: Array) -> Array:
        (pitch, plunge), (stiffness, cl, cd, cm) = state, parameters
        normal = cl * jnp.cos(self.alpha + pitch) + cd * jnp.sin(self.alpha + pitch)
        moment = cm + (self.pivot - QUARTER_CHORD[0]) * normal
        loads = self.pressure * jnp.stack([moment, cl])
        return jnp.stack([stiffness * pitch, self.plunge_stiffness * plunge]) - loads

    def outputs(self, state: Array, parameters: Array) -> dict[str, Array]:
        pitch, plunge = state
        return {"pitch": jnp.degrees(pitch), "plunge": plunge, "alpha": jnp.degrees(self.alpha + pitch)}


class PitchedFlow(PotentialFlow):
    """Its design ends with the angle of attack in degrees, as that of Euler flow does."""

    def parameters(self, design: Array) -> PotentialParameters:
        angle = jnp.radians(design[-1])
        return super().parameters(design[:-1])._replace(stream=jnp.stack([jnp.cos(angle), jnp.sin(angle)]))

    def outputs(self, state: Array, parameters: PotentialParameters) -> dict[str, Array]:
        outputs = super().outputs(state, parameters)
        return {name: value for name, value in outputs.items() if not name.endswith("mismatch")}


class AeroelasticAirfoil(CoupledModel):
    """The design is the shape, and then the pitch stiffness for a radian."""

    _untraced = ("settings",)

    def __init__(self, **keywords: Any) -> None:
        self.settings = settings = parse_keywords(AeroelasticSettings, keywords, "AeroelasticAirfoil")
        flow, exchange = _flow(settings), {"alpha": settings.alpha, "cl": 0.0, "cd": 0.0, "cm": 0.0}
        variables = [*flow.airfoil.variables, Variable("pitch_stiffness", 2.0, 20.0, start=4.0)]
        super().__init__(flow, Springs(settings), exchange, _designs, variables)

    def solve(self, parameters: Array, start: Vector | None = None) -> Vector:
        state = super().solve(parameters, start)
        if not self.stiffness_left(state, parameters) > 0:
            raise SimulationError(
                "the airfoil diverges: the flow's moment grows with pitch faster than the spring's. "
                "Raise pitch_stiffness, lower dynamic_pressure, or move the pivot forward."
            )
        return state

    def stiffness_left(self, state: Vector, design: Vector) -> float:
        """The share of the pitch stiffness that the flow leaves: 1 - q / q_D, where q_D is the divergence pressure."""
        return float(np.linalg.det(self.factorize(state, design).complement.matrix))

    def pictures(self, state: Vector, parameters: Array) -> list[Picture]:
        (flow, *solved), (_, (pitch, plunge), _) = self._points(state, parameters)
        shape, *others = flow.pictures(*solved)
        assert isinstance(shape, Curve)
        pivot, turn = self.settings.pivot, np.exp(-1j * (np.radians(self.settings.alpha) + pitch))
        loaded = pivot + 1j * plunge + turn * (np.asarray(shape.x) - pivot + 1j * np.asarray(shape.y))
        title = "Loaded airfoil in a level stream"
        return [
            Curve(title, loaded.real, loaded.imag, x_label="x / c", y_label="y / c", to_scale=True),
            *others,
        ]


def _designs(design: Array, exchanged: dict[str, Array]) -> tuple[Array, Array]:
    loads = [exchanged[name] for name in ("cl", "cd", "cm")]
    return jnp.append(design[:-1], exchanged["alpha"]), jnp.stack([design[-1], *loads])


def _flow(settings: AeroelasticSettings) -> AirfoilModel:
    keys = settings.model_dump(include={"airfoil", "mach", "alpha", "mesh", "shape_variables"})
    if settings.flow == "potential":
        design = AirfoilDesign(parse_keywords(PotentialSettings, keys, "AeroelasticAirfoil"))
        return PitchedFlow(design, settings.mach, settings.alpha)
    euler = parse_keywords(EulerSettings, keys, "AeroelasticAirfoil")
    (flow,) = euler_models(AirfoilDesign(euler), euler)
    flow.size = UNKNOWNS * len(flow.airfoil.mesh.points)
    return flow
