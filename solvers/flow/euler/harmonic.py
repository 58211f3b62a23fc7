"""Small harmonic motions of the wall: the Euler equations linearized about a steady flow, in one complex solve.

The mesh moves with the wall. That carries both the wall's velocity and the turning of its normal, and needs none of
the steady flow's gradients, which wall transpiration takes at the nose and at shocks.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csc_array, csr_array

from globalopt.plugin import SimulationError, Vector

from ...jax_setup import DERIVATIVE_OPTIONS, Array, jax, jnp
from ...model.state import StateModel
from ...numerics.frontal import Elimination
from ...numerics.krylov import KrylovSolver
from ...numerics.sparse import Factorization
from .dual import Metrics, boundary_normals
from .equations import EulerEquations, FlowCase
from .fluxes import UNKNOWNS, conserved
from .jacobian import FluxJacobian

_SOLVED = 1e-10  # a start's residual over the forcing, below which it is the solution


class Vibration(NamedTuple):
    """Each node is displaced by `displacement` times cos(`frequency` t)."""

    flow: Array  # the steady one, (nodes, 4)
    case: FlowCase
    displacement: Array  # (nodes, 2)
    frequency: Array  # in radians, for the time that sound takes over a chord


def unsteady_terms(
    equations: EulerEquations, flow: Array, metrics: Metrics, rate: Array, velocities: Array
) -> Array:
    """What the flow's `rate` of change at the nodes, and their `velocities`, add to the steady residual.

    A volume grows by what its faces sweep, so a uniform flow stays uniform however the mesh moves.
    """
    connections = equations.connections
    amounts, growth = jax.jvp(lambda flow: conserved(flow.T).T, (flow,), (rate,))
    (first, second), wall = connections.edges.T, connections.wall
    swept = (metrics.normals * (velocities[first] + velocities[second])).sum(axis=1, keepdims=True) / 2
    carried = swept * (amounts[first] - amounts[second]) / 2
    pushed = (boundary_normals(metrics.points, wall)[:, None] * velocities[wall]).sum(axis=2, keepdims=True)
    shares = connections.boundary_shares[: len(wall)]
    terms = (metrics.volumes[:, None] * growth).at[first].add(carried).at[second].add(carried)
    terms = terms.at[wall].add(amounts[wall] * (shares @ pushed))
    return terms.at[wall, 3:].add(shares @ (flow[wall, 3:] * pushed))


class HarmonicFlow(StateModel):
    """The flow is the steady one plus Re(w exp(i frequency t)). The state is w, as (nodes, real and imaginary, 4).

    Its parameters are a `Vibration`.
    """

    _untraced = ("_flux_jacobian", "_elimination")

    def __init__(self, jacobian: FluxJacobian) -> None:
        self.equations, self._flux_jacobian, pattern = (
            jacobian.equations,
            jacobian,
            jacobian.assembler.pattern,
        )
        edges = np.asarray(self.equations.connections.edges)
        graph = csr_array((np.ones(len(edges)), tuple(edges.T)), shape=pattern.shape)
        self._elimination = Elimination(graph + graph.T, pattern, 2 * UNKNOWNS)
        self.size = 2 * UNKNOWNS * pattern.shape[0]

    def residual(self, state: Array, parameters: Vibration) -> Array:
        flow, case, displacement, frequency = parameters

        def steady(flow: Array, points: Array) -> Array:
            return self.equations.residual(flow, self._moved(case, points), 0.0)

        def part(change: Array, moved: Array, rate: Array, velocities: Array) -> Array:
            _, in_space = jax.jvp(steady, (flow, case.metrics.points), (change, moved))
            return in_space + unsteady_terms(self.equations, flow, case.metrics, rate, velocities)

        amplitudes = self._parts(state, displacement)
        rates = [frequency * jnp.stack([-imaginary, real]) for real, imaginary in amplitudes]
        return jax.vmap(part, out_axes=1)(*amplitudes, *rates).ravel()

    def outputs(self, state: Array, parameters: Vibration) -> dict[str, Array]:
        """The mean `power`, and the real and imaginary amplitudes of each force coefficient."""
        flow, case, displacement, _ = parameters

        def forces(flow: Array, points: Array) -> dict[str, Array]:
            return dict(self.equations.forces(flow, self._moved(case, points)))

        def changes(change: Array, moved: Array) -> Array:
            return jax.jvp(forces, (flow, case.metrics.points), (change, moved))[1]

        amplitudes = jax.vmap(changes)(*self._parts(state, displacement))
        return {**amplitudes, "power": self.wall_power(state, parameters).sum()}

    def wall_power(self, state: Array, parameters: Vibration) -> Array:
        """The mean power that the flow gives each wall edge, over the dynamic pressure times speed and chord.

        Only the pressure in phase with the velocity does work. The steady pressure on the turning wall does none.
        """
        (_, case, displacement, frequency), wall = parameters, self.equations.connections.wall
        normals = boundary_normals(case.metrics.points, wall)
        speeds = frequency * (normals[:, None] * displacement[wall]).sum(axis=2)
        pressures = state.reshape(-1, 2, UNKNOWNS)[wall, 1, 3]
        products = jnp.einsum("ea,ab,eb->e", pressures, np.array([[2, 1], [1, 2]]) / 6, speeds)
        return products / case.mach**3

    def solve(self, parameters: Vibration, start: Vector | None = None) -> Vector:
        forcing = -np.asarray(_residual(self, np.zeros(self.size), parameters))
        enough = _SOLVED * np.linalg.norm(forcing)
        if start is not None and np.linalg.norm(_residual(self, start, parameters)) <= enough:
            return start
        try:
            return self.factorize(forcing, parameters).solve(forcing)
        except SimulationError:
            raise SimulationError(
                "the periodic flow has no solution: the steady flow resonates at this frequency."
            ) from None

    def jacobian(self, state: Array, parameters: Vibration) -> csc_array:
        return csc_array(self._matrix(parameters))

    def factorize(self, state: Array, parameters: Vibration) -> Factorization:
        return KrylovSolver(self._elimination).exactly(self._matrix(parameters))

    def _matrix(self, parameters: Vibration) -> bsr_array:
        """dR/dw + i frequency C, with each complex block as a real one of twice the size."""
        steady, size = self._flux_jacobian.at(parameters.flow, parameters.case), UNKNOWNS
        blocks, diagonal = (
            np.zeros((len(steady.data), 2 * size, 2 * size)),
            self._flux_jacobian.assembler.diagonal,
        )
        blocks[:, :size, :size] = blocks[:, size:, size:] = steady.data
        inertia = np.asarray(_inertia(parameters))
        blocks[diagonal, size:, :size], blocks[diagonal, :size, size:] = inertia, -inertia
        return bsr_array((blocks, steady.indices, steady.indptr), (self.size, self.size))

    def _moved(self, case: FlowCase, points: Array) -> FlowCase:
        return case._replace(metrics=Metrics.of(points, self.equations.connections))

    def _parts(self, state: Array, displacement: Array) -> tuple[Array, Array]:
        """The amplitudes of the flow and of the mesh, each with its real part first and its imaginary one second."""
        return state.reshape(-1, 2, UNKNOWNS).swapaxes(0, 1), jnp.stack([displacement, 0 * displacement])


@partial(jax.jit, compiler_options=DERIVATIVE_OPTIONS)
def _residual(model: HarmonicFlow, state: Array, parameters: Vibration) -> Array:
    return model.residual(state, parameters)


@jax.jit
def _inertia(parameters: Vibration) -> Array:
    weights = parameters.frequency * parameters.case.metrics.volumes
    return weights[:, None, None] * jax.vmap(jax.jacfwd(conserved))(parameters.flow)
