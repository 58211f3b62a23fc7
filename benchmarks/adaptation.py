"""Mesh adaptation against uniform meshes: python benchmarks/adaptation.py [diffusion] [euler] [picture]"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from euler_accuracy import write_geometry

from globalopt.solvers import EulerAirfoil, InverseDiffusion

FLOWS = [(0.8, 1.25), (0.8, 0.0), (0.5, 1.25)]
EULER_MESHES = [
    {"mesh": "coarse", "estimate_error": True},
    {"mesh": "medium", "estimate_error": True},
    {"mesh": "fine"},
    {"adapt": 4000},
    {"adapt": 8000},
    {"adapt": 16000},
]
DIFFUSION_MESHES = [
    *({"mesh": mesh, "estimate_error": True} for mesh in (60, 200)),
    *({"mesh": 60, "adapt": nodes} for nodes in (300, 1000)),
]


def extrapolated(design):
    coarse, fine = (
        InverseDiffusion(mesh=mesh).evaluate(design).responses["mismatch"] for mesh in (500, 1000)
    )
    return fine + (fine - coarse) / 3


def diffusion():
    """At the reference shape the exact mismatch is zero. Elsewhere it is extrapolated from much finer meshes."""
    variables, random = InverseDiffusion.variables, np.random.default_rng(0)
    others = [{each.name: random.uniform(each.min, each.max) / 2 for each in variables} for _ in range(20)]
    designs = [{each.name: 0.0 for each in variables}, {}, *others]
    truths = np.array([0.0, *map(extrapolated, designs[1:])])
    for keys in DIFFUSION_MESHES:
        solved = [InverseDiffusion(**keys).evaluate(design).responses for design in designs]
        errors = [each["mismatch"] for each in solved] - truths
        ratios = [each["mismatch_error"] for each in solved] / errors
        print(
            f"{keys}: error and estimate over error: reference {errors[0]:.1e}, {ratios[0]:.2f}; "
            f"start {errors[1]:.1e}, {ratios[1]:.2f}; random designs, medians "
            f"{np.median(np.abs(errors[2:])):.1e}, {np.median(ratios[2:]):.2f}, "
            f"{np.count_nonzero((ratios[2:] > 0.5) & (ratios[2:] < 2))} of {len(others)} within a factor of two",
            flush=True,
        )


def airfoil(mach, alpha, **keys):
    with tempfile.TemporaryDirectory() as folder:
        return EulerAirfoil(
            write_geometry(Path(folder) / "airfoil.dat"), mach=mach, alpha=alpha, farfield=150, **keys
        )


def euler():
    for mach, alpha in FLOWS:
        print(f"Mach {mach}, {alpha} degrees")
        for keys in EULER_MESHES:
            start, solution = time.process_time(), airfoil(mach, alpha, **keys).evaluate({})
            responses, nodes = solution.responses, len(solution.pictures[-1].points)
            print(
                f"  {keys}: {nodes} nodes, cl {responses['cl']:.4f}, cd {1e4 * responses['cd']:.2f} counts, "
                f"estimated error {1e4 * responses.get('cd_error', np.nan):.2f} ({time.process_time() - start:.0f} s)",
                flush=True,
            )


def picture():
    from matplotlib.figure import Figure

    field = airfoil(*FLOWS[0], adapt=8000).evaluate({}).pictures[-1]
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    windows = [(-0.45, 1.45, -0.5, 1.1), (0.98, 1.03, -0.032, 0.032)]
    for axes, window in zip(figure.subplots(1, 2, width_ratios=[1.52, 1]), windows, strict=True):
        axes.triplot(*field.points.T, field.triangles, linewidth=0.3, color="#1f3a5f")
        axes.set(xlim=window[:2], ylim=window[2:], aspect="equal", xlabel="x / c", ylabel="y / c")
    figure.savefig(Path(__file__).parents[1] / "docs/images/adapted-mesh.png", dpi=100)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["diffusion", "euler"]:
        {"diffusion": diffusion, "euler": euler, "picture": picture}[part]()
