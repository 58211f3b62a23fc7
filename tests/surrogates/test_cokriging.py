"""Co-kriging, against pairs of functions whose relation is known."""

import numpy as np
import pytest

from globalopt.surrogates.kriging.cokriging import CoKrigingFitter, Samples


def cheap(x):
    return np.sin(9 * x[:, 0]) * np.cos(7 * x[:, 1])


def truth(x):
    return 1.7 * cheap(x) + x @ [0.5, -0.3] + 4


def fit(x, true, low, slopes=None):
    unknown = np.full(x.shape, np.nan)
    return CoKrigingFitter(x).fit(
        Samples(true, low, *(slopes or (unknown, unknown))), float(np.abs(low).max())
    )


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e9])
def test_it_finds_the_factor_and_the_bias_from_few_points_in_any_unit(unit):
    x, other = np.random.default_rng(0).random((2, 9, 2))
    model = fit(x, unit * truth(x), unit * cheap(x))
    mean, std = model.predict(other, unit * cheap(other))
    assert model.factor == pytest.approx(1.7, abs=0.01)
    assert mean / unit == pytest.approx(truth(other), abs=0.01)
    assert (abs(mean - unit * truth(other)) < 4 * std).all()
    assert model.evidence > 5


@pytest.mark.parametrize("seed", range(5))
def test_there_is_no_evidence_for_an_unrelated_model(seed):
    x = np.random.default_rng(seed).random((12, 2))
    assert fit(x, ((x - 0.4) ** 2).sum(axis=1), cheap(x)).evidence < 0


def test_with_gradients_it_is_right_to_first_order():
    def slopes(function, x):
        return np.column_stack([function(x + h) - function(x - h) for h in 1e-6 * np.eye(2)]) / 2e-6

    def curved(x):
        return truth(x) + x[:, 0] ** 2

    x = np.array([[0.4, 0.5]])
    model = fit(x, curved(x), cheap(x), (slopes(curved, x), slopes(cheap, x)))
    near = x + np.outer([1e-2, 1e-3], [0.6, 0.8])
    errors = abs(model.predict(near, cheap(near))[0] - curved(near))
    assert np.log10(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
