"""The keys of an `euler-airfoil` simulation."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..design import AirfoilSettings
from ..flight import FlightSettings

MAX_WALL_NODES = 1400  # about as many nodes in all as a mesh file may have


class EulerSettings(FlightSettings):
    farfield: float = Field(100.0, ge=5, le=1000)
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
        if self.shape == "naca" and is_file_name(self.mesh):
            raise ValueError('shape = "naca" needs a generated mesh. For a mesh file, use "cst"')
        return self


def is_file_name(mesh: Any) -> bool:
    return isinstance(mesh, str | Path) and bool(Path(mesh).suffix or Path(mesh).parent.name)
