"""Solves and differentiates an airfoil's flow at one Mach number, from the nearest flow solved before."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from globalopt.arrays import Matrix, Vector

from ..adjoint import adjoint_gradients
from ..airfoil_design import Geometry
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

_REMEMBERED_BYTES = 30_000_000


def assembler_for(mesh: Mesh, scheme: str) -> Assembler:
    return Assembler(Equations(Connections.of(mesh), scheme))


class Analysis:
    """A `vector` is a design of `EulerModel`: the shape, then the angle of attack."""

    def __init__(self, geometry: Geometry, assembler: Assembler, mach: float, tolerance: float) -> None:
        self.model = EulerModel(geometry, mach, LinearSolver(assembler))
        self._geometry, self._tolerance = geometry, tolerance
        flow_bytes = 8 * 4 * len(assembler.diagonal)
        self._solved: deque[tuple[Vector, Matrix]] = deque(maxlen=max(_REMEMBERED_BYTES // flow_bytes, 4))

    def solve(self, vector: Vector, explicit: bool = False) -> Solved:
        case = parameters_of(self.model, vector).case
        place = self._place(vector)
        nearest = min(list(self._solved), key=lambda known: np.linalg.norm(known[0] - place), default=None)
        start = None if nearest is None else nearest[1]
        if explicit:
            solved = solve_explicitly(self.model.equations, case, self._tolerance, start)
        else:
            solved = solve_implicitly(self.model.linear, case, self._tolerance, start)
        self._solved.append((place, solved.flow))
        return solved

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
