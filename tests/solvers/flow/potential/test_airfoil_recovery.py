from dataclasses import replace

import numpy as np
import pytest

from globalopt.solvers import PotentialAirfoil
from globalopt.solvers.geometry.pressure import Pressure
from globalopt.studyfile.build import build_study
from globalopt.studyfile.sweep import read_cases
from support.data import ROOT


@pytest.mark.parametrize(
    "case", read_cases(ROOT / "studies" / "airfoil_recovery.toml"), ids=lambda case: case.name
)
@pytest.mark.long
def test_the_study_recovers_naca_0012(case, tmp_path):
    result = replace(build_study(case.sections, tmp_path), workers=None).run()
    assert result.best.objective < 1e-4 * result.baseline.objective
    x, y = np.abs(np.loadtxt(tmp_path / "best.dat", skiprows=1)).T
    assert y == pytest.approx(
        0.6 * (0.2969 * x**0.5 + np.polyval([-0.1036, 0.2843, -0.3516, -0.126, 0], x)), abs=2e-4
    )


@pytest.mark.parametrize("turn", [0.0, 0.13, -0.21])
def test_the_velocity_round_a_circle_follows_from_its_pressure(turn):
    given, wanted = ((np.arange(count) + 0.5) * 2 * np.pi / count for count in (200, 74))
    pressure = Pressure((1 + np.cos(given)) / 2, 1 - 4 * (np.sin(given) - turn) ** 2)
    found = pressure.velocity_at((1 + np.cos(wanted)) / 2, mach=0)
    assert found[5:-5] == pytest.approx(-2 * (np.sin(wanted) - turn)[5:-5], abs=2e-3)


def test_the_target_has_no_velocity_mismatch_in_compressible_flow():
    wing = PotentialAirfoil("naca2410", target="naca2412", shape="naca", mach=0.6, alpha=1, mesh="coarse")
    assert wing.evaluate({"thickness": 0.12}).responses["velocity_mismatch"] < 1e-20
    assert wing.evaluate({}).responses["velocity_mismatch"] > 1e-4
