"""A solved flow as it is shown: pictures, the field for ParaView, and the surface as a table."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from globalopt.arrays import Matrix, Vector
from globalopt.pictures import Picture

from ..geometry.pressure import write_pressure
from ..mesh.triangulation import Mesh
from ..pictures import flow_pictures
from .fluxes import GAMMA, local_mach, pressure_coefficient


class SolvedFlow(NamedTuple):
    mesh: Mesh  # moved to the design
    flow: Matrix
    mach: float
    outputs: dict[str, float]

    def pictures(self, condition: str = "") -> list[Picture]:
        points, cp = self._surface()
        return flow_pictures(self.mesh, points[:, 0], cp, local_mach(self.flow), condition=condition)

    def write_surface(self, path: Path) -> Path:
        return write_pressure(path, *self._surface())

    def write_vtk(self, path: Path) -> Path:
        """Density, velocity and pressure are over the free stream's."""
        import meshio

        flow, zeros = self.flow, np.zeros((len(self.flow), 1))
        values = {
            "density": flow[:, 0],
            "velocity": np.hstack([flow[:, 1:3], zeros]) / self.mach,
            "pressure": GAMMA * flow[:, 3],
            "cp": pressure_coefficient(flow, self.mach),
            "mach": local_mach(flow),
        }
        grid = meshio.Mesh(np.hstack([self.mesh.points, zeros]), {"triangle": self.mesh.triangles}, values)
        grid.write(path, file_format="vtk42")
        return path

    def _surface(self) -> tuple[Matrix, Vector]:
        """Points and pressure coefficients in Selig order, with the trailing edge at both ends."""
        loop = self.mesh.wall_loop()
        loop = np.r_[loop, loop[0]]
        return self.mesh.points[loop], pressure_coefficient(self.flow[loop], self.mach)
