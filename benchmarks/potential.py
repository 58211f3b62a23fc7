"""Accuracy and cost of the potential-flow solver: python benchmarks/potential.py"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from globalopt.solvers import PotentialAirfoil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.data import DATA
from support.karman_trefftz import write_karman_trefftz

XFOIL = {"e387": (0.6491, -0.0856), "rae2822": (0.4928, -0.0781)}


def exact_lift():
    print("Karman-Trefftz airfoil, Mach 0, 4 degrees")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "airfoil.dat"
        exact, before = write_karman_trefftz(path, alpha=4), None
        for mesh in ("coarse", "medium", "fine"):
            error = PotentialAirfoil(path, alpha=4, mesh=mesh).evaluate({}).responses["cl"] / exact - 1
            order = f", order {np.log2(abs(before / error)):.2f}" if before else ""
            print(f"  {mesh:7} error in lift {error:+.3%}{order}")
            before = error


def against_xfoil():
    print("Against XFOIL, Mach 0, 2 degrees, default mesh")
    for name, (cl, cm) in XFOIL.items():
        if not (path := DATA / "airfoils" / f"{name}.dat").exists():
            print(f"  {name}: skipped, {path} is absent")
            continue
        ours = PotentialAirfoil(path, alpha=2).evaluate({}).responses
        print(
            f"  {name:8} cl {ours['cl']:.4f} ({ours['cl'] / cl - 1:+.2%}),",
            f"cm {ours['cm']:.4f} ({ours['cm'] / cm - 1:+.2%})",
        )


def random_design(simulation):
    random = np.random.default_rng(0)
    return {variable.name: 0.1 * random.uniform(-1, 1) * variable.max for variable in simulation.variables}


def gradient_error(mach, step=1e-6):
    simulation = PotentialAirfoil("naca2412", mach=mach, alpha=1, mesh="coarse", target="naca0012")
    design, names = random_design(simulation), simulation.responses
    gradients = simulation.differentiate(design, names, None)
    adjoint = np.array([list(gradients[name].values()) for name in names])

    def values(variable, change):
        responses = simulation.evaluate(design | {variable: design[variable] + change}).responses
        return np.array(list(responses.values()))

    central = np.array([(values(name, step) - values(name, -step)) / (2 * step) for name in design]).T
    errors = np.linalg.norm(adjoint - central, axis=1) / np.linalg.norm(central, axis=1)
    peak = simulation.evaluate(design).responses["peak_mach"]
    print(f"  Mach {mach} (peak {peak:.2f}): at most {errors.max():.1e}, for {names[errors.argmax()]}")


def cpu_seconds(*jobs, repeats=7):
    """The median time of each job. They take turns, so that a change in the machine's load hits all alike."""
    times = np.zeros((repeats, len(jobs)))
    for repeat, job in np.ndindex(times.shape):
        start = time.process_time()
        jobs[job]()
        times[repeat, job] = time.process_time() - start
    return np.median(times, axis=0)


def gradient_cost(mesh, count):
    simulation = PotentialAirfoil("naca2412", mach=0.5, alpha=1, mesh=mesh, shape_variables=count)
    design = random_design(simulation)
    state = simulation.evaluate(design).state
    solve, one, four = cpu_seconds(
        lambda: simulation.evaluate(design),
        lambda: simulation.differentiate(design, ["cl"], state),
        lambda: simulation.differentiate(design, ["cl", "cm", "peak_mach", "thickness"], state),
    )
    print(
        f"  {mesh:7}{count:4} variables: solve {solve:.3f} s, cl {one / solve:.2f}, four responses {four / solve:.2f}"
    )


if __name__ == "__main__":
    threadpool_limits(1)
    exact_lift()
    against_xfoil()
    print("Adjoint against central differences, relative to the gradient's norm")
    for mach in (0.5, 0.7):
        gradient_error(mach)
    print("CPU time of a solve at Mach 0.5, and of gradients as a share of it")
    for mesh in ("coarse", "medium"):
        for count in (10, 100):
            gradient_cost(mesh, count)
