import logging
import sys

import numpy as np
import pytest

import globalopt
from globalopt.strategy.penalties import FlatPenalties

CENTRE = np.array([0.3, 0.6, 0.4])


def bowl(x):
    return float(20 * np.sum((x - CENTRE) ** 2))


def found(function, seed):
    """After a sample of the box, and then of ever smaller neighbourhoods of the minimum."""
    rng, penalties = np.random.default_rng(seed), FlatPenalties()
    closer = CENTRE + np.geomspace(0.1, 1e-8, 250)[:, None] * rng.standard_normal((250, 3))
    for x in [*rng.random((40, 3)), *closer]:
        values = np.array([function(x)])
        penalties.add(x, values, values, np.array([True]))
    return [value for _, value in penalties.found]


@pytest.mark.parametrize("penalty", [1e30, 1e6, 999.0, 12345.678, sys.float_info.max])
@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_a_flat_penalty_is_found(penalty, noise):
    rng = np.random.default_rng(0)
    for seed in range(3):
        assert found(lambda x: penalty if x[0] > 0.6 else bowl(x) + noise * rng.normal(), seed) == [penalty]


GENUINE = {
    "saturation": lambda x: min(300 * bowl(x), 1000.0),
    "well in a plain": lambda x: round(1e6 - 1e3 * np.exp(-3 * bowl(x)), 3),
    "flat bottom": lambda x: max(100 * bowl(x), 100.0),
    "staircase": lambda x: 1000.0 * np.floor(bowl(x)),
    "huge": lambda x: 1e30 * (1 + bowl(x)),
    "steep": lambda x: np.exp(20 * bowl(x)),
    "jump that is not flat": lambda x: bowl(x) + 1e6 * (x[0] > 0.6),
    "two digits": lambda x: float(f"{1e3 * bowl(x):.2g}"),
}


@pytest.mark.parametrize("name", GENUINE)
def test_plateaus_and_large_values_are_no_penalty(name):
    assert [found(GENUINE[name], seed) for seed in range(3)] == [[]] * 3


def study(method, penalty, where, start):
    def simulate(design):
        x = np.array(list(design.values()))
        responses = {"loss": bowl(x), "gain": -bowl(x), "limit": x[1] - 0.7, "misses": x - CENTRE}
        if x[0] > 0.5 or x[2] < 0.2:
            responses[where] = np.full(3, penalty) if where == "misses" else penalty
        return responses

    variables = {name: {"min": 0, "max": 1, "start": at} for name, at in zip("abc", start, strict=True)}
    goal = {"gain": {"maximize": "gain"}, "misses": {"least_squares": "misses"}}.get(where)
    goal = goal or {"minimize": "loss", "constraints": {"limit": {"max": 0}} if where == "limit" else {}}
    problem = globalopt.Problem(simulate, variables, **goal)
    return globalopt.Study(problem, method=method, budget=35, seed=0).run()


@pytest.mark.parametrize(
    ("method", "penalty", "where"),
    [("sqp", 999, "loss"), ("bfgs", -1e30, "gain"), ("sqp", 1e6, "limit"), ("gauss-newton", 1e30, "misses")],
)
def test_a_refiner_leaves_a_start_that_has_a_penalty(method, penalty, where, caplog):
    with caplog.at_level(logging.WARNING):
        result = study(method, penalty, where, (0.52, 0.2, 0.8))
    assert abs(result.best.objective) < 1e-8
    assert caplog.text.count("looks like a penalty") == 1
    assert not any(each.failed for each in result.evaluations)


def test_ego_does_as_well_as_with_nan():
    marked, failed = (study("ego", penalty, "loss", (0.1, 0.2, 0.8)) for penalty in (1e30, np.nan))
    assert marked.best.objective < 1e-3
    assert marked.best.objective < 100 * failed.best.objective
