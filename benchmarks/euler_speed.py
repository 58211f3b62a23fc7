"""The Euler solver's costs on the SU2 tutorial mesh, in CPU seconds: python benchmarks/euler_speed.py"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import time
from pathlib import Path

import numpy as np

from globalopt.solvers.flow.design import AirfoilDesign
from globalopt.solvers.flow.euler.dual import Connections
from globalopt.solvers.flow.euler.model import euler_models
from globalopt.solvers.flow.euler.settings import EulerSettings
from globalopt.solvers.mesh.deformation import green
from globalopt.solvers.mesh.files import read_mesh
from globalopt.solvers.mesh.triangulation import Mesh
from globalopt.solvers.model.adjoint import Linearization
from globalopt.solvers.model.state import outputs_of, parameters_of, solve_state
from globalopt.solvers.numerics.sparse import factorizations

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.data import DATA

FILE = DATA / "meshes" / "mesh_NACA0012_inv.su2"


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def quartered(mesh):
    """Every triangle cut into four."""
    edges, size = Connections.of(mesh).edges, len(mesh.points)

    def middles(pairs):
        return size + (edges @ [size, 1]).searchsorted(np.sort(pairs) @ [size, 1])

    def halved(boundary):
        return np.hstack([[boundary[:, 0], middles(boundary)], [middles(boundary), boundary[:, 1]]]).T

    (a, b, c), (bc, ca, ab) = mesh.triangles.T, middles(mesh.triangles[:, [[1, 2], [2, 0], [0, 1]]]).T
    triangles = np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T
    points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])
    return Mesh(points, triangles, halved(mesh.wall), halved(mesh.farfield))


def cold_solve(mesh):
    """At Mach 0.8 and 1.25 degrees, timed after a loose solve has compiled the code."""
    settings = EulerSettings(mesh=FILE, alpha=1.25, conditions=[{"mach": 0.3}, {"mach": 0.8}], tolerance=1e-8)
    design = AirfoilDesign(settings, mesh, green(mesh))
    (loose, model), vector = euler_models(design, settings), np.append(design.vector({}), 1.25)
    loose.tolerance = 0.01
    solve_state(loose, vector)
    loose.linear.forget()
    before = factorizations()
    flow, seconds = timed(solve_state, model, vector)
    print(
        f"{len(mesh.points):,} nodes: {seconds:.2f} s, {model.steps} steps, {factorizations() - before} factorizations"
    )
    return model, vector, flow, seconds


def main():
    mesh = read_mesh(FILE)
    model, vector, flow, cold = cold_solve(mesh)
    outputs = outputs_of(model, flow, parameters_of(model, vector))
    for name, reference, limit in (("cl", 0.3285, 3), ("cd", 0.02148, 6)):
        print(
            f"  {name} {outputs[name]:.5f}, {outputs[name] / reference - 1:+.1%} from SU2 (target {limit}%)"
        )

    Linearization(model, flow, vector, ["cd"]).adjoint()
    seconds = timed(Linearization(model, flow, vector, ["cd", "cl"]).adjoint)[1]
    print(f"  gradients of cd and cl: {seconds / cold:.2f} of a cold solve (target 0.3)")

    # Every shape variable moves by up to 0.002, and the wall by up to about 0.0005 chords.
    change = np.append(np.random.default_rng(0).uniform(-0.002, 0.002, len(vector) - 1), 0)
    model.linear.forget()
    seconds = timed(solve_state, model, vector + change, flow)[1]
    print(f"  warm solve: {seconds / cold:.2f} of a cold solve (target 0.4), {model.steps} steps")

    seconds = timed(model.solve, parameters_of(model, vector), None, True)[1]
    print(
        f"  explicit: {seconds:.1f} s, {model.steps:,} steps, {seconds / cold:.1f} times as long (target 20)"
    )

    del model
    seconds = cold_solve(quartered(mesh))[-1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"  {seconds / cold:.1f} times as long (target 6); peak memory {peak:.2f} GB (target 2)")


if __name__ == "__main__":
    main()
