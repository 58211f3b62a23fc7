"""Solves and differentiates an airfoil's flow at one Mach number, from the nearest flow solved before."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.interpolate import griddata

from globalopt.arrays import Matrix, Vector
from globalopt.errors import SimulationError

from ..adjoint import adjoint_gradients
from ..airfoil_design import AirfoilDesign, Geometry
from ..mesh.deformation import Deformation
from ..mesh.triangulation import Mesh
from ..state import outputs_of, parameters_of
from .dual import Connections
from .equations import Equations
from .explicit import solve_explicitly
from .implicit import solve_implicitly
from .jacobian import Assembler
from .linear import LinearSolver
from .model import EulerModel
from .progress import Solved
from .settings import EulerSettings, is_file_name

_REMEMBERED_BYTES = 30_000_000

# A shock moves only a few cells in a step, so a finer mesh than this starts from the flow on a coarser one.
_SEQUENCING_WALL_NODES = 256


def assembler_for(mesh: Mesh, scheme: str) -> Assembler:
    return Assembler(Equations(Connections.of(mesh), scheme))


def analyses_for(design: AirfoilDesign, settings: EulerSettings) -> list["Analysis"]:
    """One for each flight condition."""
    geometry = design.geometry
    if isinstance(geometry.motion, Deformation):
        geometry = geometry._replace(motion=geometry.motion.linear)
    assembler = assembler_for(design.mesh, settings.scheme)
    analyses = [Analysis(geometry, assembler, mach, settings.tolerance) for mach, _ in settings.flights]
    wall_nodes = len(design.mesh.wall)
    if wall_nodes > _SEQUENCING_WALL_NODES and not is_file_name(settings.mesh):
        halved = settings.model_copy(update={"mesh": wall_nodes // 2, "tolerance": 1e-3})
        coarser = AirfoilDesign(halved)
        for analysis, guide in zip(analyses, analyses_for(coarser, halved), strict=True):
            analysis.first_guess = partial(_interpolated, guide, coarser.mesh, design.mesh)
    return analyses


def _interpolated(guide: "Analysis", coarser: Mesh, mesh: Mesh, vector: Vector) -> Matrix | None:
    try:
        flow = guide.solve(vector).flow
    except SimulationError:
        return None
    guide.model.linear.forget()
    linear, nearest = (
        griddata(coarser.points, flow, mesh.points, method) for method in ("linear", "nearest")
    )
    return np.asarray(np.where(np.isnan(linear), nearest, linear))


class Analysis:
    """A `vector` is a design of `EulerModel`: the shape, then the angle of attack."""

    def __init__(self, geometry: Geometry, assembler: Assembler, mach: float, tolerance: float) -> None:
        self.model = EulerModel(geometry, mach, LinearSolver(assembler))
        self.first_guess: Callable[[Vector], Matrix | None] = lambda vector: None
        self._geometry, self._tolerance = geometry, tolerance
        flow_bytes = 8 * 4 * len(assembler.diagonal)
        self._solved: deque[tuple[Vector, Matrix]] = deque(maxlen=max(_REMEMBERED_BYTES // flow_bytes, 4))

    def solve(self, vector: Vector, explicit: bool = False) -> Solved:
        case = parameters_of(self.model, vector).case
        place = self._place(vector)
        nearest = min(list(self._solved), key=lambda known: np.linalg.norm(known[0] - place), default=None)
        start = self.first_guess(vector) if nearest is None else nearest[1]
        if explicit:
            solved = solve_explicitly(self.model.equations, case, self._tolerance, start)
        else:
            solved = solve_implicitly(self.model.linear, case, self._tolerance, start)
        self._solved.append((place, solved.flow))
        return solved

    def solve_from(self, vector: Vector, state: Vector | None) -> Vector:
        """From a flattened flow, or from the free stream."""
        self.forget()
        if state is not None:
            self._solved.append((self._place(vector), state.reshape(-1, 4)))
        return self.solve(vector).flow.ravel()

    def forget(self) -> None:
        """Makes the next solve a cold one."""
        self._solved.clear()

    def outputs(self, flow: Matrix, vector: Vector) -> dict[str, float]:
        outputs = outputs_of(self.model, flow.ravel(), parameters_of(self.model, vector))
        return {name: float(value) for name, value in outputs.items()}

    def gradients(self, flow: Matrix, vector: Vector, responses: Sequence[str]) -> Matrix:
        # Another worker may have solved this flow, and a refiner's next design will be near it.
        self._solved.append((self._place(vector), flow))
        return adjoint_gradients(self.model, flow.ravel(), vector, responses)

    def _place(self, vector: Vector) -> Vector:
        """The wall as the free stream meets it. Designs are near when their walls are."""
        wall = self._geometry.wall.points(vector[:-1]) @ np.array([1, 1j])
        return np.asarray((wall * np.exp(-1j * np.radians(vector[-1]))).view(float))
