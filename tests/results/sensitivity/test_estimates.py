"""Derivatives and multipliers against known ones."""

import math

import numpy as np
import pytest

from globalopt import Problem, Study
from globalopt.results.sensitivity.estimate import Estimate
from support.known_multipliers import OUTPUTS, KnownProblem, result_at

SQUARE = {"a": (0, 1), "b": (0, 1)}


def cloud(centre, widest, narrowest, count=40):
    steps = np.random.default_rng(0).normal(size=(count, len(centre)))
    return np.vstack([centre, (centre + steps * np.geomspace(widest, narrowest, count)[:, None]).clip(0, 1)])


def errors(known, result):
    """Of each determined number, in units of its uncertainty; and how many numbers there are."""
    (optimum, *_), derivatives = result.optima, result.sensitivities.derivatives().values()
    values = optimum.multipliers | optimum.bound_multipliers
    uncertainties = optimum.multiplier_uncertainties | optimum.bound_multiplier_uncertainties
    found = [
        Estimate(values.get(name), uncertainties.get(name), name in values) for name in known.multipliers
    ]
    pairs = zip(
        [*found, *derivatives],
        [*known.multipliers.values(), *known.derivatives(result.best.variables)],
        strict=True,
    )
    return [
        abs(each.value - truth) / each.uncertainty if each.determined else math.nan for each, truth in pairs
    ]


def assert_covered(found, determined):
    known = np.array(found)[np.isfinite(found)]
    assert len(known) >= determined * len(found)
    # The intervals claim 95%. The numbers of one problem err together, so a small sample scatters widely.
    assert np.mean(known <= 1) >= 0.85
    assert known.max() < 3


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_uncertainty_covers_the_truth(output):
    problems = [KnownProblem(seed, output) for seed in range(8)]
    found = [error for each in problems for error in errors(each, each.result())]
    assert_covered(found, determined=0.75)
    assert np.nanmedian(found) > 0.02, "the intervals are needlessly wide"


def test_it_covers_the_truth_wherever_a_refiner_ends():
    found = []
    for seed, output in enumerate(OUTPUTS * 2):
        known = KnownProblem(seed, output)
        found += errors(known, Study(known.problem, method="sqp", budget=80, seed=0).run())
    assert_covered(found, determined=0.6)


def test_it_covers_the_truth_after_a_search_where_the_axes_bend_differently():
    def simulate(design):
        a, b, t = design.values()
        smooth = 10 + math.exp(a / 2) + (a - 2) ** 2 + (b - 1) ** 2 + math.sin(2 * t) + 0.3 * a * t
        return {"f": float(f"{smooth:.5g}"), "c": float(f"{a * a + b * b:.5g}")}

    found = []
    for seed in range(12):
        starts = np.random.default_rng(seed).uniform(0, 0.6, 3)
        variables = {
            name: {"min": low, "max": high, "start": start}
            for name, low, high, start in zip("abt", (-3, -3, 0), (3, 3, 1), starts, strict=True)
        }
        problem = Problem(simulate, variables, minimize="f", constraints={"c": {"max": 1}})
        result = Study(problem, method=("ga", "pso")[seed % 2], budget=100, seed=seed).run()
        a, b, t = result.best.variables.values()
        truths = (math.exp(a / 2) / 2 + 2 * (a - 2) + 0.3 * t, 2 * (b - 1), 2 * math.cos(2 * t) + 0.3 * a)
        for each, truth in zip(result.sensitivities.derivatives().values(), truths, strict=True):
            found.append(abs(each.value - truth) / each.uncertainty if each.determined else math.nan)
    assert_covered(found, determined=0.9)


@pytest.mark.parametrize("size", [1.0, math.pi], ids=["printed", "hidden"])
def test_nearly_equal_designs_with_rounded_outputs_determine_nothing(size):
    def simulate(design):
        a, b = design.values()
        return {"f": size * round(1.23455 - a - b, 4), "g": size * round(a + b - 1, 4)}

    problem = Problem(simulate, SQUARE, minimize="f", constraints={"g": {"max": 0}})
    result = result_at(problem, simulate, cloud([0.5, 0.5], 1e-6, 1e-10))
    assert result.optima[0].multipliers == {}
    assert not any(each.determined for each in result.sensitivities.derivatives().values())
    assert not any(each.determined for each in result.sensitivities.derivatives("g").values())


