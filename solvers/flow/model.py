"""What every model of the flow around an airfoil shares."""

from abc import abstractmethod
from typing import Any

import numpy as np

from globalopt.plugin import Curve, Field, Matrix, Picture, Vector

from ..jax_setup import jax
from ..mesh.deformation import Deformation
from ..mesh.triangulation import Mesh
from ..model.state import StateModel
from .design import AirfoilDesign

GAMMA = 1.4
QUARTER_CHORD = np.array([0.25, 0.0])
_NEAR_BODY = (-0.4, 1.4, -0.55, 0.75)


class AirfoilModel(StateModel):
    """One flight condition. The design starts with the shape variables, which its parameters keep as `shape`."""

    _untraced: tuple[str, ...] = ("airfoil", "target_pressure")
    target_pressure: Vector | None = None

    def __init__(self, airfoil: AirfoilDesign, mach: float) -> None:
        self.airfoil, self.mach, geometry = airfoil, float(mach), airfoil.geometry
        if isinstance(geometry.motion, Deformation):
            geometry = geometry._replace(motion=geometry.motion.linear)
        self.geometry = jax.device_put(geometry)

    @abstractmethod
    def wall_pressure(self, state: Vector, parameters: Any) -> tuple[Matrix, Vector]:
        """Points on the wall in Selig order, and the pressure coefficient at each."""

    @abstractmethod
    def mach_field(self, state: Vector, parameters: Any) -> Vector:
        """By node or by cell. In incompressible flow it holds the speed."""

    def check(self, design: Vector) -> None:
        self.airfoil.check(design[: len(self.airfoil.variables)])

    def moved_mesh(self, parameters: Any) -> Mesh:
        return self.airfoil.mesh._replace(points=self.airfoil.geometry.points(np.asarray(parameters.shape)))

    def pictures(self, state: Vector, parameters: Any, condition: str = "") -> list[Picture]:
        """`condition` ends the titles, where there are several."""
        mesh, (points, cp) = self.moved_mesh(parameters), self.wall_pressure(state, parameters)
        loop, mach, target = mesh.wall_loop(), self.mach_field(state, parameters), self.target_pressure
        x, y = mesh.points[[*loop, loop[0]]].T
        title, marked = ("Mach number", 1.0) if self.mach else ("Speed over the free stream's", None)
        return [
            Curve("Shape", x, y, x_label="x / c", y_label="y / c", to_scale=True),
            Curve(
                f"Pressure{condition}",
                points[:, 0],
                cp,
                x_label="x / c",
                y_label="Cp",
                y_down=True,
                target=target,
            ),
            Field(
                title + condition, mesh.points, mesh.all_triangles(), mach, window=_NEAR_BODY, marked=marked
            ),
        ]
