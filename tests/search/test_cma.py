import numpy as np
import pytest
from cmaes import CMA

from globalopt.search.cma import principal_axes


@pytest.mark.parametrize("n", [1, 4, 30])
def test_the_principal_axes_are_those_of_the_librarys_distribution(n):
    root = np.random.default_rng(n).standard_normal((n, n))
    covariance = root @ root.T
    axes = principal_axes(CMA(np.full(n, 0.5), 0.01, cov=covariance.copy(), population_size=8))
    assert axes @ axes.T == pytest.approx(1e-4 * covariance, abs=1e-12)
    assert axes.T @ axes == pytest.approx(np.diag(1e-4 * np.linalg.eigvalsh(covariance)), abs=1e-12)
