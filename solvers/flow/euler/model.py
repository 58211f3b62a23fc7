"""The Euler equations around a moving airfoil, as a state model."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import griddata
from scipy.sparse import csc_array

from globalopt.plugin import InputError, Matrix, SimulationError, Vector

from ...jax_setup import Array, jnp
from ...mesh.files.writing import write_vtk
from ...mesh.generate import LEVELS
from ...mesh.triangulation import Mesh
from ...model.state import parameters_of
from ...numerics.krylov import KrylovSolver
from ...numerics.sparse import Factorization
from ..design import AirfoilDesign
from ..flight import is_file_name
from ..model import GAMMA, AirfoilModel
from .dual import Connections, Metrics
from .equations import EulerEquations, FlowCase
from .fluxes import UNKNOWNS, local_mach, pressure_coefficient
from .jacobian import FluxJacobian
from .settings import EulerSettings
from .stepping import EulerStepper

# A shock moves only a few cells in a step, so a finer mesh than this starts from the flow on a coarser one.
_SEQUENCING_WALL_NODES = 256


class EulerParameters(NamedTuple):
    case: FlowCase
    measures: dict[str, Array]
    shape: Array
    alpha: Array


class EulerFlow(AirfoilModel):
    """The state is the flattened flow. The design is the shape vector, then the angle of attack in degrees."""

    _untraced: tuple[str, ...] = ("flux_jacobian", "linear", "coarser", "steps", "pseudo_time_adjoint")
    pseudo_time_adjoint = False

    def __init__(self, airfoil: AirfoilDesign, mach: float, jacobian: FluxJacobian, tolerance: float) -> None:
        super().__init__(airfoil, mach)
        self.equations, self.flux_jacobian, self.tolerance = jacobian.equations, jacobian, float(tolerance)
        self.linear = KrylovSolver(jacobian.elimination)
        self.coarser: EulerFlow | None = None
        self.steps = 0  # of the last solve

    def parameters(self, design: Array) -> EulerParameters:
        shape, alpha = design[:-1], design[-1]
        metrics = Metrics.of(self.geometry.points(shape), self.equations.connections)
        case = FlowCase(metrics, self.mach, jnp.radians(alpha))
        return EulerParameters(case, self.geometry.measures(shape), shape, alpha)

    def residual(self, state: Array, parameters: EulerParameters) -> Array:
        return self.equations.residual(self._flow(state), parameters.case, 0.0).ravel()

    def outputs(self, state: Array, parameters: EulerParameters) -> Mapping[str, Array]:
        return {**self.equations.forces(self._flow(state), parameters.case), **parameters.measures}

    def solve(
        self, parameters: EulerParameters, start: Vector | None = None, explicit: bool = False
    ) -> Vector:
        def starts() -> Iterator[Matrix]:
            if start is not None:
                yield self._flow(start)
            if (interpolated := self._from_coarser(parameters)) is not None:
                yield interpolated

        stepper = EulerStepper(self.flux_jacobian, parameters.case)
        if explicit:
            flow, self.steps = stepper.solve_explicitly(self.tolerance, next(starts(), None))
        else:
            flow, self.steps = stepper.solve_implicitly(self.linear, self.tolerance, starts())
        return flow.ravel()

    def jacobian(self, state: Array, parameters: EulerParameters) -> csc_array:
        return csc_array(self.flux_jacobian.at(self._flow(state), parameters.case))

    def factorize(self, state: Array, parameters: EulerParameters) -> Factorization:
        if self.pseudo_time_adjoint:
            stepper = EulerStepper(self.flux_jacobian, parameters.case)
            return stepper.pseudo_time_solver(self._flow(state), self.tolerance)
        return self.linear.exactly(self.flux_jacobian.at(self._flow(state), parameters.case))

    def wall_pressure(self, state: Vector, parameters: EulerParameters) -> tuple[Matrix, Vector]:
        mesh = self.moved_mesh(parameters)
        loop = mesh.wall_loop()
        loop = np.r_[loop, loop[0]]
        return mesh.points[loop], pressure_coefficient(self._flow(state)[loop], self.mach)

    def mach_field(self, state: Vector, parameters: EulerParameters) -> Vector:
        return np.asarray(local_mach(self._flow(state)))

    def write_vtk(self, state: Vector, parameters: EulerParameters, path: Path) -> Path:
        """Density, velocity and pressure are over the free stream's."""
        return write_vtk(path, self.moved_mesh(parameters), self._fields(self._flow(state), parameters))

    def _fields(self, flow: Matrix, parameters: EulerParameters) -> dict[str, Array]:
        return {
            "density": flow[:, 0],
            "velocity": flow[:, 1:3] / self.mach,
            "pressure": GAMMA * flow[:, 3],
            "cp": pressure_coefficient(flow, self.mach),
            "mach": local_mach(flow),
        }

    def _flow(self, state: Array) -> Array:
        return state.reshape(-1, self.equations.unknowns)

    def _from_coarser(self, parameters: EulerParameters) -> Matrix | None:
        if (coarser := self.coarser) is None:
            return None
        try:
            state = coarser.solve(parameters_of(coarser, np.append(parameters.shape, parameters.alpha)))
        except SimulationError:
            return None
        coarser.linear.forget()
        linear, nearest = (
            griddata(coarser.airfoil.mesh.points, self._flow(state), self.airfoil.mesh.points, method)
            for method in ("linear", "nearest")
        )
        return np.asarray(np.where(np.isnan(linear), nearest, linear))


def euler_models(airfoil: AirfoilDesign, settings: EulerSettings, sequenced: bool = True) -> list[EulerFlow]:
    """One for each flight condition. Unless `sequenced`, a cold start uses no coarser mesh."""
    jacobian = FluxJacobian(EulerEquations(Connections.of(airfoil.mesh), settings.scheme), UNKNOWNS)
    models = [
        EulerFlow(airfoil, mach, jacobian, settings.tolerance) for mach, _ in settings.flight_conditions
    ]
    for model in models:
        model.pseudo_time_adjoint = settings.adjoint == "pseudo-time"
    if sequenced and (rough := _coarser_settings(airfoil.mesh, settings)) is not None:
        with suppress(InputError):  # a mesh file may hold a shape that cannot be meshed here
            for model, coarser in zip(models, euler_models(airfoil.remeshed(rough), rough), strict=True):
                model.coarser = coarser
    return models


def _coarser_settings(mesh: Mesh, settings: EulerSettings) -> EulerSettings | None:
    """For a generated mesh with at most a quarter of the nodes, if `mesh` is large enough to gain from one."""
    if not is_file_name(settings.mesh):
        if len(mesh.wall) <= _SEQUENCING_WALL_NODES:
            return None
        return settings.model_copy(update={"mesh": len(mesh.wall) // 2, "tolerance": 1e-3})
    # A generated mesh has about an eighth of the square of its wall's nodes.
    if not (fitting := [count for count in LEVELS.values() if count**2 / 2 <= len(mesh.points)]):
        return None
    # The distance of the far field moves the shock, so it is the file's.
    radius = float(np.clip(np.linalg.norm(mesh.points[mesh.farfield[:, 0]], axis=1).mean(), 5, 1000))
    return settings.model_copy(update={"mesh": max(fitting), "farfield": radius, "tolerance": 1e-3})
