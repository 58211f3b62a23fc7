"""The keys of a `blade-stability` simulation."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from ..flow.flight import FlightSettings, Mach, is_file_name

_SHORTEST = 0.02  # of the clamp, in chords
_LONGEST = 0.9


class BladeSettings(FlightSettings):
    max_wall_nodes = 512  # the periodic flow's factors are four times the steady one's

    mach: Mach = 0.85
    mesh: str | int = "coarse"
    farfield: float = Field(100.0, ge=5, le=1000)
    scheme: Literal["jst", "roe"] = "jst"
    tolerance: float = Field(1e-10, ge=1e-12, le=1e-3)

    clamp: tuple[float, float] = (0.2, 0.4)
    solid_mesh: int = Field(48, ge=4, le=128)
    young_modulus: float = Field(217e9, gt=0)
    poisson: float = Field(0.25, gt=-1, le=0.49)
    density: float = Field(7800.0, gt=0)
    air_density: float = Field(1.225, gt=0)
    sound_speed: float = Field(340.3, gt=0)
    reduced_frequency: float | None = Field(None, gt=0, le=100)

    @field_validator("clamp")
    @classmethod
    def _part_of_the_chord(cls, clamp: tuple[float, float]) -> tuple[float, float]:
        first, last = clamp
        if not (first >= 0 and last <= 1 and _SHORTEST <= round(last - first, 9) <= _LONGEST):
            raise ValueError(
                f"give where it starts and ends, from 0 at the nose to 1 at the tail, and {_SHORTEST} to "
                f"{_LONGEST} apart"
            )
        return clamp

    @model_validator(mode="after")
    def _suits_a_blade(self) -> Self:
        if is_file_name(self.mesh):
            raise ValueError("takes no mesh file: give an airfoil, and a level or a number as mesh")
        if any(lift is not None for lift in self.lifts):
            raise ValueError("takes alpha, not cl. To hold the lift, give alpha_range and a constraint on cl")
        if self.reduced_frequency and (both := {"young_modulus", "sound_speed"} & self.model_fields_set):
            raise ValueError(
                f"takes either reduced_frequency or {max(both)}, not both: each sets the frequency"
            )
        return self
