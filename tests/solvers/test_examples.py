import doctest
import sys

import pytest

from globalopt.solvers import EulerAirfoil, PotentialAirfoil, StateSimulation


@pytest.mark.parametrize("public", [EulerAirfoil, PotentialAirfoil, StateSimulation])
def test_the_example_in_a_docstring_gives_what_it_shows(public):
    failed, attempted = doctest.testmod(sys.modules[public.__module__])
    assert attempted and not failed
