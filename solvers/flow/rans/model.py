"""Viscous flow around a moving airfoil, as a state model."""

from functools import cached_property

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
from .friction import WallFriction, unresolved_base
from .jacobian import RansJacobian
from .settings import RansSettings
from .stepping import RansStepper
from .transfer import interpolation

# A cold solve starts on generated meshes with these numbers of wall nodes, which all meshes share compiled code for.
_COARSER_MESHES = (40, 80, 160, 320)
_COARSER_SHARE = 0.6  # of the finer mesh's nodes, at most
_FEWEST_NODES = 2000  # on a mesh that gains from a coarser one


class Level:
    """What the flight conditions share on one mesh."""

    def __init__(self, airfoil: AirfoilDesign, settings: RansSettings) -> None:
        self.airfoil, self.settings = airfoil, settings
        mesh, turbulent = airfoil.mesh, settings.turbulence == "sa"
        equations = RansEquations(
            Connections.of(mesh), settings.scheme, turbulent, base=unresolved_base(mesh)
        )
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
        flow = self._flow(state)
        shear, y_plus = map(np.asarray, self.equations.wall_shear(flow, parameters.case))
        return WallFriction.of(self.moved_mesh(parameters), shear, y_plus, flow[:, 3])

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
        model = RansModel(level, self.mach, self.reynolds, self.tolerance)
        design = np.append(parameters.shape, parameters.alpha)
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
