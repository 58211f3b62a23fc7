"""What every surrogate promises, whichever library is behind it."""

import numpy as np
import pytest

from globalopt.sampling import latin_hypercube
from globalopt.surrogates import cross_validate, make_surrogate
from globalopt.surrogates.catalogue import SURROGATES
from globalopt.surrogates.radial import KERNELS

QUICK = {"krg": {"n_start": 1}, "kpls": {"n_start": 1}, "gekpls": {"n_start": 1}, "mlp": {"networks": 1}}
MODELS = {
    **{name: {"name": name, **QUICK.get(name, {})} for name in SURROGATES},
    **{kernel: {"name": "rbf", "kernel": kernel} for kernel in KERNELS if kernel != "thin-plate"},
    "cubic": {"name": "polynomial", "degree": 3},
    "svr": {"name": "SVR", "C": 100, "epsilon": 0.01},
}
pytestmark = [
    pytest.mark.parametrize("model", MODELS.values(), ids=MODELS),
    # The oldest allowed versions of these packages call what their own dependencies have since deprecated.
    pytest.mark.filterwarnings("error", "ignore::DeprecationWarning:(matplotlib|pyparsing|sklearn)"),
]

X, ELSEWHERE = latin_hypercube(24, 2, 0), 0.1 + 0.8 * latin_hypercube(30, 2, 1)


def wave(x):
    return np.sin(2 * x[:, 0] + x[:, 1]) + x[:, 1] ** 2


def wave_gradient(x):
    return np.cos(2 * x[:, :1] + x[:, 1:]) * [2, 1] + x * [0, 2]


def fitted(model, x, y, gradients=None):
    surrogate = make_surrogate(model)
    surrogate.fit(x, y, gradients)
    return surrogate


def error(surrogate, factor=1.0, offset=0.0):
    mean = (surrogate.predict(ELSEWHERE)[0] - offset) / factor
    return np.sqrt(np.mean((mean - wave(ELSEWHERE)) ** 2)) / wave(ELSEWHERE).std()


def test_predicts_a_smooth_function_and_its_own_derivatives(model, capsys):
    surrogate, x, step = fitted(model, X, wave(X), wave_gradient(X)), ELSEWHERE[:5], 1e-3
    assert error(surrogate) < 0.15
    mean, variance = surrogate.predict(x)
    assert mean.shape == variance.shape == (5,)
    assert (variance >= 0).all()
    differences = [
        np.subtract(surrogate.predict(x + shift), surrogate.predict(x - shift)) / (2 * step)
        for shift in step * np.eye(2)
    ]
    of_mean, of_variance = np.moveaxis(differences, 0, 2)
    slopes = surrogate.predict_gradients(x)
    assert slopes[0] == pytest.approx(of_mean, abs=1e-3)
    assert slopes[1] == pytest.approx(of_variance, abs=0.02 * np.abs(of_variance).max() + 1e-8)
    assert capsys.readouterr().out == ""


def test_is_less_sure_far_from_its_data_and_learns_from_added_points(model):
    left = X[:, 0] < 0.3
    surrogate = fitted(model, X[left], wave(X[left]))
    before = error(surrogate)
    assert surrogate.predict(np.array([[1.0, 0.5]]))[1][0] > surrogate.predict(X[left])[1].max()
    for x, y in zip(X[~left], wave(X[~left]), strict=True):
        surrogate.add(x, y)
    assert error(surrogate) < min(0.15, before)


@pytest.mark.parametrize(("factor", "offset"), [(1e9, 1e12), (1e-9, 0.0)])
def test_takes_any_scale_repeated_points_and_missing_gradients(model, factor, offset):
    x = np.vstack([X, X[:4], X[:4] + 1e-13])
    gradients = np.where(np.arange(len(x))[:, None] % 3, factor * wave_gradient(x), np.nan)
    assert error(fitted(model, x, offset + factor * wave(x), gradients), factor, offset) < 0.15


def test_constant_values_give_that_constant(model):
    surrogate = fitted(model, X, np.full(len(X), 0.1))
    assert surrogate.predict(ELSEWHERE)[0] == pytest.approx(0.1)
    assert surrogate.predict_gradients(ELSEWHERE)[0] == pytest.approx(0.0, abs=1e-9)


@pytest.mark.parametrize(
    "x", [X[:1], X[:2], X[:6, :1], X[:6] * [1, 0]], ids=["one point", "two", "one axis", "a constant axis"]
)
def test_scant_data_gives_sane_predictions(model, x):
    mean, variance = fitted(model, x, x[:, 0]).predict(x + 0.01)
    assert mean == pytest.approx(x[:, 0], abs=0.1)
    assert np.isfinite(variance).all()


def test_cross_validation_tells_a_smooth_function_from_noise(model):
    assert cross_validate(model, X, wave(X), folds=3).r2 > 0.8
    # With each point twice, a validation that split the pairs would find noise predictable.
    noise = np.random.default_rng(0).normal(size=12)
    assert cross_validate(model, np.tile(X[:12], (2, 1)), np.tile(noise, 2), folds=2).r2 < 0.3
