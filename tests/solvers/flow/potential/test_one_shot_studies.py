import numpy as np
import pytest
from scipy.spatial import KDTree

from globalopt.solvers.geometry.files import load_airfoil, read_airfoil
from globalopt.studyfile.build import build_study
from globalopt.studyfile.sweep import read_cases
from support.data import ROOT


def run(name, setting, folder=None):
    (case,) = read_cases(ROOT / "studies" / f"{name}.toml", [setting])
    study = build_study(case.sections)
    study.workers, study.store = None, folder
    return study.run()


@pytest.mark.parametrize("mach", [0.4, 0.68])
@pytest.mark.long
def test_naca_2412_is_recovered(mach):
    result = run("one_shot_naca", f"simulation.mach={mach}")
    assert result.optima[0].converged
    assert result.best.variables == pytest.approx(
        {"camber": 0.02, "camber_position": 0.4, "thickness": 0.12}, abs=1e-4
    )


def distance(points, outline):
    """The farthest that a point lies from the outline."""
    dense = np.linspace(outline[:-1], outline[1:], 100).reshape(-1, 2)
    return KDTree(dense).query(points)[0].max()


def test_a_spline_recovers_the_shape(tmp_path):
    result = run("one_shot_spline", "simulation.shape_variables=12", tmp_path)
    assert result.best.objective < 0.01 * result.baseline.objective
    found, wanted = read_airfoil(tmp_path / "best.dat").outline, load_airfoil("naca2412").outline
    assert distance(found, wanted) < 0.002
