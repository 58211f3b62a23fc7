import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import Delaunay

from globalopt import SimulationError
from globalopt.solvers.numerics.frontal import Elimination, Factors
from globalopt.solvers.numerics.krylov import KrylovSolver, gmres
from globalopt.solvers.numerics.sparse import factorizations, factorize


def random_system(random, sizes, block=4, reach=2):
    """A block matrix on separate triangulations of these sizes. Its rows read nodes up to `reach` edges away."""
    graphs = []
    for size in sizes:
        starts, neighbours = Delaunay(random.random((size, 2)) ** 3).vertex_neighbor_vertices
        graphs.append(sparse.csr_array((np.ones(len(neighbours)), neighbours, starts), shape=(size, size)))
    graph = sparse.block_diag(graphs, format="csr")
    pattern = sparse.csr_array(sparse.linalg.matrix_power(graph + sparse.eye_array(sum(sizes)), reach))
    pattern = sparse.csr_array(sparse.tril(pattern) if reach == 3 else pattern)  # one-sided, as if upwinded
    blocks = 0.2 / block**0.5 / reach * random.normal(size=(pattern.nnz, block, block))
    # These diagonal blocks need their rows exchanged.
    blocks[pattern.tocoo().row == pattern.indices] = 3 * np.eye(block)[::-1]
    return Elimination(graph, pattern, block), sparse.bsr_array((blocks, pattern.indices, pattern.indptr))


@pytest.mark.parametrize(("block", "reach"), [(1, 3), (2, 1), (3, 1), (4, 2), (5, 2), (7, 2)])
@settings(max_examples=5)
@given(st.integers(0, 1000), st.lists(st.integers(4, 200), min_size=1, max_size=2), st.booleans())
def test_the_factors_solve_to_single_precision_and_refine_to_double(block, reach, seed, sizes, transpose):
    random = np.random.default_rng(seed)
    elimination, matrix = random_system(random, sizes, block, reach)
    factors, solutions = Factors(elimination, matrix.data), random.normal(size=(matrix.shape[0], 2))
    right = (matrix.T if transpose else matrix) @ solutions
    np.testing.assert_allclose(factors.solve(right[:, 0], transpose), solutions[:, 0], atol=1e-4)
    np.testing.assert_allclose(
        KrylovSolver(elimination).exactly(matrix).solve(right, "NT"[transpose]), solutions, atol=1e-9
    )


@pytest.mark.parametrize(("precision", "error"), [(np.float32, 1e-4), (np.float64, 1e-12)])
def test_the_scales_of_rows_cost_no_accuracy(precision, error):
    random = np.random.default_rng(0)
    elimination, matrix = random_system(random, [200], block=5)
    matrix.data *= (10 ** random.uniform(-12, 6, (200, 5, 1))).repeat(np.diff(matrix.indptr), axis=0)
    solution = random.normal(size=1000)
    factors = Factors(elimination, matrix.data, precision)
    np.testing.assert_allclose(factors.solve(matrix @ solution), solution, atol=error)
    refined = KrylovSolver(elimination).exactly(matrix)
    np.testing.assert_allclose(refined.solve(matrix @ solution), solution, atol=1e-9)


def test_a_matrix_that_defeats_single_precision_is_factorized_in_double():
    random = np.random.default_rng(0)
    elimination, matrix = random_system(random, [100], block=2)
    matrix.data *= 1e-50
    solution = random.normal(size=200)
    refined, before = KrylovSolver(elimination).exactly(matrix), factorizations()
    np.testing.assert_allclose(refined.solve(matrix @ solution), solution, atol=1e-9)
    assert factorizations() == before + 2


@pytest.mark.filterwarnings("error")
def test_a_singular_matrix_fails_with_its_reason():
    elimination, matrix = random_system(np.random.default_rng(0), [60])
    matrix.data[: matrix.indptr[1]] = 0
    with pytest.raises(SimulationError, match="singular"):
        KrylovSolver(elimination).exactly(matrix).solve(np.ones(240))


def test_sparse_lu_fails_on_a_singular_matrix_with_its_reason():
    with pytest.raises(SimulationError, match="singular"):
        factorize(sparse.csc_array(np.ones((2, 2))))


@pytest.mark.parametrize("weighted_columns", [1, 5])
def test_factors_serve_a_nearby_matrix_and_are_renewed_for_another(weighted_columns):
    random = np.random.default_rng(0)
    elimination, matrix = random_system(random, [150], block=5)
    solver, right = KrylovSolver(elimination), random.normal(size=(150, 5))
    weights, before = random.uniform(0.5, 2, (150, weighted_columns)), factorizations()
    for change, made in ((0, 1), (0.01, 1), (0.6, 2)):
        matrix.data *= 1 + change * random.normal(size=matrix.data.shape)
        remainder = (matrix @ solver.approximately(matrix, right, weights, 1e-3).ravel()).reshape(
            -1, 5
        ) - right
        assert np.linalg.norm(weights * remainder) <= 2e-3 * np.linalg.norm(weights * right)
        assert factorizations() - before == made


def test_minimum_degree_serves_where_metis_is_not_installed(monkeypatch):
    random = np.random.default_rng(0)
    elimination, matrix = random_system(random, [600, 30], block=2, reach=1)
    monkeypatch.setitem(sys.modules, "pymetis", None)
    factors, solution = Factors(elimination, matrix.data), random.normal(size=1260)
    np.testing.assert_allclose(factors.solve(matrix @ solution), solution, atol=1e-4)
    assert len(factors.entries) < 0.1 * 1260**2


def test_lumping_turns_a_fourth_difference_into_a_second():
    line = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(9, 9), format="csr")
    matrix = sparse.diags_array([1.0, -4, 6, -4, 1], offsets=range(-2, 3), shape=(9, 9), format="csr")
    elimination = Elimination(line, matrix, 1)
    row = slice(*elimination.lumped_pattern.indptr[4:6])
    assert elimination.lumped(matrix.data[:, None, None])[row].ravel().tolist() == [-3, 6, -3]


@pytest.mark.parametrize("transpose", [False, True])
def test_the_whole_matrix_is_factorized_where_the_lumped_one_fails(transpose):
    random = np.random.default_rng(0)
    elimination, matrix = random_system(random, [150])
    matrix.data *= 1 + 5 * random.normal(size=matrix.data.shape)
    right, before = random.normal(size=600), factorizations()
    solution = KrylovSolver(elimination).approximately(matrix, right, np.ones(1), 1e-6, transpose)
    np.testing.assert_allclose((matrix.T if transpose else matrix) @ solution, right, atol=1e-4)
    assert factorizations() == before + 2


def test_gmres_reports_its_true_remainder_and_ends_in_as_many_steps_as_eigenvalues():
    diagonal, right = np.tile([1.0, 2, 5, 9], 5), np.arange(20.0)
    solution, remainder, _ = gmres(diagonal.__mul__, np.copy, right, 1e-12, 2)
    assert remainder == pytest.approx(np.linalg.norm(diagonal * solution - right) / np.linalg.norm(right))
    np.testing.assert_allclose(
        gmres(diagonal.__mul__, np.copy, right, 1e-12, 4)[0], right / diagonal, atol=1e-12
    )
