"""The study in studies/xfoil, on real XFOIL."""

import shutil

import pytest

from globalopt.simulation.job import Job, perform
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.data import ROOT, require


@pytest.fixture
def study(tmp_path):
    require(shutil.which("xfoil") and shutil.which("xvfb-run"), "XFOIL or Xvfb is not installed")
    overrides = ["search.budget=3", "cluster.backend=serial"]
    return build_study(read_sections(ROOT / "studies" / "xfoil" / "lift_to_drag.toml", overrides), tmp_path)


def test_the_start_design_has_the_lift_and_drag_of_a_naca_2412(study):
    responses = study.run().baseline.responses
    # Thin-airfoil theory gives 2 pi (5 + 2.08) degrees.
    assert responses["cl"] == pytest.approx(0.776, rel=0.05)
    assert 0.007 < responses["cd"] < 0.011
    assert responses["lift_to_drag"] == pytest.approx(responses["cl"] / responses["cd"], rel=1e-5)


def test_a_stalled_airfoil_is_a_failed_evaluation(study, tmp_path):
    design = {each.name: each.start for each in study.problem.variables} | {"alpha": 60.0}
    reply = perform(study.problem.simulation, Job(1, design, ("lift_to_drag",), workspace=tmp_path))
    assert not reply.lost
    assert "XFOIL did not converge" in reply.error or "SIGFPE" in reply.error
