from functools import cache

import numpy as np
import pytest

from support.hock_schittkowski import CASES, Boxed
from support.refining import MAIN

CLASSIC = [
    "steepest-descent",
    "fletcher-reeves",
    "polak-ribiere",
    "newton",
    "newton-gmres",
    "zoutendijk",
    "mma",
]


@cache
def solve(method, number, gradients):
    return Boxed(CASES[number]).run(method, gradients)


def check(method, number, gradients):
    refiner, run = solve(method, number, gradients)
    (optimum,) = refiner.optima
    assert run.best.feasible
    assert run.best.objective == pytest.approx(CASES[number].optimum, rel=1e-6, abs=1e-6)
    assert optimum.converged
    assert optimum.kkt_residual < 1e-3


@pytest.mark.parametrize("number", CASES)
@pytest.mark.parametrize("gradients", [True, False], ids=["exact", "differenced"])
def test_sqp_solves_hock_schittkowski(gradients, number):
    check("sqp", number, gradients)


@pytest.mark.parametrize("number", CASES)
def test_fdipa_solves_hock_schittkowski(number):
    check("fdipa", number, True)


@pytest.mark.parametrize("number", [1, 7, 19, 32, 43, 71, 100])
def test_fdipa_solves_with_differences(number):
    check("fdipa", number, False)


@pytest.mark.parametrize("number", [4, 5, 32, 43, 71])
@pytest.mark.parametrize("method", ["bfgs", "powell", *CLASSIC])
def test_the_other_refiners_solve_bounded_and_constrained_problems(method, number):
    check(method, number, True)


@pytest.mark.parametrize(
    "method", ["bfgs", "polak-ribiere", "fletcher-reeves", "newton", "newton-gmres", "powell"]
)
def test_follows_a_curved_valley(method):
    check(method, 1, True)


@pytest.mark.parametrize("gradients", [True, False], ids=["exact", "differenced"])
def test_sqp_needs_no_more_evaluations_than_slsqp(gradients):
    ours = theirs = 0
    for number, case in CASES.items():
        boxed = Boxed(case)
        if needed := boxed.evaluations_to_solve(boxed.slsqp(gradients)):
            run = solve("sqp", number, gradients)[1]
            ours += boxed.evaluations_to_solve([(each.objective, each.violation) for each in run.simulated])
            theirs += needed
    assert 0 < ours <= theirs


@pytest.mark.parametrize("method", MAIN)
def test_multipliers_are_the_published_ones(method):
    rosen_suzuki = solve(method, 43, True)[0].optima[0].multipliers
    assert rosen_suzuki.inequalities == pytest.approx([1, 0, 2], abs=1e-4)
    # At (0, 0, 1) the gradient is (2, 6, 2), and the equality is 1 - x1 - x2 - x3.
    book = solve(method, 32, True)[0].optima[0].multipliers
    assert book.equalities == pytest.approx([2], abs=1e-3)
    assert book.bounds / Boxed(CASES[32]).range == pytest.approx([0, -4, 0], abs=1e-3)


@pytest.mark.parametrize("number", [1, 10, 15, 32, 43])
@pytest.mark.parametrize("scales", [True, False], ids=["guessed", "unknown"])
def test_bounds_a_million_away_do_no_harm(number, scales):
    boxed = Boxed(CASES[number], far=1e6)
    best = boxed.run("sqp", False, scales=scales)[1].best
    assert boxed.solved_by(best.objective, best.violation)


FEASIBLE_DIRECTIONS = [
    (method, search, number)
    for method, search in [("fdipa", "armijo"), ("fdipa", "wolfe"), ("zoutendijk", None)]
    for number in [1, 10, 34, 43, 64, 100]
]
ZIGZAG = pytest.mark.xfail(strict=True, reason="first-order steps zigzag along Rosenbrock's valley")


@cache
def solve_briefly(method, search, number):
    return Boxed(CASES[number]).run(method, True, budget=300, **({"line_search": search} if search else {}))


@pytest.mark.parametrize("case", FEASIBLE_DIRECTIONS, ids=str)
def test_feasible_direction_methods_stay_feasible_once_they_are(case):
    refiner, _ = solve_briefly(*case)
    feasible = [outcome.violation <= 1e-8 for outcome in refiner.path]
    inside = refiner.path[feasible.index(True) :]
    assert all(outcome.violation <= 1e-8 for outcome in inside)
    assert (np.diff([outcome.objective for outcome in inside[1:]]) < 1e-9).all()


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(each, marks=ZIGZAG) if each == ("zoutendijk", None, 1) else each
        for each in FEASIBLE_DIRECTIONS
    ],
    ids=str,
)
def test_feasible_direction_methods_solve_within_300_simulations(case):
    best = solve_briefly(*case)[1].best
    assert Boxed(CASES[case[-1]]).solved_by(best.objective, best.violation)


def test_gradients_are_asked_for_only_at_iterates():
    refiner, run = solve("sqp", 1, True)
    assert run.gradients == len(refiner.path) < len(run.simulated)
