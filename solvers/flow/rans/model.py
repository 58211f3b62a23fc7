"""Viscous flow around a moving airfoil, as a state model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from globalopt.plugin import Curve, InputError, Matrix, Picture, SimulationError, Vector

from ...jax_setup import Array, jnp
from ...mesh.distance import wall_distance
from ...model.state import parameters_of
from ..design import AirfoilDesign
from ..euler.dual import Connections
from ..euler.model import EulerFlow, EulerParameters
from . import fluxes, spalart
from .equations import RansEquations
from .jacobian import RansJacobian
from .settings import RansSettings
from .stepping import RansStepper
from .transfer import interpolation

# A cold solve starts on generated meshes with these numbers of wall nodes, which all meshes share compiled code for.
_COARSER_MESHES = (40, 80, 160, 320)
_COARSER_SHARE = 0.6  # of the finer mesh's nodes, at most
_FEWEST_NODES = 2000  # on a mesh that gains from a coarser one


class WallFriction(NamedTuple):
    """At the middles of the wall's edges, in Selig order."""

    points: Matrix
    cf: Vector  # positive where the flow runs from the nose towards the tail
    y_plus: Vector  # of the first nodes off the wall
    separation: tuple[float | None, float | None]  # x on the upper and lower sides; None if attached


class Level:
    """What the flight conditions share on one mesh."""

    def __init__(self, airfoil: AirfoilDesign, settings: RansSettings) -> None:
        self.airfoil, self.settings = airfoil, settings
        equations = RansEquations(Connections.of(airfoil.mesh), settings.scheme, settings.turbulence == "sa")
        self.jacobian = RansJacobian(equations)

    @cached_property
    def coarser(self) -> tuple["Level", csr_array] | None:
        """The next mesh down with the same shape variables, and the interpolation from it."""
        mesh = self.airfoil.mesh
        for count in reversed(_COARSER_MESHES if len(mesh.points) > _FEWEST_NODES else ()):
            if count < len(mesh.wall):
                try:
                    design = self.airfoil.remeshed(self.settings.model_copy(update={"mesh": count}))
                except InputError:
                    continue
                if len(design.mesh.points) < _COARSER_SHARE * len(mesh.points):
                    return Level(design, self.settings), interpolation(design.mesh, mesh)
        return None


class RansModel(EulerFlow):
    """The Euler model's interface. Its outputs also have `cd_friction` and `cd_pressure`."""

    _untraced = ("level",)
    equations: RansEquations

    def __init__(self, level: Level, mach: float, reynolds: float, tolerance: float) -> None:
        super().__init__(level.airfoil, mach, level.jacobian, tolerance)
        self.level, self.reynolds = level, float(reynolds)

    def parameters(self, design: Array) -> EulerParameters:
        parameters = super().parameters(design)
        distance = wall_distance(parameters.case.metrics.points, self.equations.connections.wall)
        case = parameters.case._replace(viscosity=jnp.asarray(self.mach / self.reynolds), distance=distance)
        return parameters._replace(case=case)

    def solve(
        self, parameters: EulerParameters, start: Vector | None = None, explicit: bool = False
    ) -> Vector:
        flow, self.steps = RansStepper(self.level.jacobian, parameters.case).solve(
            self.linear,
            self.tolerance,
            None if start is None else self._flow(start),
            lambda: self._from_coarser(parameters),
        )
        return flow.ravel()

    def wall_friction(self, state: Vector, parameters: EulerParameters) -> WallFriction:
        mesh = self.moved_mesh(parameters)
        cf, y_plus = map(np.asarray, self.equations.wall_shear(self._flow(state), parameters.case))
        # An edge runs against the loop, so its second node comes first.
        loop, heads = mesh.wall_loop(), mesh.wall[:, 1]
        order = heads.argsort()[np.sort(heads).searchsorted(loop)]
        points, cf, nose = (
            mesh.points[mesh.wall[order]].mean(axis=1),
            cf[order],
            mesh.points[loop, 0].argmin(),
        )
        tangents = np.diff(mesh.points[mesh.wall[order]], axis=1)[:, 0]
        sides = np.abs(tangents[:, 0]) > 0.5 * np.abs(tangents[:, 1])
        sides |= points[:, 0] < points[:, 0].mean()  # all but the base of a blunt trailing edge
        pressure = self._flow(state)[mesh.wall[order], 3].mean(axis=1)
        # The flow divides at the stagnation point, which is not the nose at an angle of attack.
        divides = np.flatnonzero((cf[:-1] > 0) & (cf[1:] <= 0))
        start = divides[pressure[divides].argmax()] + 1 if len(divides) else nose
        upper, lower = np.flatnonzero(sides[:start])[::-1], start + np.flatnonzero(sides[start:])
        separation = _first_zero(points[upper, 0], cf[upper]), _first_zero(points[lower, 0], -cf[lower])
        return WallFriction(points, np.where(np.arange(len(cf)) < nose, cf, -cf), y_plus[order], separation)

    def pictures(self, state: Vector, parameters: EulerParameters, condition: str = "") -> list[Picture]:
        wall = self.wall_friction(state, parameters)
        x = wall.points[:, 0]
        return [
            *super().pictures(state, parameters, condition),
            Curve(f"Skin friction{condition}", x, wall.cf, x_label="x / c", y_label="Cf"),
            Curve(f"Height of the first cells{condition}", x, wall.y_plus, x_label="x / c", y_label="y+"),
        ]

    def _fields(self, flow: Matrix, parameters: EulerParameters) -> dict[str, Array]:
        fields, viscosity = super()._fields(flow, parameters), self.mach / self.reynolds
        if self.equations.turbulent:
            nu = fluxes.molecular_viscosity(flow.T, viscosity) / flow[:, 0]
            eddy = flow[:, 0] * spalart.eddy_viscosity(fluxes.EDDY_SCALE * flow[:, 4], nu)
            fields["eddy_viscosity"] = eddy / viscosity
        return fields

    def _from_coarser(self, parameters: EulerParameters) -> Matrix | None:
        if self.level.coarser is None:
            return None
        level, transfer = self.level.coarser
        model, design = (
            RansModel(level, self.mach, self.reynolds, 0),
            np.append(parameters.shape, parameters.alpha),
        )
        try:
            model.check(design)
        except SimulationError:
            return None
        coarse = parameters_of(model, design)
        flow = RansStepper(level.jacobian, coarse.case).solve_roughly(
            model.linear, model._from_coarser(coarse)
        )
        return None if flow is None else np.where(self.level.jacobian.fixed, 0.0, transfer @ flow)


def rans_models(airfoil: AirfoilDesign, settings: RansSettings) -> list[RansModel]:
    """One for each flight condition."""
    level = Level(airfoil, settings)
    return [
        RansModel(level, mach, settings.reynolds, settings.tolerance)
        for mach, _ in settings.flight_conditions
    ]


def _first_zero(x: Vector, cf: Vector) -> float | None:
    falls = np.flatnonzero((cf[:-1] > 0) & (cf[1:] <= 0))
    if not len(falls):
        return None
    at = falls[0]
    return float(x[at] + (x[at + 1] - x[at]) * cf[at] / (cf[at] - cf[at + 1]))
