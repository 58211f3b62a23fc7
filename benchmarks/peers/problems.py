"""The test problems, and the runs (a problem and a seed) that are made on them."""

import math
import tempfile
import zlib
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

SUITES = ("bbob", "rounded", "noisy", "large", "mixint", "cec", "classic")
EVALUATIONS_PER_VARIABLE = 20
LARGE_EVALUATIONS_PER_VARIABLE = 10
# Instances of BBOB, and seeds elsewhere. Methods are tuned on the second set and reported on the first.
REPORTING = dict.fromkeys(SUITES, range(1, 101))
TUNING = dict.fromkeys(SUITES, range(101, 201))
USUAL_INSTANCES = dict.fromkeys(SUITES, 3) | {"classic": 5}

DIGITS = 5
# The standard deviation as a share of the starting gap: one evaluation cannot tell 99% closed from 100%.
NOISE = 0.01

# One function from each of BBOB's five groups in turn, so that any first few are a fair sample.
BBOB_ORDER = (1, 6, 10, 15, 20, 2, 7, 11, 16, 21, 3, 8, 12, 17, 22, 4, 9, 13, 18, 23, 5, 14, 19, 24)

# The sample that the headline is measured on, as (function, variables). Each has all five groups.
SAMPLE = dict.fromkeys(("bbob", "rounded", "noisy"), tuple(zip(BBOB_ORDER, (2, 5, 10) * 5, strict=False))) | {
    "mixint": tuple(zip(BBOB_ORDER, (5, 10) * 5, strict=False)),
    "large": tuple(zip(BBOB_ORDER, (80, 40, 20, 20, 20), strict=False)),
}
CEC_SAMPLE_VARIABLES = 8
# The functions of a sample that wait for `--instances`, so that the usual run fits its limit on CPU time.
EXTRA = dict.fromkeys(("rounded", "noisy"), ("f03", "f08", "f12", "f17", "f22")) | {
    "mixint": ("f06", "f02", "f11", "f21")
}

# The runs on which CPU times are compared.
TIMED = ("classic/branin/2/1", "classic/g06/2/1", "classic/hartmann/6/1", "classic/rosenbrock/5/1")

# The best known values of the CEC 2006 problems that have inequalities only (Liang et al.).
# pymoo's own value for g18 is 3e-4 too high.
CEC_OPTIMA = {
    1: -15.0,
    2: -0.80361910412559,
    4: -30665.5386717834,
    6: -6961.81387558015,
    7: 24.30620906818,
    8: -0.0958250414180359,
    9: 680.630057374402,
    10: 7049.24802052867,
    12: -1.0,
    16: -1.90515525853479,
    18: -0.866025403784439,
    19: 32.6555929502463,
    24: -5.50801327159536,
}
# Those with equalities: where SLSQP ends from pymoo's optimal point. Most published values are lower, since they
# use up the tolerance on the equalities. g20 has no known feasible point, and g22's 19 equalities are too slow.
CEC_EQUALITY_OPTIMA = {
    3: -1.0,
    5: 5126.498109595271,
    11: 0.75,
    13: 0.053949847770348794,
    14: -47.76109085936578,
    15: 961.7151721300521,
    17: 8853.534016435708,
    21: 193.7869252610699,
    23: -400.0,
}


@dataclass(frozen=True, eq=False)
class Problem:
    """`values(x)` is the objective, `constraints` values to keep at or below zero, and `equalities` to zero."""

    name: str
    values: Callable
    bounds: np.ndarray  # (variables, 2)
    optimum: float
    constraints: int = 0
    equalities: int = 0
    integers: int = 0  # the first variables
    digits: int | None = None  # of the objective that a tool sees
    noisy: bool = False
    recommend: Callable | None = (
        None  # set by the harness, for a tool to name the design that it would return
    )

    @property
    def dimension(self):
        return len(self.bounds)

    @property
    def integrality(self):
        return np.arange(self.dimension) < self.integers

    @property
    def exact(self):
        return not (self.noisy or self.digits)

    @property
    def resolution(self):
        """One unit of the last digit that is printed at the optimum."""
        if not (self.digits and self.optimum):
            return 0.0
        return 10.0 ** (math.floor(math.log10(abs(self.optimum))) + 1 - self.digits)

    @cached_property
    def starting_gap(self):
        """The median distance of a random design's objective from the optimum, whether feasible or not."""
        designs = np.random.default_rng(0).uniform(*self.bounds.T, (101, self.dimension))
        return float(np.nanmedian([abs(self.values(self.admitted(x))[0] - self.optimum) for x in designs]))

    def admitted(self, x):
        x = np.clip(x, *self.bounds.T)
        return np.where(self.integrality, np.round(x), x)

    def observed(self, values, rng):
        """What a tool sees of these true values."""
        objective = values[0] + (NOISE * self.starting_gap * rng.normal() if self.noisy else 0.0)
        return np.array([float(f"{objective:.{self.digits}g}") if self.digits else objective, *values[1:]])


