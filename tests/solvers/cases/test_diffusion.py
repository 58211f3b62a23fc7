from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from globalopt.errors import SimulationError
from globalopt.solvers import InverseDiffusion
from globalopt.solvers.cases import diffusion_shape
from globalopt.solvers.cases.diffusion_shape import VARIABLES, mesh_for
from globalopt.solvers.mesh.interior import cell_qualities
from globalopt.studyfile.build import build_study
from globalopt.studyfile.document import read_sections
from support.data import ROOT

START = np.array([each.start for each in VARIABLES])


def named(vector):
    return {each.name: value for each, value in zip(VARIABLES, vector, strict=True)}


def error_on_the_reference_shape(mesh):
    """The logarithms of the cells' size, and of the error at their centres."""
    simulation = InverseDiffusion(mesh=mesh)
    solution = simulation.evaluate(named(0 * START))
    field = solution.pictures[-1]
    x, y = field.points[field.triangles].mean(axis=1).T
    errors = solution.state[field.triangles].mean(axis=1) - (y**2 - 0.0169 * x * (x - 1) ** 2)
    assert solution.responses["area"] == pytest.approx(0.26 * 4 / 15, rel=1e-3)
    return np.log([len(errors) ** -0.5, np.sqrt(np.mean(errors**2))])


def test_the_solution_converges_at_second_order():
    coarse, fine = map(error_on_the_reference_shape, (100, 200))
    refinement, gain = coarse - fine
    assert gain / refinement == pytest.approx(2, abs=0.1)


def test_the_study_returns_to_the_reference_shape(tmp_path):
    study = build_study(read_sections(ROOT / "studies" / "inverse_diffusion.toml"), tmp_path)
    result = replace(study, workers=None).run()
    *offsets, upper_slope, lower_slope = result.best.variables.values()
    assert np.abs(offsets).max() < 1e-4
    assert max(abs(upper_slope), abs(lower_slope)) < 0.02
    assert result.best.objective < 1e-6 * result.baseline.objective


def test_only_a_degraded_mesh_is_replaced():
    reference, near, far = (mesh_for(share * START, 200) for share in (0, 0.1, 1))
    assert near is reference
    assert cell_qualities(reference.points(START), reference.triangles).min() < 0.2
    assert cell_qualities(far.points(START), far.triangles).min() > 0.35


def test_a_change_of_mesh_moves_the_mismatch_little():
    simulation, design = InverseDiffusion(), named(0.3 * START)
    one, other = (
        simulation.meshed_for(named(share * START)).evaluate(design).responses["mismatch"] for share in (0, 1)
    )
    assert one != other
    assert one == pytest.approx(other, rel=0.02)


def test_responses_do_not_depend_on_what_was_solved_before():
    simulation, design = InverseDiffusion(), named(0.9 * START)
    simulation.evaluate(named(START))
    later = simulation.evaluate(design).responses
    diffusion_shape._mesh_at.cache_clear()
    assert InverseDiffusion().evaluate(design).responses == later


@settings(max_examples=15)
@given(st.tuples(*(st.floats(each.min, each.max) for each in VARIABLES)))
def test_any_design_gets_a_sound_mesh_or_a_reason(values):
    design = np.array(values)
    try:
        mesh = mesh_for(design, 100)
    except SimulationError as error:
        assert "outline" in str(error)
    else:
        assert cell_qualities(mesh.points(design), mesh.triangles).min() > 0


def test_an_outline_that_crosses_itself_fails_with_its_reason():
    with pytest.raises(SimulationError, match="crosses itself"):
        InverseDiffusion().evaluate(named(0 * START) | {"upper_2": -0.09})
