"""The figures of the vibrating blade, in docs/benchmarks/blade-stability.md.

python benchmarks/blade.py [PART ...] [--airfoil rae2822.dat]
"""

import argparse
import json
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from globalopt.solvers.model.adjoint import Linearization
from support.bundled import bundled, run
from support.vibration import RigidSection, cantilever_factor, marched_power, theodorsen

show = partial(print, flush=True)
LIFT = 'constraints.cl={min="95%"}'


def cantilever():
    for cells in (4, 8, 16, 32, 64):
        show(f"{cells} cells: {cantilever_factor(cells):.4f}")


def thin_section():
    for mesh, farfield in (("coarse", 100), ("coarse", 20), ("medium", 100)):
        section = RigidSection("naca0002", mach=0.1, mesh=mesh, farfield=farfield)
        for motion in ("pitch", "plunge"):
            for k in (0.1, 0.5):
                (found, _), exact = section.response(section.vibration(motion, k)), theodorsen(motion, k)
                show(mesh, farfield, motion, k, found, exact, np.abs(found - exact) / abs(exact[0]))


def limits():
    """A pitching section with a shock: very slowly, and marched in time."""
    section = RigidSection("naca2412", mach=0.8, mesh="coarse")
    turn = 1e-3 * np.eye(len(section.design))[-1]
    slopes = (section.forces(section.design + turn) - section.forces(section.design - turn)) / np.radians(
        2e-3
    )
    show("Steady slopes of cl and cm:", slopes)
    for k in (1e-2, 1e-3, 1e-4, 0.0):
        show(f"k = {k:g}:", section.response(section.vibration("pitch", k))[0])
    vibration = section.vibration("pitch", 1.0)
    show("Harmonic power:", section.response(vibration)[1])
    for steps in (30, 60, 120):
        show(f"{steps} steps a period:", marched_power(section.periodic, vibration, 1e-4, steps, 5))


def gradients(*overrides):
    blade = bundled("blade_stability", "simulation.tolerance=1e-12", *overrides).problem.simulation
    responses, vector = ["power", "damping", "reduced_frequency"], blade.vector({})
    linear = Linearization(blade.model, np.ravel(blade.evaluate({}).state), vector, responses)
    adjoint = linear.adjoint()
    errors = np.linalg.norm(linear.differences(np.full(len(vector), 1e-6)) - adjoint, axis=1)
    show("Differences against the adjoint:", responses, errors / np.linalg.norm(adjoint, axis=1))
    design, start = {"knot_2": 0.002}, time.process_time()
    state, middle = blade.evaluate(design).state, time.process_time()
    blade.differentiate(design, ["power"], state)
    show(
        f"CPU seconds: {middle - start:.2f} to evaluate, {time.process_time() - middle:.2f} for the gradient"
    )


def sensitivity(*overrides):
    """The start's power under other meshes, and under other choices of what the book leaves out."""
    changes = ["solid_mesh=48", "solid_mesh=128", "farfield=20", "clamp=[0, 0.1]", "clamp=[0.2, 0.6]"]
    for change in (*changes, "young_modulus=217e6"):
        study = bundled("blade_stability", f"simulation.{change}", *overrides)
        show(change, study.problem.simulation.evaluate({}).responses)


def study(*overrides):
    finer = bundled("blade_stability", 'simulation.mesh="medium"', "simulation.solid_mesh=96", *overrides)
    show("Finer start:", finer.problem.simulation.evaluate({}).responses)
    for constraints in ((), (LIFT,)):
        result = run(bundled("blade_stability", *constraints, *overrides))
        show(
            constraints,
            len(result.evaluations),
            result.reason,
            result.baseline.responses,
            result.best,
            sep="\n",
        )
        show("Finer:", finer.problem.simulation.evaluate(result.best.variables).responses)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    general, of_blade = (cantilever, thin_section, limits), (gradients, sensitivity, study)
    parts = {each.__name__: each for each in (*general, *of_blade)}
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--airfoil", type=Path, help="a coordinate file; by default the study's NACA section")
    arguments = parser.parse_args()
    overrides = [
        f"simulation.airfoil={json.dumps(str(each.resolve()))}" for each in [arguments.airfoil] if each
    ]
    np.set_printoptions(precision=5, linewidth=160)
    for name in arguments.parts or parts:
        parts[name](*(overrides if parts[name] in of_blade else ()))


if __name__ == "__main__":
    main()
