"""The keys of an `euler-airfoil` simulation."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from globalopt.plugin import Settings

from ..design import AirfoilSettings

MAX_WALL_NODES = 1400  # about as many nodes in all as a mesh file may have

Mach = Annotated[float, Field(ge=0.05, le=3)]
Angle = Annotated[float, Field(ge=-30, le=30)]


class FlightCondition(Settings):
    """One flight condition. What it leaves out is as in the simulation's own keys."""

    mach: Mach | None = None
    alpha: Angle | None = None
    weight: float = Field(default=1.0, ge=0)


class EulerSettings(AirfoilSettings):
    farfield: float = Field(100.0, ge=5, le=1000)
    mach: Mach = 0.8
    alpha: Angle = 0.0
    alpha_range: tuple[Angle, Angle] | None = None
    conditions: tuple[FlightCondition, ...] = Field((FlightCondition(),), min_length=1, max_length=100)
    scheme: Literal["jst", "roe"] = "jst"
    stepping: Literal["implicit", "explicit"] = "implicit"
    tolerance: float = Field(1e-10, ge=1e-12, le=1e-3)
    deformation: Literal["green", "averaging"] | None = None

    @field_validator("mesh", mode="before")
    @classmethod
    def _path_as_text(cls, mesh: Any) -> Any:
        return str(mesh) if isinstance(mesh, Path) else mesh

    @field_validator("mesh")
    @classmethod
    def known_mesh(cls, mesh: str | int) -> str | int:
        if is_file_name(mesh):
            return mesh
        mesh = AirfoilSettings.known_mesh(mesh)
        if isinstance(mesh, int) and mesh > MAX_WALL_NODES:
            raise ValueError(f"the Euler solver's limit is {MAX_WALL_NODES} nodes on the wall")
        return mesh

    @model_validator(mode="before")
    @classmethod
    def _airfoil_from_mesh(cls, values: Any) -> Any:
        mesh = values.get("mesh")
        return {"airfoil": mesh, **values} if is_file_name(mesh) else values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any(condition.weight for condition in self.conditions):
            raise ValueError("needs a condition whose weight is above zero")
        if self.alpha_range is not None:
            low, high = self.alpha_range
            if not all(low <= alpha <= high for _, alpha in self.flight_conditions):
                raise ValueError(f"alpha_range = [{low:g}, {high:g}] must run upwards and hold every alpha")
        if self.shape == "naca" and is_file_name(self.mesh):
            raise ValueError('shape = "naca" needs a generated mesh. For a mesh file, use "cst"')
        return self

    @property
    def flight_conditions(self) -> list[tuple[float, float]]:
        """The Mach number and the angle of each condition."""
        return [
            (self.mach if each.mach is None else each.mach, self.alpha if each.alpha is None else each.alpha)
            for each in self.conditions
        ]


def is_file_name(mesh: Any) -> bool:
    return isinstance(mesh, str | Path) and bool(Path(mesh).suffix or Path(mesh).parent.name)
