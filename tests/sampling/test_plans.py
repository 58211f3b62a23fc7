import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist
from scipy.stats import qmc

from globalopt import sampling
from globalopt.errors import InputError


def quadratic_terms(x):
    padded = np.hstack([np.ones((len(x), 1)), 2 * x - 1])
    pairs = itertools.combinations_with_replacement(padded.T, 2)
    return np.column_stack([first * second for first, second in pairs])


def log_determinant(terms):
    return np.linalg.slogdet(terms.T @ terms)[1]


@given(st.integers(0, 25), st.integers(1, 6), st.integers(0, 99))
def test_a_latin_hypercube_has_one_point_in_each_slice(count, dimension, seed):
    x = sampling.latin_hypercube(count, dimension, seed)
    assert x.shape == (count, dimension)
    assert (np.sort(np.floor(x * count), axis=0) == np.arange(count)[:, None]).all()


def test_an_optimized_hypercube_keeps_further_apart_than_any_of_many_random_ones():
    random = max(pdist(qmc.LatinHypercube(5, rng=seed).random(40)).min() for seed in range(100))
    assert pdist(sampling.latin_hypercube(40, 5, 0)).min() > 1.3 * random


@pytest.mark.parametrize("plan", [sampling.sobol, sampling.hammersley])
@pytest.mark.parametrize("dimension", [1, 3, 20])
def test_sequences_are_more_even_than_random_points(plan, dimension):
    random = np.random.default_rng(0).random((10, 200, dimension))
    assert qmc.discrepancy(plan(200, dimension, 0)) < 0.8 * np.mean([qmc.discrepancy(x) for x in random])


def test_a_longer_sobol_plan_continues_a_shorter_one():
    assert np.array_equal(sampling.sobol(50, 4, 1)[:13], sampling.sobol(13, 4, 1))


def test_hammersley_points_are_radical_inverses():
    expected = [[1 / 8, 0, 0], [3 / 8, 1 / 2, 1 / 3], [5 / 8, 1 / 4, 2 / 3], [7 / 8, 3 / 4, 1 / 9]]
    assert sampling.hammersley(4, 3) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("levels", "dimension", "runs"), [(2, 7, 8), (2, 8, 16), (3, 4, 9), (3, 13, 27), (5, 6, 25)]
)
def test_any_two_axes_of_an_orthogonal_array_show_each_pair_equally_often(levels, dimension, runs):
    x = sampling.orthogonal_array(levels, dimension)
    assert len(np.unique(x, axis=0)) == len(x) == runs
    for first, second in itertools.combinations(x.T, 2):
        assert list(Counter(zip(first, second, strict=True)).values()) == [runs // levels**2] * levels**2


def test_a_full_factorial_holds_every_combination():
    assert list(map(tuple, sampling.full_factorial([2, 1, 3]))) == list(
        itertools.product([0, 1], [0.5], [0, 0.5, 1])
    )


@pytest.mark.parametrize(("dimension", "runs"), [(1, 3), (2, 9), (3, 15), (5, 27), (8, 81), (17, 291)])
def test_a_central_composite_design_determines_a_full_quadratic(dimension, runs):
    terms = quadratic_terms(sampling.central_composite(dimension))
    assert len(terms) == runs
    assert np.linalg.matrix_rank(terms) == terms.shape[1]


@pytest.mark.parametrize("count", [6, 7, 8])
def test_a_d_optimal_plan_is_the_best_subset_of_the_grid(count):
    grid = quadratic_terms(sampling.full_factorial([3, 3]))
    best = max(log_determinant(grid[list(rows)]) for rows in itertools.combinations(range(9), count))
    assert log_determinant(quadratic_terms(sampling.d_optimal(count, 2, 0))) == pytest.approx(best)


def test_a_d_optimal_plan_beats_a_central_composite_design_of_its_size():
    rival = quadratic_terms(sampling.central_composite(7))
    assert log_determinant(quadratic_terms(sampling.d_optimal(len(rival), 7, 0))) > log_determinant(rival)


def test_a_small_d_optimal_plan_is_nearly_orthogonal_for_a_linear_model():
    terms = np.hstack([np.ones((16, 1)), 2 * sampling.d_optimal(16, 10, 0) - 1])
    assert np.exp(log_determinant(terms) / 11) > 0.9 * 16  # Hadamard's bound is 16


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sampling.full_factorial([3] * 100), "up to 262,144"),
        (lambda: sampling.full_factorial([3, 0]), "at least one level"),
        (lambda: sampling.orthogonal_array(6, 3), "prime"),
        (lambda: sampling.central_composite(1000), "variables, not 1000"),
        (lambda: sampling.latin_hypercube(-1, 2), "not -1"),
        (lambda: sampling.sobol(8, 0), "variables from 1 up"),
        (lambda: sampling.d_optimal(10**6, 3), "up to 2,000"),
    ],
)
def test_an_impossible_plan_is_refused(call, words):
    with pytest.raises(InputError, match=words):
        call()
