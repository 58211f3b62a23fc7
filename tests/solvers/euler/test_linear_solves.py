import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import Delaunay

from globalopt import SimulationError
from globalopt.solvers.euler.frontal import Elimination, Factors
from globalopt.solvers.euler.krylov import gmres
from globalopt.solvers.euler.linear import Refined


def random_system(random, sizes):
    """A block matrix with the Jacobian's pattern, on separate triangulations of these sizes."""
    graphs = []
    for size in sizes:
        starts, neighbours = Delaunay(random.random((size, 2)) ** 3).vertex_neighbor_vertices
        graphs.append(sparse.csr_array((np.ones(len(neighbours)), neighbours, starts), shape=(size, size)))
    graph = sparse.block_diag(graphs, format="csr")
    pattern = sparse.csr_array(graph @ graph + graph + sparse.eye_array(sum(sizes)))
    blocks = 0.1 * random.normal(size=(pattern.nnz, 4, 4))
    # These diagonal blocks need their rows exchanged.
    blocks[pattern.tocoo().row == pattern.indices] = 3 * np.eye(4)[::-1]
    return Elimination(graph, pattern), sparse.bsr_array((blocks, pattern.indices, pattern.indptr))


@settings(max_examples=12)
@given(st.integers(0, 1000), st.lists(st.integers(4, 200), min_size=1, max_size=2), st.booleans())
def test_the_factors_solve_to_single_precision_and_refine_to_double(seed, sizes, transpose):
    random = np.random.default_rng(seed)
    elimination, matrix = random_system(random, sizes)
    factors, solutions = Factors(elimination, matrix.data), random.normal(size=(matrix.shape[0], 2))
    right = (matrix.T if transpose else matrix) @ solutions
    np.testing.assert_allclose(factors.solve(right[:, 0], transpose), solutions[:, 0], atol=1e-4)
    np.testing.assert_allclose(Refined(matrix, factors).solve(right, "NT"[transpose]), solutions, atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_singular_matrix_fails_with_its_reason():
    elimination, matrix = random_system(np.random.default_rng(0), [60])
    matrix.data[: matrix.indptr[1]] = 0
    with pytest.raises(SimulationError, match="singular"):
        Refined(matrix, Factors(elimination, matrix.data)).solve(np.ones(240))


def test_gmres_reports_its_true_remainder_and_ends_in_as_many_steps_as_eigenvalues():
    diagonal, right = np.tile([1.0, 2, 5, 9], 5), np.arange(20.0)
    solution, remainder = gmres(diagonal.__mul__, np.copy, right, 1e-12, 2)
    assert remainder == pytest.approx(np.linalg.norm(diagonal * solution - right) / np.linalg.norm(right))
    np.testing.assert_allclose(
        gmres(diagonal.__mul__, np.copy, right, 1e-12, 4)[0], right / diagonal, atol=1e-12
    )
