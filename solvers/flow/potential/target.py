"""The pressure that an inverse design should reach, on the wall edges of its own mesh."""

from contextlib import suppress
from copy import copy

import numpy as np

from globalopt.plugin import SimulationError, Vector

from ...geometry.airfoil import Airfoil, cosine_stations
from ...geometry.naca import naca_parameters
from ...geometry.pressure import Pressure
from ...jax_setup import jax
from ...mesh.triangulation import check_cells
from ...model.state import parameters_of, solve_state
from ..design import AirfoilDesign
from .model import PotentialFlow, middles


def model_with_target(
    design: AirfoilDesign, mach: float, alpha: float, target: AirfoilDesign | Pressure | None
) -> PotentialFlow:
    model = PotentialFlow(design, mach, alpha)
    if target is not None:
        x = middles(design.mesh.points[model.wall])[:, 0]
        try:
            wanted = target if isinstance(target, Pressure) else _solved(target, model, alpha, x)
        except SimulationError as error:
            raise SimulationError(f"the target airfoil cannot be solved: {error}") from None
        model.target_pressure = wanted.at(x)
        on_wall = model.target._replace(pressure=wanted.at(x), velocity=wanted.velocity_at(x, mach))
        model.target = jax.device_put(on_wall)
    return model


def _solved(target: AirfoilDesign, model: PotentialFlow, alpha: float, x: Vector) -> Pressure:
    shape = model.airfoil.settings.shape
    if shape == "naca" and (parameters := naca_parameters(target.airfoil.name)):
        # On this same mesh the target is matched exactly, with no error from another discretization.
        return Pressure(x, _pressure(model, np.array(parameters))[1])
    if shape in ("cst", "hicks-henne"):
        # These keep each node's x, so the target can have the very mesh that a design of its shape has.
        with suppress(SimulationError):  # a very different shape folds this mesh
            return Pressure(x, _pressure(_moved_to(target.airfoil, model), model.airfoil.vector({}))[1])
    return _pressure(PotentialFlow(target, model.mach, alpha), target.vector({}))


def _pressure(model: PotentialFlow, vector: Vector) -> Pressure:
    points, cp = model.wall_pressure(solve_state(model, vector), parameters_of(model, vector))
    return Pressure(points[:, 0], cp)


def _moved_to(airfoil: Airfoil, model: PotentialFlow) -> PotentialFlow:
    """The model with each wall node moved to the same side and chord fraction of another airfoil."""
    design, fine, moved = model.airfoil, cosine_stations(2000), copy(model)
    places = np.sign(design.wall_stations) * np.sqrt(design.airfoil.chord_fractions(design.wall_stations))
    wall = airfoil.at(np.interp(places, np.sign(fine) * np.sqrt(airfoil.chord_fractions(fine)), fine))
    moved.geometry = model.geometry._replace(wall_start=2 * model.geometry.wall_start - wall)
    check_cells(np.asarray(moved.geometry.points(design.vector({}))), design.mesh.triangles)
    return moved
