"""The viscous solver against known flows, and what its solves and gradients cost.

python benchmarks/rans_accuracy.py [CASE ...] [--mesh LEVEL]     The cases are the keys of CASES.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from globalopt.solvers import RansAirfoil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.data import DATA, ROOT
from support.viscous_cases import flat_plate, manufactured_errors, shock_position, write_sharp_naca0012

RAE = {"airfoil": DATA / "airfoils/rae2822.dat", "reynolds": 6.5e6}


def compare(name, found, reference):
    print(f"  {name}: {found:.5g} against {reference:g}, {found / reference - 1:+.2%}", flush=True)


def timed(call, *arguments):
    start = time.process_time()
    return call(*arguments), time.process_time() - start


def solved(references, **settings):
    simulation = RansAirfoil(**settings)
    solution, seconds = timed(simulation.evaluate, {})
    nodes, y_plus = len(simulation._airfoil.mesh.points), solution.responses["y_plus"]
    print(f"  {nodes} nodes, y+ up to {y_plus:.1f}, {seconds:.0f} s with any compilation")
    for name, reference in references.items():
        compare(name, solution.responses[name], reference)
    return solution


def manufactured(mesh):
    errors = np.array([manufactured_errors(cells) for cells in (12, 24, 48)])
    print("  orders of density, u, v, pressure and the working variable:")
    print(np.log2(errors[:-1] / errors[1:]).round(2))


def plate(mesh):
    for name, found, reference in zip(("cf at 0.97", "cd"), flat_plate(), (0.002705, 0.00286), strict=True):
        compare(name, found, reference)


def laminar(mesh):
    references = {"cd": 0.0556, "cd_pressure": 0.0228, "cd_friction": 0.0328, "separation_upper": 0.808}
    with tempfile.TemporaryDirectory() as folder:
        airfoil = write_sharp_naca0012(Path(folder))
        solved(references, airfoil=airfoil, mach=0.5, reynolds=5000, turbulence="laminar", mesh=mesh)


def naca0012(mesh):
    with tempfile.TemporaryDirectory() as folder:
        case = {"airfoil": write_sharp_naca0012(Path(folder)), "mach": 0.15, "reynolds": 6e6, "farfield": 500}
        solved({"cd": 0.00819}, **case, alpha=0, mesh=mesh)
        solved({"cl": 1.091, "cd": 0.01231}, **case, alpha=10, mesh=mesh)


def su2(mesh):
    references = {"cd": 0.01347, "cd_friction": 0.00597, "cm": -0.0929, "alpha": 2.3113}
    solved(references, mesh=DATA / "meshes/mesh_RAE2822_turb.su2", mach=0.729, reynolds=6.5e6, cl=0.724)


def tunnel(mesh):
    """Case 9 of AGARD AR-138, at the measured lift."""
    solution = solved({"cd": 0.0168, "cm": -0.099, "alpha": 2.79}, **RAE, mach=0.73, cl=0.803, mesh=mesh)
    ours = next(picture for picture in solution.pictures if picture.title == "Pressure")
    x, cp, taps = np.asarray(ours.x), np.asarray(ours.y), pd.read_csv(DATA / "viscous/rae2822_agard_cp.csv")
    taps, nose = taps[taps.case == 9], x.argmin()
    upper = taps[taps.side == "upper"].sort_values("x")
    shocks = shock_position(x[nose::-1], cp[nose::-1], 0.73), shock_position(upper.x, upper.cp, 0.73)
    print("  the shock is at x = {:.3f}; measured, {:.3f}".format(*shocks))
    axes = Figure(figsize=(6.4, 4.2), layout="constrained").subplots()
    axes.plot(
        taps.x,
        taps.cp,
        "o",
        color="black",
        fillstyle="none",
        markersize=4,
        label="wind tunnel (AGARD AR-138)",
    )
    axes.plot(x, cp, label=f"rans-airfoil, {mesh} mesh")
    axes.set(xlabel="x / c", ylabel="Cp", title="RAE 2822, Mach 0.73, Re 6.5e6, lift 0.803", ylim=(1.3, -1.5))
    axes.legend(frameon=False)
    axes.figure.savefig(ROOT / "docs/images/rae2822_case9.png", dpi=110)


def gradients(mesh):
    """Along a random direction of all the variables. Then the costs, which no longer include compilation."""
    wing = RansAirfoil(**RAE, mach=0.73, alpha=2.5, alpha_range=(2, 3), shape_variables=16, mesh=mesh)
    names, (start, ranges) = (
        [each.name for each in wing.variables],
        np.array([(each.start, each.max - each.min) for each in wing.variables]).T,
    )
    direction, forces = ranges * np.random.default_rng(0).uniform(-1, 1, len(names)), ("cd", "cl", "cm")

    def design(step):
        return dict(zip(names, start + step * direction, strict=True))

    slopes = wing.differentiate(design(0), forces, wing.evaluate(design(0)).state)
    ahead, behind = (wing.evaluate(design(step)).responses for step in (2e-5, -2e-5))
    for force in forces:
        adjoint = direction @ [slopes[force][name] for name in names]
        print(
            f"  {force}: differences are {abs((ahead[force] - behind[force]) / 4e-5 / adjoint - 1):.1e} off"
        )

    wing._solved[0].clear()
    solution, cold = timed(wing.evaluate, design(0))
    print(f"  cold solve: {cold:.1f} s, {wing.model.steps} steps on this mesh")
    for responses in (forces[:1], forces):
        seconds = timed(wing.differentiate, design(0), responses, solution.state)[1]
        print(f"  gradient of {', '.join(responses)}: {seconds:.2f} s, {seconds / cold:.2f} of a cold solve")
    for step in (0.001, -0.01):
        seconds = timed(wing.evaluate, design(step))[1]
        print(
            f"  warm solve, {abs(step):.1%} of the ranges away: {seconds:.2f} s, {seconds / cold:.2f} of a cold one"
        )
    print(f"  peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


CASES = {each.__name__: each for each in (gradients, manufactured, plate, laminar, naca0012, su2, tunnel)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--mesh", default="fine")
    given = parser.parse_args()
    for case in given.cases:
        print(case, flush=True)
        CASES[case](given.mesh)
