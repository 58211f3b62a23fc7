"""Our multifrontal LU against other libraries, on Jacobians of converged flows: python benchmarks/sparse_lu.py

It times whichever of these are installed: pypardiso, and kvxopt for UMFPACK.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"

import sys
import time
from unittest.mock import patch

import numpy as np
from euler_speed import FILE
from scipy import sparse

from globalopt.solvers import EulerAirfoil, RansAirfoil
from globalopt.solvers.model.state import parameters_of
from globalopt.solvers.numerics.dissection import analyse
from globalopt.solvers.numerics.frontal import Elimination, Factors
from globalopt.solvers.numerics.krylov import gmres
from globalopt.solvers.numerics.sparse import factorize

# Each library does its symbolic work, and returns a function that factorizes and returns one that solves.


def multifrontal(matrix):
    pattern = sparse.csr_array((np.ones(len(matrix.indices)), matrix.indices, matrix.indptr))
    elimination = Elimination(pattern, pattern, matrix.blocksize[0])
    Factors(elimination, matrix.data)
    return lambda: Factors(elimination, matrix.data).solve


def pardiso(matrix):
    from pypardiso import PyPardisoSolver

    solver, single = PyPardisoSolver(), sparse.csr_matrix(matrix.tocsr(), dtype=np.float32).sorted_indices()
    for key, value in {1: 1, 2: 2, 10: 7, 28: 1}.items():  # METIS, single precision, and no refinement
        solver.set_iparm(key, value)

    def call(phase, right):
        solver.set_phase(phase)
        return solver._call_pardiso(single, right.astype(np.float32))

    def numeric():
        call(22, nothing)
        return lambda right: call(33, right)

    call(11, nothing := np.zeros(matrix.shape[0]))
    return numeric


def umfpack(matrix):
    import kvxopt
    from kvxopt import umfpack

    entries = matrix.tocsc().tocoo()
    theirs = kvxopt.spmatrix(entries.data, entries.row.astype(int), entries.col.astype(int))
    symbolic = umfpack.symbolic(theirs)

    def numeric():
        factors = umfpack.numeric(theirs, symbolic)

        def solve(right):
            umfpack.solve(theirs, factors, solution := kvxopt.matrix(right))
            return np.ravel(solution)

        return solve

    return numeric


def superlu(matrix):
    single = sparse.csc_array(matrix, dtype=np.float32)

    def numeric():
        factors = factorize(single)
        return lambda right: factors.solve(right.astype(np.float32))

    return numeric


def least_time(repeats, function, *arguments):
    times = []
    for _ in range(repeats):
        start, result = time.process_time(), function(*arguments)
        times.append(time.process_time() - start)
    return result, min(times)


def compare(title, matrix):
    """Rows are scaled for all alike."""
    scales = 1 / np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1]).max(axis=2)
    matrix.data *= scales.repeat(np.diff(matrix.indptr), axis=0)[..., None]
    right = matrix @ np.random.default_rng(0).normal(size=matrix.shape[0])
    print(title)
    for library in (multifrontal, pardiso, umfpack, superlu):
        try:
            solve, factorizing = least_time(2, library(matrix))
        except (ImportError, OSError) as error:
            print(f"  {library.__name__}: not installed ({error})")
            continue
        solution, solving = least_time(5, solve, right)
        left = np.linalg.norm(matrix @ solution - right) / np.linalg.norm(right)
        print(f"  {library.__name__}: {factorizing:.3f} s, a solve {solving:.4f} s, remainder {left:.0e}")

    pattern, block = (
        sparse.csr_array((np.ones(len(matrix.indices)), matrix.indices, matrix.indptr)),
        matrix.blocksize[0],
    )
    for name, hidden in (("METIS", {}), ("minimum degree", {"pymetis": None})):
        with patch.dict(sys.modules, hidden):
            tree = analyse(pattern, block)
        own, rest = block * np.diff(tree.own_starts), block * np.diff(tree.border_starts)
        print(f"  {name}: {2e-9 * own @ (own**2 + own * rest + rest**2):.2f} billion operations", flush=True)


def main():
    for simulation in (
        EulerAirfoil(mesh=FILE, mach=0.8, alpha=1.25, tolerance=1e-6),
        RansAirfoil("naca0012", mesh="coarse", mach=0.15, reynolds=6e6, alpha=10, tolerance=1e-6),
    ):
        (flow,), model = simulation.evaluate({}).state, simulation.model
        matrix = model.flux_jacobian.at(flow, parameters_of(model, simulation.vector({})).case)
        elimination, title = (
            model.flux_jacobian.elimination,
            f"{type(simulation).__name__}, {len(flow):,} nodes",
        )
        right = matrix @ np.random.default_rng(0).normal(size=flow.size)
        iterations = gmres(
            matrix.dot, Factors(elimination, matrix.data, lumped=True).solve, right, 1e-8, 100
        )[2]
        pattern = elimination.lumped_pattern
        lumped = sparse.bsr_array((elimination.lumped(matrix.data), pattern.indices, pattern.indptr))
        compare(f"{title}, lumped ({iterations} iterations of GMRES to 1e-8)", lumped)
        compare(f"{title}, exact", matrix)


if __name__ == "__main__":
    main()
