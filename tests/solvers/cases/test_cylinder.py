import numpy as np
import pytest

from globalopt.errors import SimulationError
from globalopt.solvers import StateSimulation
from globalopt.solvers.cases.cylinder import Cylinder
from support.bundled import bundled, run


def wall_pressure(mach, radii):
    """On the circle, at the middle of each edge."""
    model = Cylinder(mach=mach, radii=radii)
    return 2 * np.pi * (np.arange(radii + 2) + 0.5) / (radii + 2), model.target[: radii + 2]


@pytest.mark.long
def test_the_pressure_is_that_of_theory():
    angles, pressure = wall_pressure(0.0, 90)
    assert pressure == pytest.approx(1 - 4 * np.sin(angles) ** 2, abs=0.04)  # 1% of its range
    # Janzen and Rayleigh's series for the speed at the top.
    speed = 2 + 7 / 6 * 0.35**2 + 2.5783 * 0.35**4 + 7.5147 * 0.35**6
    expected = ((1 + 0.2 * 0.35**2 * (1 - speed**2)) ** 3.5 - 1) / (0.7 * 0.35**2)
    assert wall_pressure(0.35, 90)[1].min() == pytest.approx(expected, rel=0.01)


@pytest.mark.long
def test_the_study_recovers_the_circle():
    study = bundled("cylinder_inverse", "simulation.radii=22")
    result = run(study)
    assert result.optima[0].converged
    assert list(result.best.variables.values()) == pytest.approx([0.5] * 22, abs=1e-5)


@pytest.mark.long
def test_a_supersonic_flow_fails_the_evaluation():
    heights = 0.5 + 0.04 * np.sin(2 * np.pi * np.delete(np.arange(92), [0, 46]) / 92) ** 2
    design = {f"radius_{index + 1}": radius for index, radius in enumerate(heights)}
    with pytest.raises(SimulationError, match="reaches Mach 1"):
        StateSimulation(Cylinder(mach=0.39)).evaluate(design)
