"""The benchmark against other tools judges every tool alike. These tests need none of the tools."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.peers import cache, harness, problems, report, scoring
from benchmarks.peers.tools import Tool

# Minimize x subject to x >= 1.
RAMP = problems.Problem("ramp", lambda x: np.array([x[0], 1 - x[0]]), np.array([[0.0, 9.0]]), 1.0, 1)
CASES = [problems.Case("cec", RAMP, instance, 4) for instance in (1, 2, 3)]


def run(search, time_limit=60):
    return harness.run(Tool("made-up", "numpy", search, native=True), CASES[0], time_limit)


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


def test_targets_run_from_1e2_to_1e_minus_8_and_stop_at_the_budget():
    result = scoring.score([math.inf, 101, 99, 0.9, 5, 9e-9, 0], budget=6)
    assert result.steps == ((3, 1), (4, 11), (6, 51))
    assert (result.evaluations, result.gap, result.targets(2), result.targets(5)) == (6, 9e-9, 0, 11)


@given(st.lists(st.floats(0, 1e3), min_size=1, max_size=4))
def test_a_profile_is_the_share_of_precisions_met_by_the_best_so_far(gaps):
    tool = {CASES[0].key: scoring.score(gaps, 4)}
    expected = [np.mean(min(gaps[:spent]) <= scoring.PRECISIONS) for spent in (1, 2, 3, 4)]
    assert scoring.data_profile(CASES[:1], tool, (1, 2, 3, 4)) == pytest.approx(expected)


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
