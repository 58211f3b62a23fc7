"""The keys of an `euler-airfoil` simulation."""

from typing import Literal

from pydantic import Field

from ..flight import FlightSettings


class EulerSettings(FlightSettings):
    max_wall_nodes = 1400  # about as many nodes in all as a mesh file may have

    farfield: float = Field(100.0, ge=5, le=1000)
    scheme: Literal["jst", "roe"] = "jst"
    stepping: Literal["implicit", "explicit"] = "implicit"
    tolerance: float = Field(1e-10, ge=1e-12, le=1e-3)
    deformation: Literal["green", "averaging"] | None = None
