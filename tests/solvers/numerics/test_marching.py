import numpy as np
import pytest
from scipy.sparse import bsr_array

from globalopt import SimulationError
from globalopt.solvers.numerics.marching import PseudoTimeSolver

RANDOM = np.random.default_rng(0)
TIME_TERM = np.eye(2) + 0.2 * RANDOM.normal(size=(3, 2, 2))
MATRIX = np.eye(6) + 0.2 * RANDOM.normal(size=(6, 6))
RHS = np.column_stack([RANDOM.normal(size=6), np.zeros(6)])


@pytest.mark.parametrize("trans", ["N", "T"])
def test_pseudo_time_solves_the_system_or_its_transpose(trans):
    solved = PseudoTimeSolver(bsr_array(MATRIX, blocksize=(2, 2)), 2 * TIME_TERM, 1e-10).solve(RHS, trans)
    np.testing.assert_allclose((MATRIX.T if trans == "T" else MATRIX) @ solved, RHS, atol=1e-9)


def test_an_unstable_steady_state_is_a_failure():
    with pytest.raises(SimulationError, match="did not settle in pseudo-time"):
        PseudoTimeSolver(bsr_array(-MATRIX, blocksize=(2, 2)), TIME_TERM, 1e-10).solve(RHS)
