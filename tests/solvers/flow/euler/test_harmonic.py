import numpy as np
import pytest

from support.vibration import RigidSection, marched_power, theodorsen

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def plate():
    return RigidSection("naca0004", mach=0.1, mesh="coarse")


@pytest.fixture(scope="module")
def transonic():
    return RigidSection("naca2412", mach=0.8, mesh=64)


@pytest.mark.parametrize("motion", ["pitch", "plunge"])
@pytest.mark.parametrize("k", [0.1, 0.5])
def test_a_thin_section_at_low_speed_has_theodorsens_loads(plate, motion, k):
    (found, _), exact = plate.response(plate.vibration(motion, k)), theodorsen(motion, k)
    assert (np.abs(found - exact) < np.array([0.05, 0.015]) * abs(exact[0])).all()


def test_the_power_is_the_work_of_the_lift_in_plunge_and_of_the_moment_in_pitch(plate):
    (cl, _), power = plate.response(plate.vibration("plunge", 0.5))
    assert power == pytest.approx(-0.5 * cl.imag, rel=1e-8) and power < 0
    (_, cm), power = plate.response(plate.vibration("pitch", 0.5))
    assert power == pytest.approx(0.5 * cm.imag, rel=1e-8) and power < 0


def test_a_slow_motion_gives_the_steady_derivatives(transonic):
    angle = transonic.design + 1e-3 * np.eye(len(transonic.design))[-1] * [[1], [-1]]
    above, below = (transonic.forces(each) for each in angle)
    slopes, k = (above - below) / np.radians(2e-3), 1e-7
    # Turning the section and turning the stream differ by the mesh's error.
    assert transonic.response(transonic.vibration("pitch", k))[0] == pytest.approx(slopes, rel=0.03)
    # Sinking steadily, with the whole mesh, is meeting the stream from below.
    sinking = transonic.vibration("plunge", k)._replace(
        displacement=np.tile([0.0, -1], (len(transonic.flow), 1))
    )
    assert transonic.response(sinking)[0].imag / (2 * k) == pytest.approx(slopes, rel=0.03)


def test_at_no_frequency_the_response_is_exactly_that_of_steady_flows_on_the_moved_mesh(transonic):
    vibration = transonic.vibration("pitch", 0.0)
    above, below = (
        transonic.forces(transonic.design, step * vibration.displacement) for step in (1e-6, -1e-6)
    )
    assert transonic.response(vibration)[0] == pytest.approx((above - below) / 2e-6, rel=1e-4)


def test_the_power_is_that_of_a_small_motion_marched_in_time(transonic):
    vibration = transonic.vibration("pitch", 1.0)
    marched = marched_power(transonic.periodic, vibration, 1e-4, steps=60, periods=4)
    assert marched[-1] == pytest.approx(transonic.response(vibration)[1], rel=0.01)
