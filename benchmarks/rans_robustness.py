"""Cold starts of the viscous solver: random designs of the RAE 2822 study, and sections of the UIUC database.

python benchmarks/rans_robustness.py [MESH [DESIGNS]]
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import time
from pathlib import Path

import numpy as np

from globalopt import SimulationError
from globalopt.solvers import RansAirfoil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.data import DATA

# Each at a condition that it is used at: Mach number, angle and Reynolds number.
SECTIONS = {
    "ag24": (0.1, 3, 5e5),
    "clarky": (0.3, 6, 3e6),
    "e387": (0.1, 4, 5e5),
    "fx38153": (0.2, 2, 2e6),
    "n642415": (0.6, 3, 9e6),
    "naca23021": (0.2, 8, 3e6),
    "naca64a410": (0.72, 0, 6e6),
    "s1223": (0.15, 4, 1e6),
    "sc20714": (0.73, 1, 1e7),
    "sd2030": (0.4, 3, 1e6),
}


def from_cold(name, simulation, design):
    """The CPU time, or None if the evaluation fails."""
    simulation._solved[0].clear()
    start = time.process_time()
    try:
        responses = simulation.evaluate(design).responses
    except SimulationError as error:
        print(f"{name}: after {time.process_time() - start:.0f} s, {error}", flush=True)
        return None
    seconds = time.process_time() - start
    forces = f"cl {responses['cl']:.3f}, cd {responses['cd']:.5f}"
    print(f"{name}: {forces}, {simulation.model.steps} steps, {seconds:.1f} s", flush=True)
    return seconds


def summarize(what, times):
    seconds = [each for each in times if each is not None]
    print(f"{len(seconds)} of {len(times)} {what} converged (target 95%)")
    print(f"CPU seconds: median {np.median(seconds):.1f}, longest {max(seconds):.1f}", flush=True)


def main(mesh="coarse", designs="50"):
    times = []
    for name, (mach, alpha, reynolds) in SECTIONS.items():
        section = RansAirfoil(
            DATA / f"airfoils/{name}.dat", mach=mach, alpha=alpha, reynolds=reynolds, mesh=mesh
        )
        times.append(from_cold(name, section, {}))
    summarize("sections", times)

    condition = {"mach": 0.734, "reynolds": 6.5e6, "alpha": 2.0, "alpha_range": (1, 3)}
    wing = RansAirfoil(DATA / "airfoils/rae2822.dat", **condition, shape_variables=16, mesh=mesh)
    random, times = np.random.default_rng(0), []
    while len(times) < int(designs):
        design = {variable.name: random.uniform(variable.min, variable.max) for variable in wing.variables}
        times.append(from_cold(f"design {len(times) + 1}", wing, design))
    summarize("random designs", times)


if __name__ == "__main__":
    main(*sys.argv[1:])
