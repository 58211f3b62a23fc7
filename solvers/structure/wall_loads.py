"""An airfoil's flow as a part of a coupled model: it takes an angle and a bent shape, and gives the wall's loads.

Each load is the work of the wall's pressure in a unit of the matching displacement, so the transfer conserves work.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from scipy.sparse import csc_array

from globalopt.plugin import Matrix, Picture, Vector

from ..flow.euler.fluxes import pressure_coefficient
from ..flow.euler.model import EulerFlow
from ..flow.potential.model import PotentialFlow
from ..jax_setup import Array, jnp
from ..model.state import StateModel
from ..numerics.sparse import Factorization


class LoadedFlow(StateModel):
    """The design is the shape and then the angle of attack in degrees. `modes`, (wall nodes, count), raise the wall.

    The output `loads` is over the dynamic pressure: the force along and across the chord, the nose-up moment about
    the pivot, and the force on each mode.
    """

    def __init__(self, flow: PotentialFlow | EulerFlow, pivot: float, modes: Matrix) -> None:
        self.flow, self.pivot, self.modes, mesh = flow, pivot, modes, flow.airfoil.mesh
        self.wall = mesh.wall_loop()
        self.size = (
            flow.size if isinstance(flow, PotentialFlow) else flow.equations.unknowns * len(mesh.points)
        )

    def parameters(self, design: Array) -> Any:
        if isinstance(self.flow, EulerFlow):
            return self.flow.parameters(design)
        angle = jnp.radians(design[-1])
        return self.flow.parameters(design[:-1])._replace(stream=jnp.stack([jnp.cos(angle), jnp.sin(angle)]))

    def outputs(self, state: Array, parameters: Any) -> Mapping[str, Array]:
        points = self.flow.geometry.points(parameters.shape)[self.wall]
        edges = jnp.roll(points, -1, axis=0) - points
        inward, (start, end) = jnp.stack([-edges[:, 1], edges[:, 0]]), self._pressures(state, parameters)
        # The exact integral of a linear pressure times each node's hat function.
        along, across = (inward * (2 * start + end) + jnp.roll(inward * (start + 2 * end), 1, axis=1)) / 6
        moment = along @ points[:, 1] - across @ (points[:, 0] - self.pivot)
        loads = jnp.append(jnp.stack([along.sum(), across.sum(), moment]), across @ self.modes)
        own = self.flow.outputs(state, parameters)
        return {name: value for name, value in own.items() if not name.endswith("mismatch")} | {
            "loads": loads
        }

    def _pressures(self, state: Array, parameters: Any) -> tuple[Array, Array]:
        """The coefficient at both ends of each wall edge."""
        if isinstance(self.flow, PotentialFlow):
            return (self.flow.surface(state, parameters)[0],) * 2
        nodal = pressure_coefficient(
            state.reshape(-1, self.flow.equations.unknowns)[self.wall], self.flow.mach
        )
        return nodal, jnp.roll(nodal, -1)

    def residual(self, state: Array, parameters: Any) -> Array:
        return self.flow.residual(state, parameters)

    def check(self, design: Vector) -> None:
        self.flow.check(design)

    def solve(self, parameters: Any, start: Vector | None = None) -> Vector:
        return self.flow.solve(parameters, start)

    def jacobian(self, state: Array, parameters: Any) -> csc_array:
        return self.flow.jacobian(state, parameters)

    def factorize(self, state: Array, parameters: Any) -> Factorization:
        return self.flow.factorize(state, parameters)

    def pictures(self, state: Vector, parameters: Any) -> Sequence[Picture]:
        return self.flow.pictures(state, parameters)
