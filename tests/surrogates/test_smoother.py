import numpy as np
import pytest
from scipy.optimize import approx_fprime

from globalopt.surrogates.smoother import Smoother


def fitted(truth, noise, seed):
    rng = np.random.default_rng(seed)
    x = rng.random((60, 2))
    y = truth(x) + noise * rng.normal(size=len(x))
    return Smoother(x, y, x[y.argmin()], float(np.quantile(y, 0.1)))


def waves(x):
    return np.sin(5 * x[:, 0]) + (x[:, 1] - 0.4) ** 2


def test_the_gradient_of_the_posterior_matches_differences():
    model, logs = fitted(waves, 0.1, 0), np.random.default_rng(0).normal(0, 0.5, 12)
    assert model.misfit(logs)[1] == pytest.approx(
        approx_fprime(logs, lambda v: model.misfit(v)[0], 1e-6), abs=1e-3
    )


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_it_finds_the_noise_and_its_errors_are_calibrated(scale):
    x, scores = np.random.default_rng(9).random((20, 2)), []
    for seed in range(4):
        model = fitted(lambda x: scale * waves(x), 0.1 * scale, seed)
        assert model.noise_deviation == pytest.approx(0.1 * scale, rel=0.4)
        values, errors = model.estimate(x)
        scores += list((values - scale * waves(x)) / errors)
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5
