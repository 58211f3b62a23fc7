"""An airfoil's settings, shape variables, mesh, measures and output file."""

import hashlib
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from globalopt.plugin import (
    Design,
    InputError,
    Matrix,
    Section,
    Settings,
    SimulationError,
    Vector,
    suggestion,
)

from ..geometry.airfoil import OUTLINE, OVERLAP, Airfoil
from ..geometry.closure import closed_points
from ..geometry.files import load_airfoil, write_selig
from ..geometry.measures import area, side_gaps, thickness
from ..geometry.naca import naca_parameters
from ..geometry.ordinates import MAX_NODES, NodeShape
from ..geometry.shapes import KnotShape, ModalShape, NacaShape, Shape, Surface
from ..mesh.generate import LEVELS, MAX_WALL_NODES, MIN_WALL_NODES, GeneratedMesh, generate_mesh
from ..mesh.motion import Motion
from ..mesh.triangulation import Mesh, check_cells
from .identity import ADDED, stored


class AirfoilSettings(Settings):
    mesh_levels: ClassVar[Mapping[str, int]] = LEVELS
    max_wall_nodes: ClassVar[int] = MAX_WALL_NODES

    airfoil: str | Path
    shape: Literal["cst", "hicks-henne", "spline", "nodes", "naca"] = "cst"
    shape_variables: int = Field(12, ge=2, le=400)
    shape_range: float = Field(0.5, gt=0, le=100)
    symmetric: bool = False
    knots: Annotated[list[float] | None, ADDED] = Field(None, min_length=1, max_length=400)
    smoothing: Annotated[float, ADDED] = Field(0.0, ge=0, le=1)
    mesh: str | int = "medium"
    farfield: float = Field(50.0, ge=5, le=1000)

    @field_validator("airfoil", mode="before")
    @classmethod
    def _name_or_file(cls, airfoil: Any) -> Any:
        if not isinstance(airfoil, str | Path) or not str(airfoil).strip():
            raise ValueError('give a name such as "naca2412", or a coordinate file')
        return airfoil

    @field_validator("knots")
    @classmethod
    def _knots_of_a_spline(cls, knots: list[float] | None, info: ValidationInfo) -> list[float] | None:
        if knots and (info.data.get("shape") != "spline" or info.data.get("symmetric")):
            raise ValueError('knots need shape = "spline", and cannot be symmetric')
        if knots and not (np.diff([0, *knots, 2]) > 0).all():
            raise ValueError("knots must rise from above 0 to below 2, with the nose at 1")
        return knots

    @field_validator("smoothing")
    @classmethod
    def _smoothing_of_nodes(cls, smoothing: float, info: ValidationInfo) -> float:
        if smoothing and info.data.get("shape") != "nodes":
            raise ValueError('smoothing needs shape = "nodes"')
        return smoothing

    @field_validator("mesh")
    @classmethod
    def known_mesh(cls, mesh: str | int) -> str | int:
        if isinstance(mesh, str) and mesh.isdecimal():
            mesh = int(mesh)
        if isinstance(mesh, str) and mesh not in cls.mesh_levels:
            raise ValueError(suggestion(mesh, cls.mesh_levels, "Give a number of wall nodes, or one of"))
        if isinstance(mesh, int) and not MIN_WALL_NODES <= mesh <= cls.max_wall_nodes:
            raise ValueError(
                f"the limits of a mesh are from {MIN_WALL_NODES} to {cls.max_wall_nodes} nodes on the wall"
            )
        return mesh

    def generated_mesh(self, airfoil: Airfoil) -> GeneratedMesh:
        return generate_mesh(airfoil, self.mesh, self.farfield)


def airfoil_source(section: Section, key: str) -> str | Path:
    """The NACA name under `key` as it stands, or else the file that it leads to."""
    text = section.values[key]
    return text if isinstance(text, str) and naca_parameters(text) else section.path(key)


def fingerprint(values: Matrix) -> str:
    """Names numbers read from a file, whatever the file is called and however it is laid out."""
    return hashlib.sha256((values.round(9) + 0.0).tobytes()).hexdigest()[:16]


class Geometry(NamedTuple):
    """The mesh and the measures as functions of the shape vector, for NumPy or inside compiled code."""

    outline: Surface
    wall: Surface
    wall_start: Matrix
    motion: Motion

    def points(self, vector: Any) -> Any:
        return self.motion.move(self.wall.points(vector) - self.wall_start)

    def measures(self, vector: Any) -> dict[str, Any]:
        outline = self.outline.points(vector)
        return {"area": area(outline), "thickness": thickness(outline)}


