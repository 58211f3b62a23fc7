"""The test problems, and the runs (a problem and a seed) that are made on them."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

SUITES = ("classic", "bbob", "cec")
EVALUATIONS_PER_VARIABLE = 20
# Instances of BBOB, and seeds elsewhere. Methods are tuned on the second set and reported on the first.
REPORTING = dict.fromkeys(SUITES, range(1, 101))
TUNING = dict.fromkeys(SUITES, range(101, 201))
USUAL_INSTANCES = {"classic": 5, "bbob": 1, "cec": 1}

# One function from each of BBOB's five groups in turn, so that any first few are a fair sample.
BBOB_ORDER = (1, 6, 10, 15, 20, 2, 7, 11, 16, 21, 3, 8, 12, 17, 22, 4, 9, 13, 18, 23, 5, 14, 19, 24)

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


@dataclass(frozen=True, eq=False)
class Problem:
    """`values(x)` is the objective, followed by `constraints` values that must not be above zero."""

    name: str
    values: Callable
    bounds: np.ndarray  # (variables, 2)
    optimum: float
    constraints: int = 0

    @property
    def dimension(self):
        return len(self.bounds)


@dataclass(frozen=True, eq=False)
class Case:
    """One run to make."""

    suite: str
    problem: Problem
    instance: int
    budget: int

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


@cache
def cec(number):
    from pymoo.problems import get_problem

    source = get_problem(f"g{number}")
    return Problem(
        f"g{number:02}",
        lambda x: np.concatenate(source.evaluate(x, return_values_of=["F", "G"])),
        np.column_stack([source.xl, source.xu]).astype(float),
        CEC_OPTIMA[number],
        source.n_ieq_constr,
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


def _budgeted(suite, instance):
    if suite == "classic":
        return classic()
    if suite == "bbob":
        problems = [bbob(function, size, instance) for size in (2, 5, 10) for function in BBOB_ORDER]
    else:
        problems = map(cec, CEC_OPTIMA)
    return [(problem, EVALUATIONS_PER_VARIABLE * problem.dimension) for problem in problems]


def cases(suites=SUITES, tuning=False, instances=None):
    """Every run, in the order they are made: instance by instance, and the smallest budget first."""
    found = [
        Case(suite, problem, instance, budget)
        for suite in suites
        for instance in (TUNING if tuning else REPORTING)[suite][: instances or USUAL_INSTANCES[suite]]
        for problem, budget in _budgeted(suite, instance)
    ]
    return sorted(found, key=lambda case: (case.instance, case.budget))
