import pytest

from globalopt.solvers.geometry.files import read_airfoil
from globalopt.solvers.geometry.measures import thickness
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.data import ROOT, data_file


def run(name, folder, *overrides):
    return build_study(read_sections(ROOT / "studies" / name, overrides), folder).run()


@pytest.mark.long
def test_the_inverse_study_recovers_naca_2412(tmp_path):
    best = run("airfoil_inverse.toml", tmp_path).best
    assert dict(best.variables) == pytest.approx(
        {"camber": 0.02, "camber_position": 0.4, "thickness": 0.12}, abs=1e-4
    )


def test_the_lift_study_improves_an_airfoil_file_within_its_limits(tmp_path):
    path = data_file("airfoils/e387.dat")
    overrides = (
        f"simulation.airfoil={path}",
        "cluster.backend=serial",
        "cluster.workers=1",
        "search.budget=25",
    )
    result = run("airfoil_lift.toml", tmp_path, *overrides, "search.method=sqp")
    best, start = result.best.responses, result.baseline.responses
    assert best["cl"] > 1.05 * start["cl"]
    assert best["peak_mach"] < start["peak_mach"] + 1e-4
    assert best["cm"] > start["cm"] - 1e-4
    assert thickness(read_airfoil(tmp_path / "best.dat").outline) > 0.949 * start["thickness"]
