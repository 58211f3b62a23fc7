import pytest

from globalopt.solvers import EulerAirfoil, PotentialAirfoil

COMMON = {"solver", "airfoil", "shape", "shape_variables", "shape_range", "symmetric", "mesh", "farfield"}


def test_identities_have_the_keys_that_released_stores_hold():
    euler, potential = (kind("naca0012", mesh=32).identity() for kind in (EulerAirfoil, PotentialAirfoil))
    assert potential.keys() == COMMON | {"mach", "alpha", "target", "target_pressure"}
    own = {"alpha_range", "conditions", "scheme", "stepping", "tolerance", "deformation"}
    assert euler.keys() == COMMON | {"mach", "alpha"} | own
    assert euler["conditions"] == [{"mach": None, "alpha": None, "weight": 1.0}]


@pytest.mark.parametrize("keys", [{"smoothing": 0.1}, {"time_steps": 200}, {"conditions": [{"cl": 0}]}])
def test_an_added_key_counts_once_it_is_given(keys):
    plain, changed = (EulerAirfoil("naca0012", mesh=32, shape="nodes", **each) for each in ({}, keys))
    assert plain.identity() != changed.identity()
