import pytest

from globalopt import InputError
from globalopt.results.pictures import unpack
from globalopt.solvers.cases.beam import Beam
from globalopt.solvers.numerics.sparse import factorizations
from support.bundled import bundled, run


def counted(study, method):
    before = factorizations()
    result = run(study, method)
    assert result.optima[0].converged
    return result.best, factorizations() - before


@pytest.mark.long
def test_the_books_bending_optimum_is_within_a_percent_of_the_least_cost():
    study = bundled("beam_bending")
    simulation, (best, work) = study.problem.simulation, counted(study, "one-shot")
    assert simulation.model.size == 1047  # as in the book
    # At the reference design the error is 0.05 all over a face whose area is that of a slightly arched 1 by 0.3.
    reference = simulation.evaluate({"r1": 0.01, "r2": 0.01, "r3": 0.02, "r4": 0.02}).responses["mismatch"]
    assert reference == pytest.approx(0.05**2 * 0.3 * (1 + 8 / 3 * 0.02**2), rel=1e-5)
    book = simulation.evaluate({"r1": -0.25, "r2": -0.25, "r3": -0.16, "r4": -0.16}).responses["mismatch"]
    assert best.objective < book < 1.01 * best.objective
    assert work < 45
    assert len(unpack(best.pictures)) == 3


@pytest.mark.long
@pytest.mark.parametrize("name", ["beam_bending", "beam_torsion"])
def test_one_shot_finds_what_sqp_finds_in_fewer_factorizations(name):
    study = bundled(name, "simulation.mesh=[3, 1, 1]")
    (nested, nested_work), (best, work) = counted(study, "sqp"), counted(study, "one-shot")
    assert best.objective == pytest.approx(nested.objective, rel=1e-6)
    assert best.variables == pytest.approx(nested.variables, abs=1e-3)
    assert work < nested_work / 2


@pytest.mark.parametrize(
    ("settings", "message"), [({"mesh": [99, 99, 99]}, "limit"), ({"load": "x"}, "torsion")]
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Beam(**settings)
