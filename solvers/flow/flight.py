"""The keys that the airfoil solvers share: flight conditions and mesh files."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from globalopt.plugin import Section, Settings

from .design import AirfoilSettings, airfoil_source
from .identity import ADDED

MAX_ANGLE = 30

Mach = Annotated[float, Field(ge=0.05, le=3)]
Angle = Annotated[float, Field(ge=-MAX_ANGLE, le=MAX_ANGLE)]
Lift = Annotated[float, Field(ge=-10, le=10)]


class FlightCondition(Settings):
    """One flight condition. What it leaves out is as in the simulation's own keys."""

    mach: Mach | None = None
    alpha: Angle | None = None
    cl: Annotated[Lift | None, ADDED] = None
    weight: float = Field(default=1.0, ge=0)


class MultipointSettings(AirfoilSettings):
    """A solver narrows these keys to what it can solve."""

    mach: float
    alpha: Angle = 0.0
    conditions: tuple[Any, ...]

    @model_validator(mode="after")
    def _some_weight(self) -> Self:
        if not any(condition.weight for condition in self.conditions):
            raise ValueError("needs a condition whose weight is above zero")
        return self

    @property
    def flight_conditions(self) -> list[tuple[float, float]]:
        """The Mach number and the angle of each condition. One at a fixed lift does not use its angle."""
        return [
            (self.mach if each.mach is None else each.mach, self.alpha if each.alpha is None else each.alpha)
            for each in self.conditions
        ]


class FlightSettings(MultipointSettings):
    mach: Mach = 0.8
    cl: Annotated[Lift | None, ADDED] = None
    alpha_range: tuple[Angle, Angle] | None = None
    conditions: tuple[FlightCondition, ...] = Field((FlightCondition(),), min_length=1, max_length=100)

    @classmethod
    def keywords(cls, section: Section) -> dict[str, Any]:
        """What a study file's table gives, with its paths followed."""
        given = section.parse(cls).model_dump(exclude_unset=True)
        if is_file_name(given.get("mesh")):
            return given | {"mesh": section.path("mesh")}
        return given | {"airfoil": airfoil_source(section, "airfoil")}

    @field_validator("mesh", mode="before")
    @classmethod
    def _path_as_text(cls, mesh: Any) -> Any:
        return str(mesh) if isinstance(mesh, Path) else mesh

    @field_validator("mesh")
    @classmethod
    def known_mesh(cls, mesh: str | int) -> str | int:
        return mesh if is_file_name(mesh) else super().known_mesh(mesh)

    @model_validator(mode="before")
    @classmethod
    def _airfoil_from_mesh(cls, values: Any) -> Any:
        mesh = values.get("mesh")
        return {"airfoil": mesh, **values} if is_file_name(mesh) else values

    @model_validator(mode="after")
    def _shape_fits_mesh(self) -> Self:
        if self.shape == "naca" and is_file_name(self.mesh):
            raise ValueError('shape = "naca" needs a generated mesh. For a mesh file, use "cst"')
        return self

    @model_validator(mode="after")
    def _consistent_conditions(self) -> Self:
        if self.cl is not None and "alpha" in self.model_fields_set:
            raise ValueError("takes either alpha or cl, not both: at a fixed lift the angle is a result")
        for number, each in enumerate(self.conditions, 1):
            if each.cl is not None and each.alpha is not None:
                raise ValueError(f"takes either alpha or cl in condition {number}, not both")
        if self.alpha_range is not None:
            low, high = self.alpha_range
            angles = [
                alpha
                for (_, alpha), lift in zip(self.flight_conditions, self.lifts, strict=True)
                if lift is None
            ]
            if not angles:
                raise ValueError(
                    "takes either alpha_range or cl, not both: at a fixed lift the angle is a result"
                )
            if not all(low <= alpha <= high for alpha in angles):
                raise ValueError(f"alpha_range = [{low:g}, {high:g}] must run upwards and hold every alpha")
        return self

    @property
    def lifts(self) -> list[float | None]:
        """The lift that each condition holds, if any."""
        return [self.cl if each.cl is None and each.alpha is None else each.cl for each in self.conditions]


def is_file_name(mesh: Any) -> bool:
    return isinstance(mesh, str | Path) and bool(Path(mesh).suffix or Path(mesh).parent.name)
