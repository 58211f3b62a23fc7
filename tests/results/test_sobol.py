import math
import zlib

import numpy as np
import pytest

from globalopt import InputError, Problem, SimulationError, Study

BOX = dict.fromkeys("abc", (-math.pi, math.pi))
FIRST, SECOND, JOINT = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * math.pi**8 * 8 / 225
EXACT = np.array([FIRST, SECOND, 0, FIRST + JOINT, SECOND, JOINT]) / (FIRST + SECOND + JOINT)


def ishigami(d):
    return math.sin(d["a"]) + 7 * math.sin(d["b"]) ** 2 + 0.1 * d["c"] ** 4 * math.sin(d["a"])


def explore(function, variables, budget, method="sobol", seed=0, **problem):
    problem = Problem(lambda design: {"f": function(design)}, variables, **problem)
    return Study(problem, method=method, budget=budget, seed=seed).run()


def columns(found):
    """The values, the lower ends and the upper ends: first-order, then total."""
    return np.array([*found.first.values(), *found.total.values()]).T


def chance(design):
    return np.random.default_rng(zlib.crc32(repr(design).encode()))


@pytest.mark.parametrize("method", ["sobol", "lhs", "hammersley"])
def test_ishigami(method):
    value, low, high = columns(explore(ishigami, BOX, 128, method).sobol_indices()["f"])
    assert value == pytest.approx(EXACT, abs=1e-4)
    assert (low <= EXACT).all()
    assert (high >= EXACT).all()
    assert (high - low).max() < 0.01


def rough(d):
    return np.prod([1 + size * np.sign(d[name]) for name, size in zip("abc", (1, 0.5, 0.2), strict=True)])


def unreliable(d):
    if chance(d).random() < 0.15 or d["a"] + d["c"] > 4:
        raise SimulationError("diverged")
    return float(f"{100 + ishigami(d):.3g}")


PARTS = np.array([1, 0.25, 0.04])
ROUGH = np.append(PARTS, PARTS * np.prod(1 + PARTS) / (1 + PARTS)) / (np.prod(1 + PARTS) - 1)


@pytest.mark.parametrize("seeds", [3, pytest.param(20, marks=pytest.mark.long)])
@pytest.mark.parametrize(
    ("function", "exact"),
    [(rough, ROUGH), (unreliable, EXACT), (lambda d: ishigami(d) + chance(d).normal(), EXACT)],
)
def test_intervals_cover_with_jumps_failures_rounding_and_noise(function, exact, seeds):
    runs = [columns(explore(function, BOX, 120, seed=seed).sobol_indices()["f"]) for seed in range(seeds)]
    _, low, high = np.moveaxis(runs, 1, 0)
    assert np.mean((low <= exact) & (exact <= high)) > 0.88
    assert np.median(high - low) < 0.35


def test_pure_noise_claims_nothing():
    found = explore(lambda d: chance(d).normal(), BOX, 60).sobol_indices()["f"]
    _, low, high = columns(found)
    assert low.max() < 0.05
    assert high.min() > 0.7
    assert "intervals are wide" in found.notes[0]


def test_variables_of_every_kind():
    variables = {
        "kind": {"choices": ["x", "y", "z"]},
        "n": {"min": 1, "max": 4, "integer": True},
        "size": {"min": 1, "max": 1e3, "log": True},
        "fin": {"min": -1, "max": 1, "when": {"kind": "y"}},
        "fixed": (2, 2),
    }

    def response(d):
        return 1e200 * ({"x": 0, "y": 3, "z": 0}[d["kind"]] + d["n"] + math.log10(d["size"]) + 3 * d["fin"])

    result = explore(response, variables, 100)
    first, total = np.array([2, 1.25, 0.75, 1 / 3]), np.array([2 + 2 / 3, 1.25, 0.75, 1])
    assert columns(result.sobol_indices()["f"])[0] == pytest.approx(np.append(first, total) / 5, abs=1e-6)
    assert result.summary()["responses"]["f"]["std"] == pytest.approx(1e200 * 5**0.5, rel=0.1)


def test_a_factorial_plan_gives_those_of_its_levels():
    result = explore(lambda d: d["a"] ** 2 + d["b"], dict.fromkeys("abcd", (-1, 1)), 81, "factorial")
    found = result.sobol_indices()["f"]
    assert (found.first["a"].value, found.total["b"].value) == pytest.approx((0.25, 0.75))
    assert "own levels" in found.notes[0]


def test_constraints_are_noted_and_refused_where_they_tie_the_variables():
    def run(**limit):
        known = {"disc": {"expression": "a^2 + b^2"} | limit}
        return explore(lambda d: d["a"] + 2 * d["b"], BOX, 24, known_constraints=known).sobol_indices()["f"]

    assert "rule out about 2" in run(max=math.pi**2).notes[0]
    with pytest.raises(InputError, match="independent variables"):
        run(equals=4)


def test_says_why_there_are_none():
    with pytest.raises(InputError, match="this study has 8"):
        explore(ishigami, BOX, 8).sobol_indices()
    with pytest.raises(InputError, match="one of the plans"):
        explore(ishigami, BOX, 30, "ga", minimize="f").sobol_indices()
    constant = explore(lambda d: 1.0, BOX, 20)
    assert constant.sobol_indices() == {}
    with pytest.raises(InputError, match="does not vary"):
        constant.sobol_indices("f")
    with pytest.raises(InputError, match='Did you mean "f"'):
        constant.sobol_indices("F")
    with pytest.raises(InputError, match="each name by itself"):
        constant.sobol_indices(["f"])
