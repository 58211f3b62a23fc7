"""An airfoil on pitch and plunge springs, whose rear may bend: the flow and the structure as one `CoupledModel`.

A section that pitches meets the stream at another angle, and one that plunges meets the same steady flow. So the
mesh moves only with the shape and the bending.
"""

from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pydantic

from globalopt.plugin import Curve, Picture, SimulationError, Variable, Vector

from ..flow.design import AirfoilDesign, AirfoilSettings
from ..flow.euler.model import EulerFlow, euler_models
from ..flow.euler.settings import EulerSettings
from ..flow.flight import MAX_ANGLE, Angle
from ..flow.potential.model import PotentialFlow
from ..flow.potential.simulation import PotentialSettings
from ..jax_setup import Array, jnp
from ..keywords import parse_keywords
from ..model.coupled import CoupledModel
from ..structure.section import BentShape, Cantilever, ElasticSection
from ..structure.wall_loads import LoadedFlow


class AeroelasticSettings(AirfoilSettings):
    flow: Literal["potential", "euler"] = "potential"
    airfoil: str | Path = "naca0012"
    mach: float = pydantic.Field(0.7, ge=0, lt=1)
    alpha: Angle = 1.0  # with no load
    mesh: str | int = "coarse"
    dynamic_pressure: float = pydantic.Field(1.0, ge=0)
    pivot: float = pydantic.Field(0.4, ge=0, le=1)
    plunge_stiffness: float = pydantic.Field(10.0, gt=0)
    flexible_from: float = pydantic.Field(1.0, gt=0, le=1)
    bending_modes: int = pydantic.Field(4, ge=1, le=12)

    @pydantic.model_validator(mode="after")
    def _held_where_rigid(self) -> "AeroelasticSettings":
        if self.pivot > self.flexible_from:
            raise ValueError("needs the pivot in the rigid part: pivot must not be above flexible_from")
        return self


class AeroelasticAirfoil(CoupledModel):
    """The design is the unloaded shape, the pitch stiffness for a radian, and the rear's EI if it bends."""

    _untraced = ("settings", "rear", "airfoil")
    file_keys = ("airfoil",)

    def __init__(self, **keywords: Any) -> None:
        self.settings = settings = parse_keywords(AeroelasticSettings, keywords, "AeroelasticAirfoil")
        self.rear = rear = Cantilever(
            settings.flexible_from, settings.bending_modes * (settings.flexible_from < 1)
        )
        flow = _flow(settings, rear)
        self.airfoil, shapes = flow.flow.airfoil, len(flow.flow.airfoil.variables) - rear.terms
        variables = [*self.airfoil.variables[:shapes], Variable("pitch_stiffness", 2.0, 20.0, start=4.0)]
        exchange: dict[str, Any] = {"loads": np.zeros(3 + rear.terms), "alpha": settings.alpha}
        if rear.terms:
            variables.append(Variable("bending_stiffness", 0.01, 1.0, start=0.05, log=True))
            exchange["bending"] = np.zeros(rear.terms)
        section = ElasticSection(settings.alpha, settings.dynamic_pressure, settings.plunge_stiffness, rear)
        super().__init__(flow, section, exchange, _designs, variables)

    def solve(self, parameters: Array, start: Vector | None = None) -> Vector:
        state = super().solve(parameters, start)
        remedy = "Raise the stiffness, lower dynamic_pressure, or move the pivot forward."
        if not self.stiffness_left(state, parameters) > 0:
            raise SimulationError(
                f"the airfoil diverges: its loads grow with deflection faster than it resists. {remedy}"
            )
        if abs(alpha := state[self._border + 3 + self.rear.terms]) > MAX_ANGLE:
            raise SimulationError(
                f"the airfoil pitches to {alpha:.0f} degrees, and the limit is {MAX_ANGLE}. {remedy}"
            )
        return state

    def stiffness_left(self, state: Vector, design: Vector) -> float:
        """The share of the stiffness that the flow leaves: 1 - q / q_D, where q_D is the divergence pressure."""
        feedback = self.factorize(state, design).complement.matrix
        loads, motions = slice(3 + self.rear.terms), slice(3 + self.rear.terms, None)
        # From a deflection through its loads to the next. A determinant would miss two modes that diverge.
        gains = np.linalg.eigvals(feedback[motions, loads] @ feedback[loads, motions])
        return float(1 - gains.real[gains.imag == 0].max(initial=0))

    def pictures(self, state: Vector, parameters: Array) -> list[Picture]:
        (flow, *solved), (_, (pitch, plunge, *bending), _) = self._points(state, parameters)
        shape, *others = flow.pictures(*solved)
        assert isinstance(shape, Curve)
        pivot, turn = self.settings.pivot, np.exp(-1j * (np.radians(self.settings.alpha) + pitch))
        loaded = pivot + 1j * plunge + turn * (np.asarray(shape.x) - pivot + 1j * np.asarray(shape.y))
        curve = partial(Curve, x_label="x / c", y_label="y / c")
        if bending:
            x = np.linspace(self.rear.root, 1, 41)
            others.append(curve("Bending of the camber line", x, self.rear.modes(x) @ bending))
        return [curve("Loaded airfoil in a level stream", loaded.real, loaded.imag, to_scale=True), *others]

    def _write_design(self, design: Vector, folder: Path) -> list[Path]:
        """The shape with no load, which is the one to build."""
        named = {each.name: value for each, value in zip(self.variables, design.tolist(), strict=True)}
        return [self.airfoil.write(named, folder / "best.dat")]


def _designs(design: Array, exchanged: dict[str, Array]) -> tuple[Array, Array]:
    shape, stiffnesses = jnp.split(design, [len(design) - 1 - ("bending" in exchanged)])
    bent = jnp.append(shape, exchanged.get("bending", np.zeros(0)))
    return jnp.append(bent, exchanged["alpha"]), jnp.append(stiffnesses, exchanged["loads"])


def _flow(settings: AeroelasticSettings, rear: Cantilever) -> LoadedFlow:
    given = settings.model_fields_set & AirfoilSettings.model_fields.keys()
    keys = settings.model_dump(include={"airfoil", "mach", "alpha", "mesh", *given})
    kind = EulerSettings if settings.flow == "euler" else PotentialSettings
    design = AirfoilDesign(own := parse_keywords(kind, keys, "AeroelasticAirfoil"))
    design.shape = BentShape(design.shape, design.airfoil, rear)
    design.variables = design.shape.variables
    if isinstance(own, EulerSettings):
        flow: PotentialFlow | EulerFlow = euler_models(design, own)[0]
    else:
        flow = PotentialFlow(design, settings.mach, settings.alpha)
    return LoadedFlow(flow, settings.pivot, rear.modes(design.airfoil.at(design.wall_stations)[:, 0]))
