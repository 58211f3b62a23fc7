import numpy as np
import pytest

from globalopt.solvers.structure.section import Cantilever, ElasticSection


@pytest.mark.long
def test_a_cantilever_under_a_uniform_load_bends_as_beam_theory_says():
    rear, (places, weights) = Cantilever(0.6, 3), np.polynomial.legendre.leggauss(4)
    section = ElasticSection(0.0, 1.0, 1.0, rear)
    state = section.solve(np.r_[1.0, 0.05, 0, 0, 0, 0.2 * weights @ rear.modes(0.8 + 0.2 * places)])
    x = np.linspace(0, 1, 11)
    arms = np.maximum(x - 0.6, 0)
    assert rear.modes(x) @ state[2:] == pytest.approx(arms**2 * (0.96 - 1.6 * arms + arms**2) / (24 * 0.05))
