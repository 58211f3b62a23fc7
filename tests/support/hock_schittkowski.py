"""Problems from Hock and Schittkowski, Test Examples for Nonlinear Programming Codes (1981).

Each has its published start and optimum. Constraints are `above` >= 0 and `zero` == 0.
"""

from dataclasses import dataclass

import numpy as np
from numpy import cos, exp, inf, log, pi, sin, sqrt
from scipy.optimize import Bounds, minimize

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.problem.variable import Variable
from globalopt.strategy import Task

from .drive import drive

R2 = sqrt(2)


def _none(*x):
    return []


@dataclass(frozen=True)
class Case:
    start: tuple
    optimum: float
    objective: object
    above: object = _none
    zero: object = _none
    lower: object = -inf
    upper: object = inf

    def values(self, x):
        """The objective, the inequalities as <= 0, and the equalities."""
        return self.objective(*x), -np.array(self.above(*x)), np.array(self.zero(*x))

    def jacobian(self, x):
        """Exact to rounding, by complex steps."""
        return np.array([np.hstack(self.values(z)).imag for z in x + 1e-30j * np.eye(len(x))]).T / 1e-30


def _rosenbrock(a, b):
    return 100 * (b - a**2) ** 2 + (1 - a) ** 2


def _wood(a, b, c, d):
    coupling = 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)
    return _rosenbrock(a, b) + 90 * (d - c**2) ** 2 + (1 - c) ** 2 + coupling


def _himmelblau_limits(a, b, c, d, e):
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    return [u, 92 - u, v - 90, 110 - v, w - 20, 25 - w]


def _spheres(a, b, c, d, e):
    return [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1]


def _power_flow(a, b, c, d):
    return [
        1000 * sin(-c - 0.25) + 1000 * sin(-d - 0.25) + 894.8 - a,
        1000 * sin(c - 0.25) + 1000 * sin(c - d - 0.25) + 894.8 - b,
        1000 * sin(d - 0.25) + 1000 * sin(d - c - 0.25) + 1294.8,
    ]


def _reactor(a, b, c, d, e, f, g, h):
    return 0.4 * (a / g) ** 0.67 + 0.4 * (b / h) ** 0.67 + 10 - a - b


