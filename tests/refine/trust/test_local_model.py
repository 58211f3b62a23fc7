import numpy as np
import pytest

from globalopt.refine.trust.local_model import LocalModel, Neighbourhood


def modelled(functions, count, dimension=4, pending=0):
    z = np.random.default_rng(0).uniform(-0.7, 0.7, (count + pending, dimension))
    around = Neighbourhood(z, count, np.eye(dimension))
    fits = [around.fit(np.array([f(point) for point in z[:count]]), None, 10) for f in functions]
    return LocalModel(around, fits), z


def rough(z):
    return np.sin(3 * z).sum() + z[0] * z[1] ** 2


@pytest.mark.parametrize(
    ("function", "count"),
    [
        (lambda z: z @ [1, -2, 3, 0.5], 10),
        (lambda z: z @ [1, -2, 3, 0.5] + z**2 @ [1, 5, 2, 9], 14),
        (lambda z: z[0] + (z @ [1, 2, -1, 3]) ** 2 + z @ z, 20),
    ],
    ids=["linear", "separable", "quadratic"],
)
def test_a_simple_response_is_known_from_few_points(function, count):
    model, _ = modelled([function], count)
    at = np.array([0.3, -0.4, 0.5, 0.1])
    mean, std, _, _ = model.predict(at)
    assert mean[0] == pytest.approx(function(at), abs=1e-4)
    assert std[0] < 0.01


def test_gradients_match_differences():
    model, _ = modelled([rough, lambda z: 1e6 * rough(-z) ** 2], 18, pending=2)
    at = np.array([0.3, -0.4, 0.5, 0.1])
    for moment in (0, 1):
        expected = [model.predict(at + h)[moment] - model.predict(at - h)[moment] for h in 1e-6 * np.eye(4)]
        assert model.predict(at)[2 + moment] == pytest.approx(np.transpose(expected) / 2e-6, rel=1e-4)


def test_a_pending_point_lowers_the_variance_and_leaves_the_mean():
    (plain, _), (believing, z) = modelled([rough], 12), modelled([rough], 12, pending=1)
    assert believing.predict(z[-1])[0] == pytest.approx(plain.predict(z[-1])[0])
    assert believing.predict(z[-1])[1] < 0.2 * plain.predict(z[-1])[1]


def test_curvatures_are_those_of_a_quadratic():
    hessian = np.diag([1.0, 4.0, 9.0, 16.0]) + 0.5
    curvatures, _ = modelled([lambda z: z @ hessian @ z + z[0]], 25)[0].curvatures(np.ones(1))
    exact = np.linalg.eigvalsh(hessian)
    assert curvatures / curvatures[-1] == pytest.approx(exact / exact[-1], rel=1e-3)
