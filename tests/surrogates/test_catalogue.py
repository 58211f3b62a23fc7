import subprocess
import sys

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from globalopt.errors import InputError
from globalopt.sampling import latin_hypercube
from globalopt.surrogates import cross_validate, make_surrogate

X, ELSEWHERE = latin_hypercube(30, 3, 0), latin_hypercube(10, 3, 1)
Y = np.sin(3 * X).sum(axis=1)


def predictions(model, x=X, y=Y, gradients=None, **options):
    surrogate = make_surrogate(model, **options)
    surrogate.fit(x, y, gradients)
    return surrogate.predict(ELSEWHERE)[0]


@pytest.mark.parametrize(
    ("kernel", "scipy_kernel", "epsilon"),
    [
        ("thin-plate", "thin_plate_spline", 1.0),
        ("gaussian", "gaussian", 2**0.5),
        ("multiquadric", "multiquadric", 2.0),
        ("inverse-multiquadric", "inverse_multiquadric", 2.0),
    ],
)
def test_radial_kernels_agree_with_scipy(kernel, scipy_kernel, epsilon):
    expected = RBFInterpolator(X, Y, kernel=scipy_kernel, epsilon=epsilon, degree=2)(ELSEWHERE)
    assert predictions("rbf", kernel=kernel, width=0.5) == pytest.approx(expected, abs=1e-7)


def test_a_polynomial_recovers_one_of_its_degree():
    def cubic(x):
        return 1 + x[:, 0] * x[:, 1] * x[:, 2] - 2 * x[:, 1] ** 3 + x[:, 0]

    assert predictions("polynomial", y=cubic(X), degree=3) == pytest.approx(cubic(ELSEWHERE), abs=1e-10)


def test_leaving_one_out_gives_the_textbook_residuals_of_a_linear_fit():
    terms = np.column_stack([np.ones(len(X)), X])
    hat = terms @ np.linalg.pinv(terms)
    residuals = (Y - hat @ Y) / (1 - hat.diagonal())
    found = cross_validate({"name": "polynomial", "degree": 1}, X, Y, folds=len(Y))
    assert Y - found.predictions == pytest.approx(residuals)
    assert (found.rmse, found.max_error) == pytest.approx(
        (np.mean(residuals**2) ** 0.5, abs(residuals).max())
    )


def test_gekpls_gains_from_gradients():
    x, truth = X[:10], np.sin(3 * ELSEWHERE).sum(axis=1)
    settings = {"x": x, "y": Y[:10], "n_start": 1, "n_comp": 3, "extra_points": 3}
    right = predictions("gekpls", gradients=3 * np.cos(3 * x), **settings)
    assert np.linalg.norm(right - truth) < 0.5 * np.linalg.norm(predictions("gekpls", **settings) - truth)


def test_objects_of_other_libraries_are_copied_and_seeded():
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor
    from smt.surrogate_models import QP

    forest, quadratic = RandomForestRegressor(5), QP()
    assert np.array_equal(predictions(forest), predictions("randomforestregressor", n_estimators=5))
    assert predictions(quadratic) == pytest.approx(predictions("polynomial"))
    assert not hasattr(forest, "estimators_")
    assert not quadratic.training_points
    surrogate = make_surrogate(GaussianProcessRegressor(optimizer=None))
    surrogate.fit(X, Y)
    deviation = GaussianProcessRegressor(optimizer=None).fit(X, Y).predict(ELSEWHERE, return_std=True)[1]
    assert surrogate.predict(ELSEWHERE)[1] == pytest.approx(Y.var() * deviation**2, rel=1e-3)


def test_a_regressor_that_needs_more_points_predicts_the_mean_until_it_has_them():
    assert predictions("KNeighborsRegressor", X[:3], Y[:3]) == pytest.approx(Y[:3].mean())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: make_surrogate("krigging"), 'Did you mean "kriging"'),
        (lambda: make_surrogate("rbf", kernal="gaussian"), 'Did you mean "kernel"'),
        (lambda: make_surrogate("rbf", kernel="gauss"), 'Did you mean "gaussian"'),
        (lambda: make_surrogate("rbf", width="wide"), "cannot be made"),
        (lambda: make_surrogate("krg", starts=3), "cannot be made"),
        (lambda: make_surrogate({"kernel": "gaussian"}), 'needs a "name"'),
        (lambda: make_surrogate(3), "cannot be 3"),
        (lambda: predictions("SVR", X[:5], Y[:5], kernel="none"), "cannot be fitted"),
        (lambda: predictions("polynomial", degree=100), "the limit is"),
        (lambda: predictions("rbf", y=Y[1:]), r"\(30, 3\), \(29,\)"),
        (lambda: predictions("rbf", y=np.where(np.arange(30) == 4, np.nan, Y)), "row 4"),
        (lambda: predictions("rbf", x=X[:, :2]), r"\(k, 2\)"),
        (lambda: make_surrogate("rbf").predict(X), "needs data"),
        (lambda: cross_validate("rbf", X, Y, folds=1), "2 folds"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_heavy_packages_load_only_with_their_models():
    code = """
import sys, globalopt.sampling, globalopt.search.genetic, globalopt.surrogates as surrogates
surrogates.make_surrogate("rbf"), surrogates.make_surrogate("kriging")
sys.exit(bool({"smt", "sklearn", "jax", "cmaes"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
