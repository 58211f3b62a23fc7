"""The options of `fdipa` and `mma` that are other methods of the book, and the papers' exercises."""

import numpy as np
import pytest

from globalopt import Problem, Study
from support.bundled import bundled, run
from support.hock_schittkowski import CASES, Boxed
from support.refining import refine

VARIANTS = ["herskovits", "tits-zhou", "barrier", "centred"]


@pytest.mark.parametrize("number", [4, 32, 37, 43, 71])
@pytest.mark.parametrize("variant", VARIANTS[1:])
def test_interior_variants_reach_published_optima_and_stay_inside(variant, number):
    refiner, record = Boxed(CASES[number]).run("fdipa", True, variant=variant)
    assert refiner.optima[0].converged
    assert record.best.objective == pytest.approx(CASES[number].optimum, rel=1e-6, abs=1e-6)
    assert max(each.inequalities.max(initial=0) for each in refiner.path) <= 1e-8


@pytest.mark.parametrize("variant", VARIANTS[1:])
def test_only_the_central_variants_follow_the_central_path(variant):
    # Near the corner, the multipliers are 1 and 10, so on that path x = 10 y.
    costs = np.array([1.0, 10.0])
    refiner, _ = refine("fdipa", lambda x: costs @ x + 1, [0.5, 0.5], lambda x: costs, variant=variant)
    ratios = [each.x[0] / each.x[1] for each in refiner.path if 1e-8 < each.x[0] < 1e-3]
    assert bool(ratios and np.median(ratios) == pytest.approx(10, rel=0.05)) == (variant != "tits-zhou")


def test_convex_linearization_is_exact_for_a_statically_determinate_truss():
    loads = np.array([1.0, 4.0, 9.0])

    def truss(design):
        areas = np.array(list(design.values()))
        slopes = {"weight": np.ones(3), "deflection": -loads / areas**2}
        return {"weight": areas.sum(), "deflection": np.sum(loads / areas)}, slopes

    sizes = {
        name: {"min": 1, "max": 100, "start": start} for name, start in zip("abc", (7, 14, 15), strict=True)
    }
    problem = Problem(truss, sizes, gradient=True, minimize="weight", constraints={"deflection": {"max": 1}})

    def first_step(approximation):
        study = Study(problem, method="mma", options={"approximation": approximation}, budget=2)
        return list(study.run().evaluations[1].variables.values())

    assert first_step("convex-linearization") == pytest.approx([6, 12, 18], rel=1e-3)
    assert first_step("asymptotes") != pytest.approx([6, 12, 18], rel=1e-2)


@pytest.mark.parametrize("number", [32, 37, 71])
def test_convex_linearization_takes_variables_that_are_not_positive(number):
    record = Boxed(CASES[number]).run("mma", True, approximation="convex-linearization")[1]
    assert record.best.objective == pytest.approx(CASES[number].optimum, rel=1e-6)


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_kkt_example_has_its_exact_multipliers(variant):
    (optimum,) = run(bundled("kkt_example"), "fdipa", variant=variant).optima
    assert optimum.evaluation.variables == pytest.approx({"a": 2, "b": 1}, abs=1e-6)
    assert optimum.multipliers == pytest.approx({"parabola": -0.5, "line": -3.5}, rel=1e-4)


def test_the_polygon_of_least_perimeter_is_regular():
    (optimum,) = run(bundled("least_perimeter")).optima
    perimeter = np.sqrt(8 * np.pi * np.tan(np.pi / 8))
    assert optimum.evaluation.objective == pytest.approx(perimeter, rel=1e-6)
    assert optimum.multipliers["area"] == pytest.approx(perimeter / (np.pi / 2), rel=1e-4)
