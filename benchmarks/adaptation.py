"""Mesh adaptation against uniform meshes: python benchmarks/adaptation.py [diffusion] [euler] [gmsh] [picture]"""

import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from euler_accuracy import write_geometry
from scipy.spatial import KDTree

from globalopt import SimulationError
from globalopt.solvers import EulerAirfoil, InverseDiffusion
from globalopt.solvers.mesh.refinement import CurvedMesh
from globalopt.solvers.mesh.sizing import adapted, node_sizes
from globalopt.solvers.mesh.triangulation import Mesh, cell_areas
from globalopt.solvers.model import adaptation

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


def euler(meshes=EULER_MESHES):
    for mach, alpha in FLOWS:
        print(f"Mach {mach}, {alpha} degrees")
        for keys in meshes:
            start = time.process_time()
            try:
                solution = airfoil(mach, alpha, **keys).evaluate({})
            except SimulationError as error:
                print(f"  {keys}: {error}")
                continue
            responses, nodes = solution.responses, len(solution.pictures[-1].points)
            print(
                f"  {keys}: {nodes} nodes, cl {responses['cl']:.4f}, cd {1e4 * responses['cd']:.2f} counts, "
                f"estimated error {1e4 * responses.get('cd_error', np.nan):.2f} ({time.process_time() - start:.0f} s)",
                flush=True,
            )


def remeshed_by_gmsh(curved):
    """The same boundary and cell sizes, filled by Gmsh's frontal method."""
    import gmsh

    mesh = curved.mesh
    gmsh.initialize(readConfigFiles=False)
    for option, value in (
        ("General.Terminal", 0),
        ("Mesh.MeshSizeExtendFromBoundary", 0),
        ("Mesh.Smoothing", 10),
    ):
        gmsh.option.setNumber(option, value)
    geometry, kept = gmsh.model.geo, np.r_[mesh.wall[:, 0], mesh.farfield[:, 0]]
    for node in kept:
        geometry.addPoint(*mesh.points[node], 0, tag=node + 1)
    sides = [[geometry.addLine(*edge + 1) for edge in edges] for edges in (mesh.farfield, mesh.wall)]
    for line in sides[0] + sides[1]:
        geometry.mesh.setTransfiniteCurve(line, 2)
    geometry.addPlaneSurface([geometry.addCurveLoop(lines, reorient=True) for lines in sides])
    geometry.synchronize()
    corners = np.pad(mesh.points, ((0, 0), (0, 1)))[mesh.triangles].transpose(0, 2, 1).reshape(-1, 9)
    view, field = gmsh.view.add("sizes"), gmsh.model.mesh.field.add("PostView")
    gmsh.view.addListData(view, "ST", len(corners), np.c_[corners, node_sizes(mesh)[mesh.triangles]].ravel())
    gmsh.model.mesh.field.setNumber(field, "ViewTag", view)
    gmsh.model.mesh.field.setAsBackgroundMesh(field)
    gmsh.model.mesh.generate(2)
    tags, places, _ = gmsh.model.mesh.getNodes()
    points = places.reshape(-1, 3)[np.argsort(tags), :2]
    triangles = np.sort(tags).searchsorted(gmsh.model.mesh.getElementsByType(2)[1]).reshape(-1, 3)
    gmsh.finalize()
    triangles = np.where(cell_areas(points, triangles)[:, None] > 0, triangles, triangles[:, ::-1])
    distances, old = KDTree(mesh.points[kept]).query(points)
    numbers = np.zeros(len(mesh.points), int)
    numbers[kept[old[distances == 0]]] = np.flatnonzero(distances == 0)
    filled = Mesh(points, triangles, numbers[mesh.wall], numbers[mesh.farfield])
    return CurvedMesh(filled, curved.stations[kept[old]], curved.curve)


def against_gmsh():
    with patch.object(adaptation, "adapted", lambda *given: remeshed_by_gmsh(adapted(*given))):
        euler([{"adapt": 8000}])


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
        {"diffusion": diffusion, "euler": euler, "gmsh": against_gmsh, "picture": picture}[part]()
