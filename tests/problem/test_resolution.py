import numpy as np
import pytest

from globalopt.problem.resolution import printed_resolution, resolution, step_height

VALUES = np.array([1.234567891234567, -27.18281828459045, 0.03151592653589793, 577.2156649015329]) / 0.7


@pytest.mark.parametrize(
    ("form", "units"),
    [(".3f", [1e-3] * 4), (".4e", [1e-4, 1e-3, 1e-6, 1e-2]), (".17g", [0] * 4)],
)
def test_the_last_printed_digit_is_found(form, units):
    printed = np.array([float(f"{each:{form}}") for each in VALUES])
    assert printed_resolution(printed) == pytest.approx(units, abs=0)


def test_single_precision_is_found():
    single = VALUES.astype(np.float32).astype(float)
    assert printed_resolution(single) == pytest.approx(abs(single) * 2**-23.5, rel=0.42)


def test_rounding_that_a_change_of_units_hides_is_found():
    points = np.linspace(0, 0.01, 50)[:, None]
    assert resolution(points, np.round(points[:, 0], 3) * np.pi) == pytest.approx(np.pi * 1e-3)


def test_a_variable_without_effect_is_not_taken_for_rounding():
    points = np.array([[0.1, 0.5], [0.1, 0.51], [0.4, 0.5], [0.4, 0.52], [0.9, 0.5]])
    assert step_height(points, np.exp(points[:, 0])) == 0
