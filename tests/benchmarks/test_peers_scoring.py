"""The benchmark against other tools judges every tool alike. These tests need none of the tools."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

import globalopt
from benchmarks.peers import cache, harness, headline, intervals, pool, problems, report, scoring, tools
from benchmarks.peers.tools import Tool

# Minimize x subject to x >= 1.
RAMP = problems.Problem("ramp", lambda x: np.array([x[0], 1 - x[0]]), np.array([[0.0, 9.0]]), 1.0, 1)
CASES = [problems.Case("cec", RAMP, instance, 4) for instance in (1, 2, 3)]
LINE = problems.Problem("line", lambda x: 1000 + x, np.array([[0.0, 9.0]]), 1000.0)


def run(search, time_limit=60, case=CASES[0]):
    return harness.run(Tool("made-up", "numpy", search, native=True), case, time_limit)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([3, -1], 2),
        ([0.5, 9e-5], 0),
        ([1, -1, 2e-4], math.inf),
        ([math.nan], math.inf),
        ([1, math.nan], math.inf),
    ],
)
def test_only_a_feasible_finite_point_has_a_gap(values, expected):
    assert scoring.gap(np.array(values, float), 1.0) == expected


@pytest.mark.parametrize(
    ("equality", "expected"), [(9e-5, 2), (-9e-5, 2), (2e-4, math.inf), (-2e-4, math.inf)]
)
def test_an_equality_is_kept_from_both_sides(equality, expected):
    assert scoring.gap(np.array([3, -5, equality]), 1.0, equalities=1) == expected


def test_targets_run_from_1e2_to_1e_minus_8_and_stop_at_the_budget():
    result = scoring.score([math.inf, 101, 99, 0.9, 0.9, 9e-9, 0], budget=6)
    assert result.steps == ((3, 1), (4, 11), (6, 51))
    assert (result.evaluations, result.gap, result.targets(2), result.targets(5)) == (6, 9e-9, 0, 11)


def test_a_level_counts_from_where_it_is_kept_to_the_end():
    result = scoring.score([90, 0, 9, 0.9, 0.05, 0.5], budget=6, starting_gap=100)
    assert (result.closed, result.halfway, result.gap) == ((2, 4, math.inf), 9, 0.5)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=4))
def test_a_profile_is_the_share_of_runs_whose_best_so_far_closes_the_gap(gaps):
    returned = scoring.returned_gaps([(gap, gap, None) for gap in gaps])
    tool = {CASES[0].key: scoring.score(returned, 4), CASES[1].key: scoring.score([1], 4)}
    expected = [[(min(gaps[:spent]) <= left) / 2 for spent in (1, 2, 3, 4)] for left in (0.1, 0.01, 0.001)]
    assert scoring.data_profile(CASES[:2], tool, (1, 2, 3, 4)).tolist() == expected


def test_the_starting_gap_is_that_of_a_middling_random_design():
    assert LINE.starting_gap == pytest.approx(4.5, rel=0.25)


def test_a_tool_that_sees_five_digits_returns_the_first_of_equal_designs():
    case = problems.Case("rounded", replace(LINE, digits=5), 1, 4)
    result = run(lambda problem, *_: [problem.values(np.array([x])) for x in (5, 0.04, 0.01, 3)], case=case)
    assert (result.gap, case.problem.resolution) == pytest.approx((0.04, 0.1))


@pytest.mark.parametrize("names_one", [False, True])
def test_with_noise_the_true_value_of_the_returned_design_counts(names_one, tmp_path):
    designs = np.linspace(1, 1.01, 40)

    def search(problem, budget, seed):
        np.save(tmp_path / "seen", [problem.values(np.array([x]))[0] for x in designs])
        if names_one:
            problem.recommend(np.array([7.0]))

    result = run(search, case=problems.Case("noisy", replace(LINE, noisy=True), 1, len(designs)))
    seen = np.load(tmp_path / "seen.npy")
    assert seen.std() == pytest.approx(0.01 * LINE.starting_gap, rel=0.4)
    assert seen.argmin() > 0
    assert result.gap == pytest.approx(7 if names_one else designs[seen.argmin()])


def test_in_noise_globalopt_is_judged_by_the_design_that_it_returns():
    bowl = problems.Problem("bowl", lambda x: np.array([x @ x]), np.array([[-1.0, 2.0]] * 2), 0.0, noisy=True)

    def noisy():
        rng = np.random.default_rng(0)
        return lambda x: bowl.observed(bowl.values(x), rng)

    named, values = [], noisy()
    tools.ours().search(replace(bowl, values=noisy(), recommend=named.append), 24, 1)
    result = globalopt.minimize(lambda x: values(x)[0], bowl.bounds, budget=24, seed=1)
    assert len(named) == result.nfev + 1
    assert named[-1] == pytest.approx(result.x)


def test_integers_are_rounded_for_every_tool():
    case = problems.Case("mixint", replace(LINE, integers=1), 1, 1)
    assert run(lambda problem, *_: problem.values(np.array([1.6])), case=case).gap == 2


def test_a_repeated_design_costs_another_evaluation_and_its_constraints_cost_none():
    calls = []
    counted = replace(RAMP, values=lambda x: calls.append(x) or RAMP.values(x))
    objective, (limit,) = tools._scipy_form(counted, repeats=True)
    for function in (limit.fun, objective, objective, limit.fun):
        function(np.array([2.0]))
    assert len(calls) == 2


def test_the_headline_sets_our_halfway_gap_against_the_best_final_one():
    ours = {case.key: scoring.score([5, 2, 1, 1], 4) for case in CASES}
    peers = {
        "one": {CASES[0].key: scoring.score([9, 9, 9, 3], 4), CASES[1].key: scoring.score([3], 4)},
        "two": {
            CASES[1].key: scoring.score([1.5], 4),
            CASES[0].key: scoring.score([1], 4, note="time limit"),
        },
    }
    assert "| 1, 2 | 50% (5 to 95) | 100% (21 to 100) | 1 to 2 |" in headline.against_best(CASES, ours, peers)


def test_a_miss_counts_as_the_budget_in_the_ratio_of_simulations():
    ours, peer = ({CASES[0].key: scoring.score(gaps, 4)} for gaps in ([0.005], [1, 0.05]))
    cells = "| 0.50 (0.50 to 0.50); 1/1 | 0.25 (0.25 to 0.25); 1/0 | 1.00 (1.00 to 1.00); 0/0 |"
    assert cells in headline.against_each(CASES, ours, {"peer": peer})


def test_intervals_count_problems_and_not_their_instances():
    cases = [replace(case, problem=replace(RAMP, name=str(index))) for index in range(40) for case in CASES]
    met = np.arange(120) < 48
    wilson = binomtest(16, 40).proportion_ci(method="wilson")
    assert intervals.share(cases, met) == pytest.approx((0.4, *wilson))
    assert intervals.bootstrap(cases, lambda some: met[some].mean()) == pytest.approx(
        (0.4, *wilson), abs=0.03
    )


def test_no_job_starts_once_the_allowance_is_used():
    def spin():
        end = time.process_time() + 0.1
        while time.process_time() < end:
            pass

    assert [index for index, *_ in pool.run([spin] * 3, 1, 0.05)] == [0]
    assert sorted(index for index, *_ in pool.run([spin] * 3, 2, 60)) == [0, 1, 2]


def test_a_peer_is_compared_only_on_the_runs_it_completed():
    ours = {case.key: scoring.score([gap], 4) for case, gap in zip(CASES, (0.9, 0, 0), strict=True)}
    peer = {CASES[0].key: scoring.score([9], 4), CASES[1].key: scoring.score([99], 4, note="time limit")}
    assert "1.83 = 11/6 on 1" in report.reached(CASES, ours, {"peer": peer})
    assert "8 (1 of 3 seeds; ours 0.9) | yes" in report.classic(
        CASES, ours, {"peer": {CASES[0].key: scoring.score([8], 4)}}
    )
    assert "cec/ramp/1/2: time limit" in report.incidents(CASES, {"peer": peer})


def test_a_tool_that_ignores_its_budget_is_cut():
    result = run(lambda problem, budget, seed: [problem.values(np.array([x])) for x in (0, 9, 5, 3, 1.0)])
    assert (result.evaluations, result.gap, result.note) == (4, 2, "")


def test_a_tool_that_stops_early_starts_again_on_the_rest_of_the_budget():
    result = run(lambda problem, budget, seed: problem.values(np.array([budget + 0.5])))
    assert (result.evaluations, result.gap, result.note) == (4, 0.5, "4 starts")


def test_a_run_past_the_time_limit_is_incomplete():
    def spin(problem, budget, seed):
        problem.values(np.array([2.0]))
        while True:
            pass

    result = run(spin, time_limit=1)
    assert (result.evaluations, result.complete) == (1, False)


def test_a_tool_that_cannot_start_is_an_error_and_not_a_bad_score():
    with pytest.raises(RuntimeError, match="made-up failed on cec/ramp/1/1"):
        run(lambda problem, budget, seed: 1 / 0)


def test_the_cache_gives_back_the_latest_result_of_each_run(tmp_path):
    path = tmp_path / "tool.csv"
    results = {"a": scoring.score([50, 0.25], 4, 1.5, "2 starts"), "b": scoring.score([math.inf], 4)}
    cache.append(path, "a", "0.9", scoring.score([7], 4, note="time limit"))
    for key, result in results.items():
        cache.append(path, key, "1.0", result)
    assert cache.load(path) == (results, {"1.0"})
