"""One airfoil in one flight condition: its flows, responses and gradients, by shape vector."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy

import numpy as np

from globalopt.arrays import Matrix, Vector
from globalopt.errors import SimulationError
from globalopt.pictures import Picture

from ..adjoint import adjoint_gradients
from ..airfoil_design import AirfoilDesign
from ..geometry.airfoil import Airfoil, cosine_stations
from ..geometry.naca import naca_parameters
from ..geometry.pressure import Pressure
from ..mesh.triangulation import check_cells
from ..pictures import flow_pictures
from ..state import outputs_of, parameters_of
from .model import PotentialFlow
from .solve import solve_flow


class Analysis:
    def __init__(
        self, design: AirfoilDesign, mach: float, alpha: float, target: AirfoilDesign | Pressure | None = None
    ) -> None:
        self.design, self.mach, self.alpha = design, mach, alpha
        self.model = PotentialFlow(design, mach, alpha)
        self._has_target = target is not None
        if target is not None:
            x = _middles(design.mesh.points[self.model.wall])[:, 0]
            try:
                wanted = self._wanted(target, x)
            except SimulationError as error:
                raise SimulationError(f"the target airfoil cannot be solved: {error}") from None
            self.model.target = self.model.target._replace(
                pressure=wanted.at(x), velocity=wanted.velocity_at(x, mach)
            )

    def solve(self, vector: Vector, near: Vector | None = None) -> Vector:
        self.design.check(vector)
        return solve_flow(self.model, parameters_of(self.model, vector), near)

    def outputs(self, state: Vector, vector: Vector) -> dict[str, float]:
        outputs = outputs_of(self.model, state, parameters_of(self.model, vector))
        return {name: float(value) for name, value in outputs.items()}

    def gradients(self, state: Vector, vector: Vector, responses: Sequence[str]) -> Matrix:
        return adjoint_gradients(self.model, state, vector, responses)

    def pressure(self, vector: Vector) -> tuple[Matrix, Vector]:
        """Solves a shape, and gives the middle of each wall edge and the pressure coefficient there."""
        parameters = parameters_of(self.model, vector)
        cp, _ = self.model.surface(self.solve(vector), parameters)
        return _middles(np.asarray(parameters.wall)), np.asarray(cp)

    def pictures(self, state: Vector, vector: Vector) -> list[Picture]:
        model, parameters = self.model, parameters_of(self.model, vector)
        speed, mach = model.field(state, parameters)
        return flow_pictures(
            self.design.mesh._replace(points=np.asarray(self.design.geometry.points(vector))),
            _middles(np.asarray(parameters.wall))[:, 0],
            np.asarray(model.surface(state, parameters)[0]),
            mach if self.mach else speed,
            target=np.asarray(model.target.pressure) if self._has_target else None,
            incompressible=not self.mach,
        )

    def _wanted(self, target: AirfoilDesign | Pressure, x: Vector) -> Pressure:
        if isinstance(target, Pressure):
            return target
        if self.design.settings.shape == "naca" and (parameters := naca_parameters(target.airfoil.name)):
            # On this same mesh the target is matched exactly, with no error from another discretization.
            return Pressure(x, self.pressure(np.array(parameters))[1])
        if self.design.settings.shape in ("cst", "hicks-henne"):
            # These keep each node's x, so the target can have the very mesh that a design of its shape has.
            with suppress(SimulationError):  # a very different shape folds this mesh
                return Pressure(x, self._pressure_of(target.airfoil))
        points, cp = Analysis(target, self.mach, self.alpha).pressure(target.vector({}))
        return Pressure(points[:, 0], cp)

    def _pressure_of(self, airfoil: Airfoil) -> Vector:
        """On this mesh, with each wall node moved to the same side and chord fraction of another airfoil."""
        design, fine = self.design, cosine_stations(2000)
        places = np.sign(design.wall_stations) * np.sqrt(design.airfoil.chord_fractions(design.wall_stations))
        wall = airfoil.at(np.interp(places, np.sign(fine) * np.sqrt(airfoil.chord_fractions(fine)), fine))
        model, start = copy(self.model), design.vector({})
        model.geometry = model.geometry._replace(wall_start=2 * model.geometry.wall_start - wall)
        check_cells(np.asarray(model.geometry.points(start)), design.mesh.triangles)
        parameters = parameters_of(model, start)
        return np.asarray(model.surface(solve_flow(model, parameters), parameters)[0])


def _middles(points: Matrix) -> Matrix:
    return (points[1:] + points[:-1]) / 2
