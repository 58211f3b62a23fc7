"""The Euler solver's costs on the SU2 tutorial mesh, in CPU seconds: python benchmarks/euler_speed.py"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import sys
import time
from pathlib import Path

import numpy as np

from globalopt.solvers.airfoil_design import AirfoilDesign
from globalopt.solvers.euler.analysis import Analysis, assembler_for
from globalopt.solvers.euler.dual import Connections
from globalopt.solvers.euler.frontal import Factors
from globalopt.solvers.euler.settings import EulerSettings
from globalopt.solvers.mesh.deformation import green
from globalopt.solvers.mesh.files import read_mesh
from globalopt.solvers.mesh.triangulation import Mesh
from globalopt.solvers.sparse import factorize
from globalopt.solvers.state import parameters_of

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.data import DATA

FILE = DATA / "meshes" / "mesh_NACA0012_inv.su2"


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def quartered(mesh):
    """Every triangle cut into four."""
    connections = Connections.of(mesh)
    edges, size = connections.edges, len(mesh.points)
    (a, b, c), (bc, ca, ab) = mesh.triangles.T, size + connections.opposite.T % len(edges)

    def halved(boundary):
        middle = size + (edges @ [size, 1]).searchsorted(np.sort(boundary) @ [size, 1])
        return np.hstack([[boundary[:, 0], middle], [middle, boundary[:, 1]]]).T

    triangles = np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T
    points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])
    return Mesh(points, triangles, halved(mesh.wall), halved(mesh.farfield))


def cold_solve(mesh):
    """At Mach 0.8 and 1.25 degrees, timed after a loose solve has compiled the code."""
    design = AirfoilDesign(EulerSettings(mesh=FILE), mesh, green(mesh))
    assembler, vector = assembler_for(mesh, "jst"), np.append(design.vector({}), 1.25)
    Analysis(design.geometry, assembler, 0.3, 0.1).solve(vector)
    analysis = Analysis(design.geometry, assembler, 0.8, 1e-8)
    solved, seconds = timed(analysis.solve, vector)
    factorizations = analysis.model.linear.factorizations
    print(
        f"{len(mesh.points):,} nodes: {seconds:.2f} s, {solved.steps} steps, {factorizations} factorizations"
    )
    return analysis, vector, solved.flow, seconds


def compare_factorizations(analysis, vector, flow):
    assembler = analysis.model.linear.assembler
    jacobian = assembler.jacobian(flow, parameters_of(analysis.model, vector).case)
    ours = timed(Factors, assembler.elimination, jacobian.data)[1]
    theirs = timed(factorize, jacobian.tocsc().astype(np.float32))[1]
    print(f"  one factorization: multifrontal {ours:.2f} s, SuperLU in single precision {theirs:.2f} s")


def main():
    mesh = read_mesh(FILE)
    analysis, vector, flow, cold = cold_solve(mesh)
    outputs = analysis.outputs(flow, vector)
    for name, reference, limit in (("cl", 0.3285, 3), ("cd", 0.02148, 6)):
        print(
            f"  {name} {outputs[name]:.5f}, {outputs[name] / reference - 1:+.1%} from SU2 (target {limit}%)"
        )

    analysis.gradients(flow, vector, ["cd"])
    seconds = timed(analysis.gradients, flow, vector, ["cd", "cl"])[1]
    print(f"  gradients of cd and cl: {seconds / cold:.2f} of a cold solve (target 0.3)")

    # Every shape variable moves by up to 0.002, and the wall by up to about 0.0005 chords.
    change = np.append(np.random.default_rng(0).uniform(-0.002, 0.002, len(vector) - 1), 0)
    analysis.model.linear.forget()
    solved, seconds = timed(analysis.solve, vector + change)
    print(f"  warm solve: {seconds / cold:.2f} of a cold solve (target 0.4), {solved.steps} steps")

    analysis.forget()
    solved, seconds = timed(analysis.solve, vector, True)
    print(
        f"  explicit: {seconds:.1f} s, {solved.steps:,} steps, {seconds / cold:.1f} times as long (target 5)"
    )
    compare_factorizations(analysis, vector, flow)

    del analysis
    seconds = cold_solve(quartered(mesh))[-1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"  {seconds / cold:.1f} times as long (target 10); peak memory {peak:.2f} GB (target 2)")


if __name__ == "__main__":
    main()
