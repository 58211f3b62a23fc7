"""The figures of the aeroelastic airfoil, in docs/benchmarks/papers.md.

python benchmarks/aeroelastic.py [PART ...]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from globalopt.solvers import EulerAirfoil, PotentialAirfoil, StateSimulation
from globalopt.solvers.cases.aeroelastic import AeroelasticAirfoil
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import solve_state
from support.bundled import bundled, run
from support.thin_airfoil import elastic_plate

FLOW = {"airfoil": "naca0012", "mach": 0.72, "alpha": 1.0, "mesh": "coarse", "shape_variables": 8}
FORCES, STIFF = ["cd", "cl"], {"pitch_stiffness": 1e12, "bending_stiffness": 1e12}


def on_springs(**keys):
    return StateSimulation(AeroelasticAirfoil(**FLOW | {"flexible_from": 0.6} | keys))


def divergence():
    """From the lift's growth at half of theory's pressure, and from the coupled Jacobian."""
    for airfoil in ("naca0002", "naca0006", "naca0012"):
        wing, stiffness = (
            on_springs(airfoil=airfoil, mach=0, alpha=0.1, flexible_from=1),
            2 * (2 * np.pi * 0.15),
        )
        rigid, loaded = (wing.evaluate({"pitch_stiffness": each}) for each in (1e12, stiffness))
        left = wing.model.stiffness_left(loaded.state, wing.vector({"pitch_stiffness": stiffness}))
        shares = np.array([1 - rigid.responses["cl"] / loaded.responses["cl"], 1 - left])
        print(f"{airfoil}: divergence pressure over theory's {0.5 / shares}", flush=True)


def bending():
    """A thin section at Mach 0 against lumped vortices on a beam."""
    wing = on_springs(airfoil="naca0002", mach=0, alpha=0.1)
    for stiffnesses in ((1e12, 0.01), (2, 0.02)):
        design, theory = dict(zip(STIFF, stiffnesses, strict=True)), elastic_plate(*stiffnesses)
        loaded, rigid = wing.evaluate(design), wing.evaluate(STIFF).responses["cl"]
        lift, tail = loaded.responses["cl"] / rigid, loaded.responses["tail_deflection"] / np.radians(0.1)
        divergence = 1 / (1 - wing.model.stiffness_left(loaded.state, wing.vector(design)))
        print(f"{design}: {lift:.4f} {tail:.4f} {divergence:.4f} against {theory}", flush=True)


def gradients(flow="potential", solver=PotentialAirfoil):
    wing = on_springs(flow=flow)
    vector, loaded = wing.vector({}), wing.evaluate({})
    stiff, rigid = wing.evaluate(STIFF).responses, solver(**FLOW).evaluate({}).responses
    print(f"{flow}: the stiff limit is off by {max(abs(stiff[name] - rigid[name]) for name in rigid):.0e}")
    for name in FORCES:
        print(f"{name}: {loaded.responses[name]:.5f} loaded and {rigid[name]:.5f} rigid", flush=True)
    linear = Linearization(wing.model, loaded.state, vector, FORCES)
    adjoint = linear.adjoint()
    held = on_springs(flow=flow, alpha=loaded.responses["alpha"], dynamic_pressure=0).model
    uncoupled = Linearization(held, solve_state(held, vector), vector, FORCES).adjoint()
    errors = np.linalg.norm((uncoupled - adjoint)[:, :8], axis=1) / np.linalg.norm(adjoint[:, :8], axis=1)
    print(f"rigid at the loaded angle, in the shape variables: {errors}", flush=True)
    for name, other in {
        "direct": linear.direct,
        "differences": lambda: linear.differences(np.full(len(vector), 1e-5)),
    }.items():
        errors = np.linalg.norm(other() - adjoint, axis=1) / np.linalg.norm(adjoint, axis=1)
        print(f"{name} against the adjoint, for cd and cl: {errors}", flush=True)


def euler():
    gradients("euler", EulerAirfoil)


def study():
    """The optimum, and then that of a rigid airfoil at the start's loaded angle, given the start's stiffnesses."""
    coupled = bundled("aeroelastic_airfoil")
    result = run(coupled)
    print(len(result.evaluations), result.reason, result.baseline.responses, result.best, sep="\n")
    alpha, lift = (result.baseline.responses[name] for name in ("alpha", "cl"))
    keys = f"simulation.alpha={alpha}", "simulation.dynamic_pressure=0", f"constraints.cl.min={lift}"
    best = run(bundled("aeroelastic_airfoil", *keys)).best
    shape = {name: value for name, value in best.variables.items() if name not in STIFF}
    print("Rigid:", best.responses, "\nOn springs:", coupled.problem.simulation.evaluate(shape).responses)


def main():
    parts = {each.__name__: each for each in (divergence, bending, gradients, euler, study)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
