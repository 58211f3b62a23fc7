"""The keys of a `rans-airfoil` simulation."""

from typing import Literal

from pydantic import Field

from ...geometry.airfoil import Airfoil
from ...mesh.boundary_layer import LEVELS, boundary_layer_mesh
from ...mesh.generate import GeneratedMesh
from ..flight import FlightSettings


class RansSettings(FlightSettings):
    mesh_levels = LEVELS
    max_wall_nodes = 448  # 110,000 nodes in all

    reynolds: float = Field(ge=100, le=1e9)
    turbulence: Literal["sa", "laminar"] = "sa"
    mesh: str | int = "fine"
    farfield: float = Field(100.0, ge=5, le=1000)
    scheme: Literal["jst", "roe"] = "jst"
    tolerance: float = Field(1e-10, ge=1e-12, le=1e-3)

    def generated_mesh(self, airfoil: Airfoil) -> GeneratedMesh:
        laminar = self.turbulence == "laminar"
        return boundary_layer_mesh(airfoil, self.reynolds, self.mesh, self.farfield, laminar)
