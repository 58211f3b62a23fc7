import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, OptimizeWarning, minimize, rosen, rosen_der

from globalopt import scipy_methods
from globalopt.errors import InputError


def distance(x, target):
    return np.sum((x - target) ** 2)


@pytest.mark.parametrize("name", scipy_methods.__all__)
def test_each_works_with_arguments_and_no_bounds(name):
    result = minimize(distance, [0, 0], args=([3, -4],), method=getattr(scipy_methods, name))
    assert result.success
    assert result.x == pytest.approx([3, -4], abs=1e-5)


@pytest.mark.parametrize("jac", [None, rosen_der, True, "3-point"])
def test_takes_each_form_of_gradient(jac):
    fun = (lambda x: (rosen(x), rosen_der(x))) if jac is True else rosen
    result = minimize(fun, [-1.2, 1], jac=jac, method=scipy_methods.bfgs)
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert (result.njev > 0) == (jac in (rosen_der, True))


@pytest.mark.parametrize(
    "bounds", [[(None, 2), (0, None)], Bounds([-np.inf, 0], [2, np.inf]), [(-1e20, 2), (0, 1e20)]]
)
def test_one_sided_bounds_hold_even_for_a_start_outside(bounds):
    result = minimize(distance, [5, 5], args=([3, -4],), bounds=bounds, method=scipy_methods.sqp)
    assert list(result.x) == [2, 0]


def test_takes_constraints_and_reports_their_multipliers():
    limits = [LinearConstraint([1, -1], 0, 0), {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (2,)}]
    result = minimize(np.sum, [3, 0], constraints=limits, method=scipy_methods.fdipa)
    assert result.x == pytest.approx([-1, -1], abs=1e-5)
    assert result.multipliers["c1[0]"] == pytest.approx(0.5, rel=1e-3)


def test_finds_an_optimum_far_beyond_the_first_box():
    result = minimize(distance, [0, 0], args=([3e6, 1],), method=scipy_methods.sqp)
    assert result.success
    assert result.x == pytest.approx([3e6, 1], abs=1e-3)


def test_an_unbounded_problem_is_no_success():
    result = minimize(np.sum, [0.0], method=scipy_methods.sqp)
    assert not result.success
    assert "unbounded" in result.message


def test_running_out_of_evaluations_is_no_success():
    result = minimize(rosen, [-1.2, 1], method=scipy_methods.sqp, options={"maxfev": 20})
    assert (result.success, result.nfev) == (False, 20)


def test_a_loose_tolerance_ends_sooner():
    loose, tight = (minimize(rosen, [0, 0], method=scipy_methods.sqp, tol=tol) for tol in (1e-2, 1e-12))
    assert loose.nfev < tight.nfev


def test_bad_input_is_named():
    with pytest.warns(OptimizeWarning, match="gtol"):
        minimize(rosen, [1, 1], method=scipy_methods.sqp, options={"gtol": 1e-3})
    with pytest.raises(InputError, match="bounds"):
        minimize(rosen, [1, 1], method=scipy_methods.sqp, bounds=[(0, 1)] * 3)
