"""Vibrating solids and airfoils whose answers are known."""

import numpy as np
import skfem
from scipy.special import hankel2

from globalopt.solvers import EulerAirfoil
from globalopt.solvers.flow.euler.dual import Metrics
from globalopt.solvers.flow.euler.harmonic import HarmonicFlow, Vibration, unsteady_terms
from globalopt.solvers.jax_setup import jax
from globalopt.solvers.mesh.quadrature import Quadrature
from globalopt.solvers.model.state import outputs_of, parameters_of, solve_state
from globalopt.solvers.numerics.sparse import factorize
from globalopt.solvers.structure.vibration import FirstMode


def strip(cells, thickness=0.01, poisson=0.0, clamp=0.0):
    """A strip of unit length that is held at x = `clamp`, and its design."""
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, cells + 1), np.array([0, thickness]))
    basis = skfem.Basis(mesh, skfem.ElementQuad2())
    held = np.isclose(basis.doflocs[0], clamp)[:, None].repeat(2, axis=1)
    return FirstMode(Quadrature.of(basis), held, poisson), basis.doflocs.T.ravel()


def cantilever_factor(cells, thickness=0.01, poisson=0.0):
    """The frequency over √(EI / mL⁴), which beam theory puts at 1.8751² = 3.516."""
    modulus = 1 / (1 - poisson**2)  # in plane strain
    return solve_state(*strip(cells, thickness, poisson))[-1] / np.sqrt(modulus * thickness**2 / 12)


def theodorsen(motion, k):
    """cl and cm for a pitch of a radian about the quarter chord, or a plunge of a chord downwards."""
    lag = hankel2(1, k) / (hankel2(1, k) + 1j * hankel2(0, k))
    if motion == "plunge":
        return np.array([2 * np.pi * (2j * k * lag - k**2), np.pi * k**2 / 2])
    lift = np.pi * (1j * k - k**2 / 2) + 2 * np.pi * lag * (1 + 1j * k)
    return np.array([lift, np.pi / 2 * (3 * k**2 / 8 - 1j * k)])


class RigidSection:
    """An airfoil in a steady flow, to be pitched or plunged as in `theodorsen`."""

    def __init__(self, airfoil, **keys):
        self.simulation = simulation = EulerAirfoil(airfoil, **keys)
        self.model, self.design = simulation.model, simulation.vector({})
        self.parameters = parameters_of(self.model, self.design)
        self.flow = solve_state(self.model, self.design).reshape(-1, 4)
        self.periodic = HarmonicFlow(self.model.flux_jacobian)

    def forces(self, design, displacement=0.0):
        """The steady cl and cm of a nearby design, whose mesh may be displaced."""
        parameters = parameters_of(self.model, design)
        points = parameters.case.metrics.points + displacement
        metrics = jax.jit(Metrics.of)(points, self.model.equations.connections)
        parameters = parameters._replace(case=parameters.case._replace(metrics=metrics))
        outputs = outputs_of(self.model, self.model.solve(parameters, self.flow.ravel()), parameters)
        return np.array([outputs["cl"], outputs["cm"]])

    def vibration(self, motion, k):
        mesh, move = self.model.airfoil.mesh, self.model.airfoil.motion.move
        x, y = mesh.points[mesh.wall_loop()].T
        wall = np.column_stack([y, 0.25 - x] if motion == "pitch" else [0 * x, 0 * x - 1])
        return Vibration(
            self.flow, self.parameters.case, move(wall) - move(0 * wall), 2 * k * self.model.mach
        )

    def response(self, vibration):
        """The complex cl and cm, and the power."""
        outputs = outputs_of(self.periodic, self.periodic.solve(vibration), vibration)
        return np.array([complex(*outputs[name]) for name in ("cl", "cm")]), float(outputs["power"])


def marched_power(periodic, vibration, amplitude, steps, periods):
    """Each period's mean power over the amplitude squared, by the nonlinear equations from the steady flow.

    It takes second-order backward steps, and nothing from the harmonic solution.
    """
    equations, (steady, case, displacement, frequency) = periodic.equations, jax.device_get(vibration)
    step, wall = 2 * np.pi / frequency / steps, np.asarray(equations.connections.wall)

    @jax.jit
    def residual(flow, history, points, velocities):
        metrics, rate = Metrics.of(points, equations.connections), (1.5 * flow + history) / step
        in_time = unsteady_terms(equations, flow, metrics, rate, velocities)
        return equations.residual(flow, case._replace(metrics=metrics), 0.0) + in_time

    # At this frequency the real and imaginary parts of the harmonic matrix add up to a backward step's.
    blocks = periodic.jacobian(None, vibration._replace(frequency=1.5 / step))
    real = np.flatnonzero(np.arange(periodic.size) % 8 < 4)
    factors = factorize((blocks[real] + blocks[real + 4])[:, real])
    flows, powers = [steady, steady], []
    for number in range(1, steps * periods + 1):
        phase = 2 * np.pi * number / steps
        points = case.metrics.points + amplitude * np.sin(phase) * displacement
        velocities = amplitude * frequency * np.cos(phase) * displacement
        flow, history = 2 * flows[1] - flows[0], flows[0] / 2 - 2 * flows[1]
        for _ in range(3):
            left = np.asarray(residual(flow, history, points, velocities))
            flow = flow - factors.solve(left.ravel()).reshape(flow.shape)
        flows = [flows[1], flow]
        dx, dy = (points[wall[:, 1]] - points[wall[:, 0]]).T
        pressures, speeds = (
            flow[wall, 3],
            velocities[wall, 0] * dy[:, None] - velocities[wall, 1] * dx[:, None],
        )
        simpson = (pressures * speeds).sum() + pressures.sum(axis=1) @ speeds.sum(axis=1)
        powers.append(simpson / 6 / (case.mach**3 / 2))
    return np.reshape(powers, (periods, steps)).mean(axis=1) / amplitude**2