class AirfoilDesign:
    """An airfoil with shape variables, in a mesh that follows them.

    The mesh is generated, unless one is given with its `motion`. Then its wall is the airfoil.
    """

    def __init__(
        self, settings: AirfoilSettings, mesh: Mesh | None = None, motion: Motion | None = None
    ) -> None:
        self.settings, self._closed = settings, mesh is None
        self._anchor: Design = {}  # the design whose shape the mesh has
        if mesh is None:
            self.airfoil = load_airfoil(settings.airfoil)
            mesh, self.wall_stations, radial = settings.generated_mesh(self.airfoil)
            motion = motion or radial
        else:
            loop = mesh.wall_loop()
            self.airfoil = Airfoil.through(str(settings.mesh), mesh.points[np.r_[loop, loop[0]]])
            self.wall_stations = self.airfoil.stations[:-1]
        if motion is None:
            raise TypeError("a mesh that is given needs its motion")
        self.mesh, self.motion = mesh, motion
        self.shape = self._shape()
        self.variables = self.shape.variables

    def _shape(self) -> Shape:
        settings = self.settings
        if settings.knots:
            return KnotShape(self.airfoil, settings.knots, settings.shape_range)
        if settings.shape == "nodes":
            return self._nodes()
        if settings.shape != "naca":
            return ModalShape(
                self.airfoil,
                settings.shape,
                settings.shape_variables,
                settings.shape_range,
                settings.symmetric,
            )
        if parameters := naca_parameters(self.airfoil.name):
            return NacaShape(parameters)
        raise InputError(
            f'{self.airfoil.name}: shape = "naca" needs an airfoil given by name, such as "naca2412". '
            'For a file, use "cst", "hicks-henne", "spline" or "nodes".'
        )

    def _nodes(self) -> Shape:
        settings, count = self.settings, self.settings.shape_variables
        sides = 1 if settings.symmetric else 2
        # Between the mesh's nodes, a rough wall could gain area that the flow does not see.
        seen = MAX_NODES if settings.smoothing else len(self.wall_stations) // 2 - 1
        if count > (most := sides * min(seen, MAX_NODES)):
            remedy = " Use a finer mesh, or smoothing." if seen < MAX_NODES else ""
            raise InputError(
                f'shape_variables = {count}, but shape = "nodes" takes at most {most} here.{remedy}'
            )
        return NodeShape(self.airfoil, count, settings.shape_range, settings.symmetric, settings.smoothing)

    @cached_property
    def geometry(self) -> Geometry:
        wall = self.shape.surface(self.wall_stations)
        return Geometry(
            self.shape.surface(OUTLINE), wall, wall.points(self.vector(self._anchor)), self.motion
        )

    def remeshed(self, settings: AirfoilSettings) -> "AirfoilDesign":
        """The same airfoil and shape variables, in the mesh that `settings` generate."""
        return self.on_mesh(*settings.generated_mesh(self.airfoil), {})

    def on_mesh(self, mesh: Mesh, wall_stations: Vector, motion: Motion, anchor: Design) -> "AirfoilDesign":
        """The same airfoil and shape variables, in a mesh that has the shape of the design `anchor`."""
        other = copy(self)
        vars(other).pop("geometry", None)
        other.mesh, other.wall_stations, other.motion, other._anchor = mesh, wall_stations, motion, anchor
        return other

    def wall_at(self, stations: Vector, vector: Vector) -> Matrix:
        """Where the mesh's wall would have nodes at these stations. A generated one closes a blunt tail."""
        surface = self.shape.surface(stations)
        start = closed_points(self.airfoil, stations) if self._closed else self.airfoil.at(stations)
        return np.asarray(start + surface.points(vector) - surface.points(self.vector({})))

    def vector(self, design: Design) -> Vector:
        """The shape variables of a design, in order. One that it does not name is at its start."""
        return np.array(
            [design.get(variable.name, variable.start) for variable in self.variables], dtype=float
        )

    def check(self, vector: Vector) -> None:
        """Fails the evaluation of a shape that passes through itself or folds the mesh."""
        x, gaps = side_gaps(self.geometry.outline.points(vector))
        if not gaps.min() > -OVERLAP:
            raise SimulationError(f"the upper and lower surfaces cross near x = {x[gaps.argmin()]:.3f}.")
        moved = self.mesh._replace(points=np.asarray(self.geometry.points(vector)))
        check_cells(moved.points, moved.all_triangles())

    def write(self, design: Design, path: Path) -> Path:
        """Writes the shape as a Selig file."""
        title = f"Optimized from {Path(self.airfoil.name).name}"
        write_selig(path, title, self.geometry.outline.points(self.vector(design)))
        return path

    def identity(self) -> dict[str, Any]:
        """All the settings, a subclass's too, with the airfoil named by its points."""
        anchor = {"anchor": fingerprint(np.array([*self._anchor.values()]))} if self._anchor else {}
        return stored(self.settings) | {"airfoil": fingerprint(self.airfoil.points), **anchor}