# fmt: off
CASES = {
    1: Case((-2, 1), 0, _rosenbrock, lower=(-inf, -1.5)),
    3: Case((10, 1), 0, lambda a, b: b + 1e-5 * (b - a) ** 2, lower=(-inf, 0)),
    4: Case((1.125, 0.125), 8 / 3, lambda a, b: (a + 1) ** 3 / 3 + b, lower=(1, 0)),
    5: Case((0, 0), -sqrt(3) / 2 - pi / 3, lambda a, b: sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1,
            lower=(-1.5, -3), upper=(4, 3)),
    6: Case((-1.2, 1), 0, lambda a, b: (1 - a) ** 2, zero=lambda a, b: [10 * (b - a**2)]),
    7: Case((2, 2), -sqrt(3), lambda a, b: log(1 + a**2) - b, zero=lambda a, b: [(1 + a**2) ** 2 + b**2 - 4]),
    8: Case((2, 1), -1, lambda a, b: -1, zero=lambda a, b: [a**2 + b**2 - 25, a * b - 9]),
    9: Case((0, 0), -0.5, lambda a, b: sin(pi * a / 12) * cos(pi * b / 16),
            zero=lambda a, b: [4 * a - 3 * b]),
    10: Case((-10, 10), -1, lambda a, b: a - b, lambda a, b: [-3 * a**2 + 2 * a * b - b**2 + 1]),
    11: Case((4.9, 0.1), -8.498464223, lambda a, b: (a - 5) ** 2 + b**2 - 25, lambda a, b: [b - a**2]),
    12: Case((0, 0), -30, lambda a, b: a**2 / 2 + b**2 - a * b - 7 * a - 7 * b,
             lambda a, b: [25 - 4 * a**2 - b**2]),
    14: Case((2, 2), 9 - 2.875 * sqrt(7), lambda a, b: (a - 2) ** 2 + (b - 1) ** 2,
             lambda a, b: [1 - a**2 / 4 - b**2], lambda a, b: [a - 2 * b + 1]),
    15: Case((-2, 1), 306.5, _rosenbrock, lambda a, b: [a * b - 1, a + b**2], upper=(0.5, inf)),
    18: Case((2, 2), 5, lambda a, b: 0.01 * a**2 + b**2, lambda a, b: [a * b - 25, a**2 + b**2 - 25],
             lower=(2, 0), upper=50),
    19: Case((20.1, 5.84), -6961.81388, lambda a, b: (a - 10) ** 3 + (b - 20) ** 3,
             lambda a, b: [(a - 5) ** 2 + (b - 5) ** 2 - 100, 82.81 - (b - 5) ** 2 - (a - 6) ** 2],
             lower=(13, 0), upper=100),
    21: Case((-1, -1), -99.96, lambda a, b: 0.01 * a**2 + b**2 - 100, lambda a, b: [10 * a - b - 10],
             lower=(2, -50), upper=50),
    22: Case((2, 2), 1, lambda a, b: (a - 2) ** 2 + (b - 1) ** 2, lambda a, b: [2 - a - b, b - a**2]),
    23: Case((3, 1), 2, lambda a, b: a**2 + b**2,
             lambda a, b: [a + b - 1, a**2 + b**2 - 1, 9 * a**2 + b**2 - 9, a**2 - b, b**2 - a],
             lower=-50, upper=50),
    24: Case((1, 0.5), -1, lambda a, b: ((a - 3) ** 2 - 9) * b**3 / (27 * sqrt(3)),
             lambda a, b: [a / sqrt(3) - b, a + sqrt(3) * b, 6 - a - sqrt(3) * b], lower=0),
    26: Case((-2.6, 2, 2), 0, lambda a, b, c: (a - b) ** 2 + (b - c) ** 4,
             zero=lambda a, b, c: [(1 + b**2) * a + c**4 - 3]),
    27: Case((2, 2, 2), 0.04, lambda a, b, c: 0.01 * (a - 1) ** 2 + (b - a**2) ** 2,
             zero=lambda a, b, c: [a + c**2 + 1]),
    28: Case((-4, 1, 1), 0, lambda a, b, c: (a + b) ** 2 + (b + c) ** 2,
             zero=lambda a, b, c: [a + 2 * b + 3 * c - 1]),
    29: Case((1, 1, 1), -16 * R2, lambda a, b, c: -a * b * c,
             lambda a, b, c: [48 - a**2 - 2 * b**2 - 4 * c**2]),
    30: Case((1, 1, 1), 1, lambda a, b, c: a**2 + b**2 + c**2, lambda a, b, c: [a**2 + b**2 - 1],
             lower=(1, -10, -10), upper=10),
    31: Case((1, 1, 1), 6, lambda a, b, c: 9 * a**2 + b**2 + 9 * c**2, lambda a, b, c: [a * b - 1],
             lower=(-10, 1, -10), upper=(10, 10, 1)),
    # The example of Laporte and Le Tallec, section 4.4.2.
    32: Case((0.1, 0.7, 0.2), 1, lambda a, b, c: (a + 3 * b + c) ** 2 + 4 * (a - b) ** 2,
             lambda a, b, c: [6 * b + 4 * c - a**3 - 3], lambda a, b, c: [1 - a - b - c], lower=0),
    34: Case((0, 1.05, 2.9), -log(log(10)), lambda a, b, c: -a, lambda a, b, c: [b - exp(a), c - exp(b)],
             lower=0, upper=(100, 100, 10)),
    35: Case((0.5, 0.5, 0.5), 1 / 9,
             lambda a, b, c: 9 - 8 * a - 6 * b - 4 * c + 2 * a**2 + 2 * b**2 + c**2 + 2 * a * (b + c),
             lambda a, b, c: [3 - a - b - 2 * c], lower=0),
    36: Case((10, 10, 10), -3300, lambda a, b, c: -a * b * c, lambda a, b, c: [72 - a - 2 * b - 2 * c],
             lower=0, upper=(20, 11, 42)),
    37: Case((10, 10, 10), -3456, lambda a, b, c: -a * b * c,
             lambda a, b, c: [72 - a - 2 * b - 2 * c, a + 2 * b + 2 * c], lower=0, upper=42),
    38: Case((-3, -1, -3, -1), 0, _wood, lower=-10, upper=10),
    39: Case((2, 2, 2, 2), -1, lambda a, b, c, d: -a,
             zero=lambda a, b, c, d: [b - a**3 - c**2, a**2 - b - d**2]),
    40: Case((0.8,) * 4, -0.25, lambda a, b, c, d: -a * b * c * d,
             zero=lambda a, b, c, d: [a**3 + b**2 - 1, a**2 * d - c, d**2 - b]),
    42: Case((1,) * 4, 28 - 10 * R2, lambda *x: sum((v - i) ** 2 for i, v in enumerate(x, 1)),
             zero=lambda a, b, c, d: [a - 2, c**2 + d**2 - 2]),
    43: Case((0,) * 4, -44, lambda a, b, c, d: a**2 + b**2 + 2 * c**2 + d**2 - 5 * (a + b) - 21 * c + 7 * d,
             lambda a, b, c, d: [8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
                                 10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
                                 5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d]),
    46: Case((R2 / 2, 1.75, 0.5, 2, 2), 0,
             lambda a, b, c, d, e: (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
             zero=lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2]),
    48: Case((3, 5, -3, 2, -2), 0, lambda a, b, c, d, e: (a - 1) ** 2 + (b - c) ** 2 + (d - e) ** 2,
             zero=lambda a, b, c, d, e: [a + b + c + d + e - 5, c - 2 * (d + e) + 3]),
    60: Case((2, 2, 2), 0.03256820025, lambda a, b, c: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4,
             zero=lambda a, b, c: [a * (1 + b**2) + c**4 - 4 - 3 * R2], lower=-10, upper=10),
    61: Case((0, 0, 0), -143.6461422, lambda a, b, c: 4 * a**2 + 2 * (b**2 + c**2) - 33 * a + 16 * b - 24 * c,
             zero=lambda a, b, c: [3 * a - 2 * b**2 - 7, 4 * a - c**2 - 11]),
    63: Case((2, 2, 2), 961.7151721, lambda a, b, c: 1000 - a**2 - 2 * b**2 - c**2 - a * b - a * c,
             zero=lambda a, b, c: [8 * a + 14 * b + 7 * c - 56, a**2 + b**2 + c**2 - 25], lower=0),
    64: Case((1, 1, 1), 6299.842428,
             lambda a, b, c: 5 * a + 50000 / a + 20 * b + 72000 / b + 10 * c + 144000 / c,
             lambda a, b, c: [1 - 4 / a - 32 / b - 120 / c], lower=1e-5),
    65: Case((-5, 5, 0), 0.9535288567, lambda a, b, c: (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
             lambda a, b, c: [48 - a**2 - b**2 - c**2], lower=(-4.5, -4.5, -5), upper=(4.5, 4.5, 5)),
    66: Case((0, 1.05, 2.9), 0.5181632741, lambda a, b, c: 0.2 * c - 0.8 * a,
             lambda a, b, c: [b - exp(a), c - exp(b)], lower=0, upper=(100, 100, 10)),
    71: Case((1, 5, 5, 1), 17.0140173, lambda a, b, c, d: a * d * (a + b + c) + c,
             lambda a, b, c, d: [a * b * c * d - 25], lambda a, b, c, d: [a**2 + b**2 + c**2 + d**2 - 40],
             lower=1, upper=5),
    74: Case((0,) * 4, 5126.4981, lambda a, b, c, d: 3 * a + 1e-6 * a**3 + 2 * b + 2e-6 / 3 * b**3,
             lambda a, b, c, d: [d - c + 0.55, c - d + 0.55], _power_flow,
             lower=(0, 0, -0.55, -0.55), upper=(1200, 1200, 0.55, 0.55)),
    76: Case((0.5,) * 4, -103 / 22,
             lambda a, b, c, d: a**2 + b**2 / 2 + c**2 + d**2 / 2 - a * c + c * d - a - 3 * b + c - d,
             lambda a, b, c, d: [5 - a - 2 * b - c - d, 4 - 3 * a - b - 2 * c + d, b + 4 * c - 1.5], lower=0),
    77: Case((2,) * 5, 0.24150513,
             lambda a, b, c, d, e: (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6,
             zero=lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 2 * R2, b + c**4 * d**2 - 8 - R2]),
    78: Case((-2, 1.5, 2, -1, -1), -2.91970041, lambda *x: np.prod(x), zero=_spheres),
    79: Case((2,) * 5, 0.0787768209,
             lambda a, b, c, d, e: (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4,
             zero=lambda a, b, c, d, e: [a + b**2 + c**3 - 2 - 3 * R2, b - c**2 + d + 2 - 2 * R2, a * e - 2]),
    80: Case((-2, 2, 2, -1, -1), 0.0539498478, lambda *x: exp(np.prod(x)), zero=_spheres,
             lower=(-2.3, -2.3, -3.2, -3.2, -3.2), upper=(2.3, 2.3, 3.2, 3.2, 3.2)),
    83: Case((78, 33, 27, 27, 27), -30665.53867,
             lambda a, b, c, d, e: 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141,
             _himmelblau_limits, lower=(78, 33, 27, 27, 27), upper=(102, 45, 45, 45, 45)),
    100: Case((1, 2, 0, 4, 0, 1, 1), 680.6300573,
              lambda a, b, c, d, e, f, g: (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2
              + 10 * e**6 + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
              lambda a, b, c, d, e, f, g: [127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
                                           282 - 7 * a - 3 * b - 10 * c**2 - d + e,
                                           196 - 23 * a - b**2 - 6 * f**2 + 8 * g,
                                           -4 * a**2 - b**2 + 3 * a * b - 2 * c**2 - 5 * f + 11 * g]),
    104: Case((6, 3, 0.4, 0.2, 6, 6, 1, 0.5), 3.9511634396, _reactor,
              lambda a, b, c, d, e, f, g, h: [1 - 0.0588 * e * g - 0.1 * a,
                                              1 - 0.0588 * f * h - 0.1 * a - 0.1 * b,
                                              1 - 4 * c / e - 2 / (c**0.71 * e) - 0.0588 * g / c**1.3,
                                              1 - 4 * d / f - 2 / (d**0.71 * f) - 0.0588 * h / d**1.3,
                                              _reactor(a, b, c, d, e, f, g, h) - 1,
                                              4.2 - _reactor(a, b, c, d, e, f, g, h)],
              lower=0.1, upper=10),
    # The book prints 7049.330923; this lower value is the accepted one (problem g10 of CEC 2006).
    106: Case((5000, 5000, 5000, 200, 350, 150, 225, 425), 7049.248021, lambda *x: sum(x[:3]),
              lambda a, b, c, d, e, f, g, h: [1 - 0.0025 * (d + f), 1 - 0.0025 * (e + g - d),
                                              1 - 0.01 * (h - e), a * f - 833.33252 * d - 100 * a + 83333.333,
                                              b * g - 1250 * e - b * d + 1250 * d,
                                              c * h - 1250000 - c * e + 2500 * e],
              lower=(100, 1000, 1000, 10, 10, 10, 10, 10), upper=(10000,) * 3 + (1000,) * 5),
    113: Case((2, 3, 5, 5, 1, 2, 7, 3, 6, 10), 24.3062091,
              lambda a, b, c, d, e, f, g, h, i, j: a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2
              + 4 * (d - 5) ** 2 + (e - 3) ** 2 + 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2
              + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45,
              lambda a, b, c, d, e, f, g, h, i, j: [
                  105 - 4 * a - 5 * b + 3 * g - 9 * h, -10 * a + 8 * b + 17 * g - 2 * h,
                  8 * a - 2 * b - 5 * i + 2 * j + 12,
                  -3 * (a - 2) ** 2 - 4 * (b - 3) ** 2 - 2 * c**2 + 7 * d + 120,
                  -5 * a**2 - 8 * b - (c - 6) ** 2 + 2 * d + 40,
                  -0.5 * (a - 8) ** 2 - 2 * (b - 4) ** 2 - 3 * e**2 + f + 30,
                  -(a**2) - 2 * (b - 2) ** 2 + 2 * a * b - 14 * e + 6 * f,
                  3 * a - 6 * b - 12 * (i - 8) ** 2 + 7 * j]),
}
# fmt: on


class Boxed:
    """A case on the unit box, with each missing bound put `far` from zero, as a user would have to."""

    def __init__(self, case, far=1000.0):
        start = np.array(case.start, float)
        self.case = case
        self.lower = np.where(np.isfinite(case.lower), case.lower, -far - np.abs(start))
        self.upper = np.where(np.isfinite(case.upper), case.upper, far + np.abs(start))
        self.start = np.clip(start, self.lower, self.upper)
        self.range = self.upper - self.lower

    def design(self, x):
        return self.lower + x * self.range

    def run(self, method, gradients, budget=3000, scales=True, **options):
        """The refiner and its run."""
        variables = map(lambda *v: Variable("x", *v[:2], start=v[2]), self.lower, self.upper, self.start)
        task = Task(
            Space.box(len(self.start)),
            budget,
            np.random.default_rng(0),
            start=(self.start - self.lower) / self.range,
            gradients=gradients,
            constrained=len(np.hstack(self.case.values(self.start))) > 1,
            scales=np.array([variable.scale for variable in variables]) if scales else None,
        )
        refiner = resolve(method, options)(task)

        def values(x):
            with np.errstate(all="ignore"):
                return self.case.values(self.design(x))

        return refiner, drive(
            refiner, task, values, lambda x: self.case.jacobian(self.design(x)) * self.range
        )

    def solved_by(self, objective, violation, accuracy=1e-6):
        return violation <= 1e-6 and objective <= self.case.optimum + accuracy * max(
            abs(self.case.optimum), 1
        )

    def evaluations_to_solve(self, history):
        """From the objective and violation of each evaluation; None if it never is solved."""
        return next((count for count, pair in enumerate(history, 1) if self.solved_by(*pair)), None)

    def slsqp(self, gradients, tolerance=1e-9):
        """The objective and violation at each distinct point that SciPy's SLSQP simulates."""
        seen = {}

        def values(x):
            if x.tobytes() not in seen:
                with np.errstate(all="ignore"):
                    seen[x.tobytes()] = self.case.values(x.copy())
            return seen[x.tobytes()]

        _, below, zero = values(self.start)

        def rows(first, last, sign):
            return (lambda x: sign * self.case.jacobian(x)[first:last]) if gradients else None

        constraints = [
            {"type": "ineq", "fun": lambda x: -values(x)[1], "jac": rows(1, 1 + len(below), -1)},
            {"type": "eq", "fun": lambda x: values(x)[2], "jac": rows(1 + len(below), None, 1)},
        ]
        minimize(
            lambda x: values(x)[0],
            self.start,
            jac=(lambda x: self.case.jacobian(x)[0].copy()) if gradients else None,
            bounds=Bounds(self.lower, self.upper),
            constraints=[each for each, count in zip(constraints, (below, zero), strict=True) if len(count)],
            method="SLSQP",
            options={"ftol": tolerance, "maxiter": 300},
        )
        return [(f, max([0.0, *g, *np.abs(h)])) for f, g, h in seen.values()]
