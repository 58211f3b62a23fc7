import numpy as np
import pytest
from scipy.sparse import diags_array

from globalopt.solvers.numerics.lagged import LaggedFactors
from globalopt.solvers.numerics.sparse import factorizations, factorize

SIZE = 40


def lagged(change, tolerance, seed):
    """Factors of one unsymmetric matrix, for another whose entries differ by about this share."""
    rng = np.random.default_rng(seed)
    bands = [np.full(SIZE - 1, -1.5), np.full(SIZE, 4.0), np.full(SIZE - 1, -0.5)]
    moved = [band * (1 + change * rng.normal(size=len(band))) for band in bands]
    old, new = (diags_array(each, offsets=[-1, 0, 1]) for each in (bands, moved))

    def product(vector, transposed):
        return (new.T if transposed else new) @ vector

    right = np.column_stack([rng.normal(size=(SIZE, 2)), np.zeros(SIZE)])
    return LaggedFactors(factorize(old), product, lambda: factorize(new), tolerance), new.toarray(), right


@pytest.mark.parametrize("trans", ["N", "T"])
@pytest.mark.parametrize(
    ("change", "tolerance", "made"),
    [(0.01, 1e-2, 0), (0.01, 1e-5, 0), (1e-5, 1e-12, 0), (0.01, 1e-12, 1), (0.5, 1e-2, 1)],
)
def test_it_meets_the_tolerance_and_factorizes_only_where_old_factors_are_too_slow(
    change, tolerance, made, trans
):
    for seed in range(5):
        factors, matrix, right = lagged(change, tolerance, seed)
        exact, before = np.linalg.solve(matrix.T if trans == "T" else matrix, right), factorizations()
        # The error is estimated from the rate so far, which later corrections may exceed.
        assert np.linalg.norm(factors.solve(right, trans) - exact) < 3 * tolerance * np.linalg.norm(exact)
        assert factors.solve(right[:, 0], trans).shape == (SIZE,)
        assert factorizations() - before == made
