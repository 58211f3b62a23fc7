"""What tests/search asks of every method is not repeated here."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from support.refining import MAIN, bowl, chance, cut_box, refine, rosenbrock

NOISES = {
    "random": lambda value, x: value + 1e-4 * chance(x).normal(),
    "ripple": lambda value, x: value + 1e-4 * np.sin(1e6 * x.sum()),
    "four decimals": lambda value, x: round(value, 4),
    "six digits": lambda value, x: float(f"{value + 1:.5e}") - 1,
}


@pytest.mark.parametrize("noise", NOISES.values(), ids=NOISES)
@pytest.mark.parametrize("method", MAIN)
def test_noise_leaves_it_close_to_the_optimum(method, noise):
    for function, start in ((bowl, [0.9, 0.1, 0.8, 0.2]), (rosenbrock, [0.2, 0.75])):
        refiner, run = refine(method, lambda x, function=function: noise(function(x), x), start)
        assert function(run.best.x) < 1e-3
        assert refiner.done


@pytest.mark.parametrize("method", MAIN)
def test_a_noisy_constraint_is_still_kept(method):
    def values(x):
        return x.sum(), [np.sum((x - 0.5) ** 2) - 0.12 + 1e-5 * chance(x).normal()], []

    best = refine(method, values, [0.6, 0.5, 0.4])[1].best
    assert best.feasible
    assert best.objective == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize("method", MAIN)
def test_slides_along_the_boundary_of_failures_to_its_best_point(method):
    def holed(x):
        return np.nan if np.hypot(*(x - 0.5)) < 0.2 else np.sum((x - [0.55, 0.5]) ** 2)

    refiner, run = refine(method, holed, [0.6, 0.95])
    assert run.best.objective == pytest.approx(0.15**2, rel=5e-3)
    assert np.mean([outcome.failed for outcome in run.simulated[len(run.simulated) // 2 :]]) < 0.5
    assert "edge" in refiner.done


@pytest.mark.parametrize("method", MAIN)
def test_scattered_failures_are_not_taken_for_a_boundary(method):
    refiner, run = refine(
        method, lambda x: np.nan if chance(x).random() < 0.25 else rosenbrock(x), [0.2, 0.7]
    )
    assert run.best.objective < 1e-8
    assert refiner.done == "converged"


@pytest.mark.parametrize("method", MAIN)
def test_discs_that_do_not_meet_end_at_the_least_violation(method):
    def values(x):
        return bowl(x), [np.sum((x - 0.2) ** 2) - 0.01, np.sum((x - 0.8) ** 2) - 0.01], []

    refiner, run = refine(method, values, [0.9, 0.1])
    assert "infeasible" in refiner.done
    assert not refiner.optima[0].converged
    assert run.best.violation == pytest.approx(0.17, rel=1e-4)


@pytest.mark.parametrize("method", MAIN)
def test_leaves_a_centre_where_nothing_has_a_slope(method):
    def on_a_circle(x):
        return (x[0] - 0.5) * (x[1] - 0.5), [], [np.sum((x - 0.5) ** 2) - 0.08]

    assert refine(method, on_a_circle, [0.5, 0.5])[1].best.objective == pytest.approx(-0.04, abs=1e-6)
    assert refine(method, lambda x: on_a_circle(x)[0], [0.5, 0.5])[1].best.objective == pytest.approx(-0.25)


@pytest.mark.parametrize("factors", [(1e9, 1, 1), (1e-9, 1, 1), (1, 1e7, 1e-3), (1e-6, 1e-3, 1e6)], ids=str)
@pytest.mark.parametrize("method", MAIN)
def test_the_sizes_of_the_responses_do_not_matter(method, factors):
    def values(x):
        return factors[0] * x[1], [factors[1] * (0.74 - x[0])], [factors[2] * (np.sum((x - 0.5) ** 2) - 0.16)]

    refiner, _ = refine(method, values, [0.8, 0.7], budget=150)
    assert refiner.optima[0].converged
    assert refiner.optima[0].x == pytest.approx([0.74, 0.18], abs=1e-6)


@pytest.mark.parametrize("method", MAIN)
def test_repeated_and_opposed_constraints_do_not_block_it(method):
    def values(x):
        circle = np.sum((x[:2] - 0.5) ** 2) - 0.08
        return x.sum(), [0.3 - x[2], 0.3 - x[2]], [circle, 3 * circle]

    assert refine(method, values, [0.9, 0.4, 0.8])[1].best.objective == pytest.approx(0.9, abs=1e-5)
    space = cut_box(3, below=[[1, 1, 0, 1], [-1, -1, 0, -1]])
    assert refine(method, lambda x: x @ x, [0.9, 0.1, 0.8], space=space)[1].best.objective < 0.5 + 1e-8


@pytest.mark.parametrize("method", MAIN)
def test_rows_without_a_gradient_are_differenced(method):
    def values(x):
        return np.sum((x - 0.9) ** 2), [x @ x - 0.5], []

    refiner, run = refine(method, values, [0.1, 0.3], lambda x: [2 * (x - 0.9), [np.nan, np.nan]], budget=60)
    assert run.best.objective == pytest.approx(0.32, abs=1e-5)
    assert refiner.optima[0].multipliers.inequalities == pytest.approx([0.8], rel=1e-3)


def test_a_wrong_gradient_is_found_out_and_it_goes_on_without():
    (optimum,) = refine("sqp", bowl, [0.9, 0.9], lambda x: -x)[0].optima
    assert optimum.converged
    assert optimum.x == pytest.approx([0.4, 0.45], abs=1e-5)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([*MAIN, "newton", "polak-ribiere", "mma"]))
def test_finds_the_minimum_of_a_convex_quadratic_on_any_polytope(seed, method):
    """The start is a corner, where differences are hardest; `drive` checks that no request leaves."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 6))
    start, centre, root = (
        np.clip(rng.normal(0.5, 0.5, n), 0, 1),
        rng.normal(0.5, 0.5, n),
        rng.normal(size=(n, n)),
    )
    below, on = rng.normal(size=(rng.integers(1, n + 1), n)), rng.normal(size=(rng.integers(2), n))
    space = cut_box(n, np.column_stack([below, below @ start]), np.column_stack([on, on @ start]))

    def quadratic(x):
        return np.sum((root @ (x - centre)) ** 2) + np.sum((x - centre) ** 2)

    rows = [
        {"type": "ineq", "fun": lambda x: below @ (start - x)},
        {"type": "eq", "fun": lambda x: on @ (start - x)},
    ]
    truth = minimize(quadratic, start, bounds=[(0, 1)] * n, constraints=rows, tol=1e-12).fun
    assert refine(method, quadratic, start, space=space, budget=1500)[1].best.objective < truth + 1e-6
