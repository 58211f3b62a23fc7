import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from globalopt.errors import InputError
from globalopt.surrogates.kriging import Kriging
from globalopt.surrogates.kriging import correlations as correlations
from globalopt.surrogates.kriging.likelihood import misfit
from globalopt.surrogates.kriging.model import RestartingKriging
from globalopt.surrogates.kriging.process import Parameters, Process

NAMES = ["matern", "gaussian", "power-exponential", "cubic-spline"]
KINDS = [correlations.Matern, correlations.Gaussian, correlations.PowerExponential, correlations.CubicSpline]


def wave(x):
    return np.sin(3 * x + np.arange(x.shape[1])).sum(axis=1) + x[:, 0] * x[:, -1]


def wave_gradients(x):
    gradients = 3 * np.cos(3 * x + np.arange(x.shape[1]))
    gradients[:, 0] += x[:, -1]
    gradients[:, -1] += x[:, 0]
    return gradients


def points(count, dimension, seed=0):
    return np.random.default_rng(seed).random((count, dimension))


def error(model, dimension):
    x = points(300, dimension, seed=9)
    return np.sqrt(np.mean((model.predict(x)[0] - wave(x)) ** 2)) / wave(x).std()


def differences(function, x, step=1e-5):
    return np.stack(
        [(function(x + h) - function(x - h)) / (2 * step) for h in step * np.eye(x.shape[-1])], -1
    )


@pytest.mark.parametrize("name", ["auto", *NAMES])
def test_interpolates_and_predicts_a_smooth_function(name):
    x, model = points(60, 3), Kriging(name)
    model.fit(x, wave(x))
    assert model.predict(x)[0] == pytest.approx(wave(x), abs=2e-3)
    assert error(model, 3) < 0.06


@pytest.mark.parametrize("kind", KINDS)
def test_likelihood_gradient_matches_differences(kind):
    x, packed = points(25, 3), np.array([*kind().shape, -1.0, -0.5, 0.1, -1.5])
    expected = differences(lambda p: misfit(p, kind(), x, wave(x))[0], packed)
    assert misfit(packed, kind(), x, wave(x))[1] == pytest.approx(expected, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("power", [1.1, 1.5, 1.95])
def test_the_power_of_the_process_that_gave_the_data_is_found(power):
    x, model = points(120, 1), Kriging("power-exponential")
    covariance = correlations.PowerExponential(power).matrix(x / 0.2, x / 0.2)
    model.fit(x, np.linalg.cholesky(covariance) @ np.random.default_rng(1).normal(size=len(x)))
    assert model._tuned[0].correlation.shape[0] == pytest.approx(power, abs=0.2)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 10**6), dimension=st.integers(1, 4), spread=st.floats(0.1, 30))
def test_correlations_are_positive_semidefinite(kind, seed, dimension, spread):
    x = spread * points(40, dimension, seed)
    assert np.linalg.eigvalsh(kind().matrix(x, x)).min() > -1e-10


@pytest.mark.parametrize(("name", "slopes"), [(name, 0) for name in NAMES] + [("matern", 99), ("matern", 15)])
def test_prediction_gradients_match_differences(name, slopes):
    x, at, model = points(8, 3), points(5, 3, seed=1), Kriging(name, max_slopes=slopes)
    model.fit(x, wave(x), wave_gradients(x))
    for moment, gradient in enumerate(model.predict_gradients(at)):
        expected = differences(lambda x, moment=moment: model.predict(x)[moment], at)
        assert gradient == pytest.approx(expected, rel=1e-3, abs=1e-6)


def test_cholesky_update_equals_conditioning_afresh():
    x, at = points(20, 2), points(7, 2, seed=1)
    parameters = Parameters(correlations.Matern(), np.array([0.3, 0.5]))
    updated = Process.condition(parameters, x[:15], wave(x[:15])).extended(x[15:], wave(x[15:]))
    np.testing.assert_allclose(
        updated.predict(at), Process.condition(parameters, x, wave(x)).predict(at), 1e-7
    )