@dataclass(frozen=True, eq=False)
class Case:
    """One run to make."""

    suite: str
    problem: Problem
    instance: int
    budget: int
    sampled: bool = True  # counts in the headline

    @property
    def key(self):
        return f"{self.suite}/{self.problem.name}/{self.problem.dimension}/{self.instance}"

    @property
    def seed(self):
        """Differs between problems, so that one lucky first sample does not serve them all."""
        return zlib.crc32(self.key.encode()) % 10**9 + 1


def branin(x):
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * math.pi**2) + 5 * x[0] / math.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 10


_HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_HARTMANN_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def hartmann(x):
    return -_HARTMANN_DEPTHS @ np.exp(-(_HARTMANN_WIDTHS * (x - _HARTMANN_CENTRES) ** 2).sum(axis=1))


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def ackley(x):
    return 20 + math.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x)))


def _unconstrained(name, function, bounds, optimum):
    return Problem(name, lambda x: np.array([function(x)]), np.array(bounds, float), optimum)


def bbob(function, dimension, instance):
    from cocoex import BareProblem

    bare = BareProblem("bbob", function, dimension, instance)
    return _unconstrained(f"f{function:02}", bare, [(-5, 5)] * dimension, bare.best_value())


def coco(suite, function, dimension, instance):
    """A problem of COCO's mixed-integer or large-scale suite. These give their optimum only in a file."""
    from cocoex import Suite

    source = Suite(suite, f"instances:{instance}", f"dimensions:{dimension} function_indices:{function}")
    problem = source[0]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        problem._best_parameter("print")
        optimum = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))
    return Problem(
        f"f{function:02}",
        lambda x, owner=source: np.array([problem(x)]),  # the problem is freed with its suite
        np.column_stack([problem.lower_bounds, problem.upper_bounds]),
        float(optimum),
        integers=problem.number_of_integer_variables,
    )


@cache
def cec(number):
    from pymoo.problems import get_problem

    source = get_problem(f"g{number}")
    # pymoo has g11's equality as an inequality.
    counts = (0, 1) if number == 11 else (source.n_ieq_constr, source.n_eq_constr)
    return Problem(
        f"g{number:02}",
        lambda x: np.concatenate(source.evaluate(x, return_values_of=["F", "G", "H"])),
        np.column_stack([source.xl, source.xu]).astype(float),
        (CEC_OPTIMA | CEC_EQUALITY_OPTIMA)[number],
        *counts,
    )


def classic():
    """Six well-known problems, each with its budget."""
    return [
        (_unconstrained("branin", branin, [(-5, 10), (0, 15)], 5 / (4 * math.pi)), 40),
        (_unconstrained("hartmann", hartmann, [(0, 1)] * 6, -3.32236801141551), 100),
        (_unconstrained("rosenbrock", rosenbrock, [(-2, 2)] * 5, 0.0), 100),
        (_unconstrained("ackley", ackley, [(-15, 20)] * 10, 0.0), 150),
        (cec(6), 40),
        (cec(7), 100),
    ]


def _problems(suite, instance):
    """Each problem with whether it is in the sample."""
    if suite == "cec":
        every = map(cec, CEC_OPTIMA | CEC_EQUALITY_OPTIMA)
        return [(problem, problem.dimension <= CEC_SAMPLE_VARIABLES) for problem in every]
    if suite == "bbob":
        every = [(function, size) for size in (2, 5, 10) for function in BBOB_ORDER]
        return [(bbob(*each, instance), each in SAMPLE[suite]) for each in every]
    make = {
        "rounded": lambda *each: replace(bbob(*each), digits=DIGITS),
        "noisy": lambda *each: replace(bbob(*each), noisy=True),
        "large": lambda *each: coco("bbob-largescale", *each),
        "mixint": lambda *each: coco("bbob-mixint", *each),
    }[suite]
    return [(make(*each, instance), True) for each in SAMPLE[suite]]


def _cases(suite, instance):
    if suite == "classic":
        return [Case(suite, problem, instance, budget, sampled=False) for problem, budget in classic()]
    each = LARGE_EVALUATIONS_PER_VARIABLE if suite == "large" else EVALUATIONS_PER_VARIABLE
    return [
        Case(suite, problem, instance, each * problem.dimension, sampled)
        for problem, sampled in _problems(suite, instance)
    ]


def cases(suites=SUITES, tuning=False, instances=None):
    """Every run, in the order they are made: instance by instance, and the smallest budget first.

    Unless `instances` asks for more, a problem outside the sample has one run, for the count of targets,
    or none if it has equalities; and those of `EXTRA` have none.
    """
    found = [
        case
        for suite in suites
        for index, instance in enumerate(
            (TUNING if tuning else REPORTING)[suite][: instances or USUAL_INSTANCES[suite]]
        )
        for case in _cases(suite, instance)
        if instances or case.sampled or suite == "classic" or not (index or case.problem.equalities)
        if instances or case.problem.name not in EXTRA.get(suite, ())
    ]
    return sorted(found, key=lambda case: (case.instance, case.budget))
