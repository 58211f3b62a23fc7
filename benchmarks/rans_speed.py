"""The RANS solver against OpenFOAM, in CPU seconds on one core: python benchmarks/rans_speed.py [ALPHA ...]

It needs Debian's `openfoam`. The case is the NACA 0012 at Re 6e6 on the fine mesh. Drag has settled once it stays
within one count of that solver's own final value.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import shutil
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
import openfoam_case

from globalopt.solvers import RansAirfoil
from globalopt.solvers.flow.rans.stepping import ViscousNewton
from globalopt.solvers.model.state import parameters_of, solve_state

REYNOLDS, COUNT = 6e6, 1e-4
RELAXATIONS = (0.9, 0.95)  # of velocity and turbulence; the faster counts
ITERATIONS = 1500


def settled(history):
    """The first row of (step, seconds, cd, cl) from which the drag stays."""
    away = np.flatnonzero(~(np.abs(history[:, 2] - history[-1, 2]) <= COUNT))
    return history[min(away[-1] + 1, len(history) - 1) if len(away) else 0]


def report(name, history):
    (step, seconds, *_), (steps, total, cd, cl) = settled(history), history[-1]
    # Our last step is converged. OpenFOAM's is only the last, so its drag must have stayed for a while.
    stays = name.startswith("ours") or step < 0.8 * steps
    verdict = f"settled in {seconds:.1f} s, at step {step:.0f}" if stays else "did not settle"
    print(
        f"  {name}: {verdict}; cd {cd:.5f} and cl {cl:.4f} after {steps:.0f} steps and {total:.1f} s",
        flush=True,
    )
    return seconds if stays else np.inf


def our_history(model, vector):
    """The forces after each step on the last mesh, in a cold solve. The time includes the coarser meshes."""
    flows, adapt, start = [], ViscousNewton._adapt, time.process_time()

    def record(newton, length):
        adapt(newton, length)
        if len(newton.state) == len(model.airfoil.mesh.points):
            flows.append((time.process_time() - start, newton.state))

    with patch.object(ViscousNewton, "_adapt", record):
        solve_state(model, vector)
    case = parameters_of(model, vector).case
    forces = [(seconds, model.equations.forces(flow, case)) for seconds, flow in flows]
    return np.array(
        [(step, seconds, each["cd"], each["cl"]) for step, (seconds, each) in enumerate(forces, 1)]
    )


def main(angles):
    if not shutil.which("simpleFoam"):
        sys.exit("simpleFoam was not found. On Debian: apt-get install openfoam")
    wing = RansAirfoil("naca0012", mach=0.15, reynolds=REYNOLDS, mesh="fine", tolerance=1e-7)
    model = wing.model
    for alpha in angles:
        print(f"{alpha:g} degrees, {len(model.airfoil.mesh.points):,} nodes")
        vector = np.append(wing.vector({})[:-1], alpha)
        if alpha == angles[0]:
            before = time.process_time()
            report(
                f"ours, first solve of a process, after {before:.1f} s of start-up",
                our_history(model, vector),
            )
        ours, theirs = report("ours", our_history(model, vector)), []
        for factor in RELAXATIONS:
            with tempfile.TemporaryDirectory() as folder:
                openfoam_case.write_case(
                    Path(folder), model.airfoil.mesh, REYNOLDS, alpha, factor, ITERATIONS
                )
                theirs.append(report(f"simpleFoam, relaxation {factor}", openfoam_case.run(Path(folder))))
        if np.isfinite(min(theirs)):
            print(f"  {ours / min(theirs):.2f} of simpleFoam's time (target 0.33)")


if __name__ == "__main__":
    main([float(each) for each in sys.argv[1:]] or [10, 0])
