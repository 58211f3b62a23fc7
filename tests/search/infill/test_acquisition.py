import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from globalopt.search.infill.acquisition import log_closeness, log_expected_improvement


def log_ei(mean, std):
    return [part[0] for part in log_expected_improvement(np.array([mean]), np.array([std]), 0.0)]


@pytest.mark.parametrize("mean", [-6.0, -0.5, 0.0, 0.7, 5.0])
def test_log_expected_improvement_matches_its_integral(mean):
    exact = quad(lambda y: -y * norm.pdf(y, mean, 1.3), -30, 0, epsabs=0)[0]
    assert log_ei(mean, 1.3)[0] == pytest.approx(np.log(exact), abs=1e-8)


@given(mean=st.floats(-50, 200), std=st.floats(0.5, 10))
def test_its_derivatives_match_differences(mean, std):
    _, by_mean, by_std = log_ei(mean, std)
    assert by_mean == pytest.approx((log_ei(mean + 1e-5, std)[0] - log_ei(mean - 1e-5, std)[0]) / 2e-5, 1e-4)
    expected = (log_ei(mean, std + 1e-5)[0] - log_ei(mean, std - 1e-5)[0]) / 2e-5
    assert by_std == pytest.approx(expected, rel=1e-4, abs=1e-8)


def test_it_keeps_falling_where_the_plain_form_underflows():
    values = log_expected_improvement(np.geomspace(1, 1e12, 200), np.ones(200), 0.0)[0]
    assert np.isfinite(values).all()
    assert (np.diff(values) < 0).all()


def test_closeness_matches_its_integral():
    exact = quad(lambda y: np.exp(-0.5 * (y / 0.2) ** 2) * norm.pdf(y, 0.4, 0.3), -3, 3)[0]
    assert log_closeness(np.array([0.4]), np.array([0.3]), 0.2)[0] == pytest.approx(np.log(exact))