def test_a_variable_that_never_moved_has_no_derivative():
    def simulate(design):
        return {"f": math.exp(design["a"]) + design["b"]}

    designs = cloud([0.5, 0.5], 0.1, 1e-6)
    designs[:, 1] = 0.5
    found = result_at(Problem(simulate, SQUARE, minimize="f"), simulate, designs).sensitivities.derivatives()
    assert found["a"].value == pytest.approx(math.exp(0.5), rel=1e-5)
    assert not found["b"].determined


def test_a_kink_has_no_derivative():
    def simulate(design):
        step = design["a"] - 0.5
        return {"f": max(3 * step, -step) + math.pi * abs(design["b"] - 0.5)}

    result = result_at(Problem(simulate, SQUARE, minimize="f"), simulate, cloud([0.5, 0.5], 0.1, 1e-6))
    assert not any(each.determined for each in result.sensitivities.derivatives().values())


def test_two_constraints_that_say_the_same_have_no_multipliers_of_their_own():
    def simulate(design):
        a, b = design.values()
        return {"f": math.exp(-a) + (b - 0.5) ** 2, "g": math.sin(a - 0.5), "h": math.pi * (a - 0.5)}

    def multipliers(*names):
        problem = Problem(simulate, SQUARE, minimize="f", constraints={name: {"max": 0} for name in names})
        return result_at(problem, simulate, cloud([0.5, 0.5], 0.1, 1e-6)).optima[0].multipliers

    assert multipliers("g") == pytest.approx({"g": -math.exp(-0.5)}, rel=1e-4)
    assert multipliers("g", "h") == {}


def test_a_linear_equality_hides_only_its_own_multiplier():
    problem = Problem(
        lambda design: {"f": design["a"] ** 2 + design["b"] ** 2 + (design["c"] - 1) ** 2, "g": design["c"]},
        SQUARE | {"c": (0, 1)},
        minimize="f",
        constraints={"g": {"max": 0.5}},
        linear_constraints={"sum": {"terms": {"a": 1, "b": 1}, "equals": 0.7}},
    )
    assert Study(problem, method="sqp").run().optima[0].multipliers == pytest.approx({"g": -1}, rel=1e-3)


def test_values_that_overflow_the_fit_determine_nothing():
    def simulate(design):
        return {"f": 1e307 * (design["a"] > 0.5) + design["b"]}

    result = result_at(Problem(simulate, SQUARE, minimize="f"), simulate, cloud([0.5, 0.5], 0.1, 1e-9))
    assert not any(each.determined for each in result.sensitivities.derivatives().values())


@pytest.mark.parametrize("scale", [1e-12, 1.0, 2e8])
@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_whether_a_constraint_is_active_does_not_depend_on_its_units(scale, offset):
    def simulate(design):
        a, b = design.values()
        g, spare = math.expm1(a - 0.5 - 1e-7), math.expm1(b - 0.6)
        return {
            "f": math.exp(-a) + (b - 0.5) ** 2,
            "g": scale * (g + offset),
            "spare": scale * (spare + offset),
        }

    limits = {name: {"max": scale * offset} for name in ("g", "spare")}
    problem = Problem(simulate, SQUARE, minimize="f", constraints=limits)
    result = result_at(problem, simulate, cloud([0.5, 0.5], 0.1, 1e-6))
    assert {each.name: each.state for each, _ in result.sensitivities.limits} == {
        "g": "active",
        "spare": "slack",
    }
    expected = {"g": -math.exp(-0.5) / scale, "spare": 0}
    assert result.optima[0].multipliers == pytest.approx(expected, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        (Estimate.of(1476.288, 466.4 / 2.5, 0), "1480 ± 470"),
        (Estimate.of(-1e-13, 0.004, 1), "0 ± 0.01"),
        (Estimate.of(2 / 3, 1e-9, 0), "0.666667"),
        (Estimate.of(0, 0, 0), "0"),
        (Estimate.of(1, 1, 1), "not determined"),
        (Estimate.of(math.nan, 0, 1), "not determined"),
    ],
)
def test_an_estimate_is_written_to_the_digits_that_are_known(estimate, text):
    assert str(estimate) == text