def test_pending_points_remove_variance_and_keep_the_mean():
    x, pending, model = points(10, 2), points(3, 2, seed=1), Kriging("matern")
    model.fit(x, wave(x))
    mean, variance = model.predict(pending)
    believed_mean, believed_variance = model.believing(pending).predict(pending)
    assert believed_mean == pytest.approx(mean)
    assert (believed_variance < 0.01 * variance).all()
    assert model.predict(pending)[1] == pytest.approx(variance)


def test_finds_the_axes_that_matter():
    x, model = points(50, 5), Kriging()
    model.fit(x, np.sin(6 * x[:, 2]))
    assert np.delete(model.length_scales, 2).min() > 10 * model.length_scales[2]


def test_smooths_noise():
    x, model = points(150, 2), Kriging()
    model.fit(x, wave(x) + 0.1 * np.random.default_rng(1).standard_normal(150))
    assert np.std(model.predict(x)[0] - wave(x)) < 0.05


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scaling_the_values_scales_the_prediction(scale):
    x, plain, scaled = points(15, 2), Kriging("matern"), Kriging("matern")
    plain.fit(x, wave(x))
    scaled.fit(x, scale * wave(x))
    assert scaled.predict(x / 2)[0] / scale == pytest.approx(plain.predict(x / 2)[0], abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_takes_repeated_points_and_constant_values(name):
    x, model = np.repeat(points(3, 2), 4, axis=0), Kriging(name)
    model.fit(x, np.full(12, 7.0), np.zeros((12, 2)))
    model.add(x[0], 7.0)
    assert model.predict(points(4, 2, seed=1))[0] == pytest.approx(7.0)
    model.fit(x, wave(x), wave_gradients(x))
    model.predict(x)
    model.add(x[0], wave(x)[0])
    assert model.predict(x)[0] == pytest.approx(wave(x), abs=1e-3)


def test_added_points_are_interpolated_past_the_subset_size():
    x, model = points(200, 2), Kriging("matern", max_points=40)
    model.fit(x[:5], wave(x[:5]))
    for point, value in zip(x[5:], wave(x[5:]), strict=True):
        model.add(point, value)
        assert model.predict(point[None])[0][0] == pytest.approx(value, abs=0.02)
    assert error(model, 2) < 0.005
    assert max(len(process.points) for process in model._processes.values()) <= 50


@pytest.mark.parametrize(("dimension", "count", "gain"), [(4, 15, 0.3), (50, 40, 0.7)])
def test_gradients_cut_the_error(dimension, count, gain):
    x, plain, enhanced = points(count, dimension), Kriging("matern"), Kriging("matern")
    plain.fit(x, wave(x))
    enhanced.fit(x, wave(x), wave_gradients(x))
    assert error(enhanced, dimension) < gain * error(plain, dimension)


def test_refuses_an_unknown_correlation():
    with pytest.raises(InputError, match='Did you mean "matern"'):
        Kriging("matren")


@pytest.mark.parametrize("seed", range(6))
def test_a_weak_variable_is_not_taken_for_noise(seed):
    def uneven(x):
        return np.sin(3 * x[:, 0]) * x[:, 1] + 0.3 * (x[:, 2] - 0.5) ** 2 + 0.1 * x[:, 3]

    x, others, model = points(200, 10, seed), points(500, 10, 99), Kriging()
    model.fit(x, uneven(x))
    assert np.std(model.predict(others)[0] - uneven(others)) < 0.01 * np.std(uneven(others))


def test_a_restart_can_resolve_ripples_that_first_passed_for_noise():
    def error(seed):
        x, model = np.random.default_rng(seed).random((250, 3)), RestartingKriging()
        x[12:, 1:] = 0  # as when a search has found the face that holds the front
        y = 3 * np.sqrt(x[:, 1:].sum(axis=1)) + x[:, 0] * (1 + 0.3 * np.sin(15 * x[:, 0]))
        for count in (12, 16, 22, 30):
            model.fit(x[:count], y[:count])
        return np.std(model.predict(x[50:])[0] - y[50:])

    assert min(map(error, range(4))) < 0.02  # without a restart each is over 0.1
