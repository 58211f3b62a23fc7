"""Problems with a stand-in. Some bring their own, and the others get one that is made from the truth.

Every function takes a point of the unit box, and gives the objective and then any inequalities.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

KINDS = ("good", "useless", "misleading")


@dataclass(frozen=True, eq=False)
class Pair:
    name: str
    dimension: int
    truth: Callable
    optimum: float
    own: Callable | None = None
    gradients: bool = False

    @cached_property
    def _sample(self):
        x = np.random.default_rng(0).random((201, self.dimension))
        return x, np.array([np.atleast_1d(self.truth(each)) for each in x])

    @cached_property
    def starting_gap(self):
        """The median of a random design, or that of the centre if it is less, since every search tries that."""
        centre = np.atleast_1d(self.truth(np.full(self.dimension, 0.5)))[0]
        return float(min(np.median(abs(self._sample[1][:, 0] - self.optimum)), abs(centre - self.optimum)))

    @property
    def constraints(self):
        return self._sample[1].shape[1] - 1

    def stand_in(self, kind, seed):
        """A good one that the problem does not bring is scaled, shifted by 3% of each range, and has a smooth bias.

        A useless one is a sum of random waves. A misleading one is the truth turned through the box's centre.
        """
        rng, n = np.random.default_rng([seed, self.dimension]), self.dimension
        table = self._sample[1]
        sizes = np.median(abs(table - np.median(table, axis=0)), axis=0)
        waves, phases = (
            rng.standard_normal((len(sizes), 4, n)) / np.sqrt(n),
            rng.uniform(0, 7, (len(sizes), 4)),
        )
        shift = 0.03 * rng.choice([-1, 1], n)
        if kind == "useless":
            return lambda x: np.median(table, axis=0) + sizes * np.sin(8 * waves @ x + phases).sum(axis=1)
        if kind == "misleading":
            return lambda x: self.truth(1 - x)
        if self.own:
            return self.own
        return lambda x: (
            0.9 * np.array(self.truth(x + shift)) + 0.05 * sizes * np.sin(2 * waves @ x + phases).sum(axis=1)
        )

    def correlation(self, stand_in):
        x, table = self._sample
        return np.corrcoef(table[:, 0], [np.atleast_1d(stand_in(each))[0] for each in x])[0, 1]


def forrester(x):
    return (6 * x[0] - 2) ** 2 * np.sin(12 * x[0] - 4)


def currin(x):
    a, b = x
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return -(1 - np.exp(-0.5 / max(b, 1e-9))) * ratio


def rough_currin(x):
    return np.mean([currin(x + np.array([a, b])) for a in (-0.05, 0.05) for b in (-0.05, 0.05)])


def branin(x):
    a, b = 15 * x[0] - 5, 15 * x[1]
    return (
        (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
        + 10
    )


def camel(x):
    a, b = 4 * x - 2
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


_WEIGHTS = np.array([1.0, 1.2, 3.0, 3.2])
_WIDTHS = {
    3: [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    6: [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
}
_CENTRES = {
    3: [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    6: [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
}


def hartmann(x, weights=_WEIGHTS):
    return -weights @ np.exp(-(_WIDTHS[len(x)] * (x - 1e-4 * np.array(_CENTRES[len(x)])) ** 2).sum(axis=1))


def rough_hartmann(x):
    return hartmann(x, _WEIGHTS + np.array([0.03, -0.03, -0.3, 0.3]))


def borehole(x, factor=2 * np.pi, term=1.0):
    low, high = np.array(
        [[0.05, 100, 63070, 990, 63.1, 700, 1120, 9855], [0.15, 5e4, 115600, 1110, 116, 820, 1680, 12045]]
    )
    well, reach, upper, head, lower, foot, length, conductivity = low + (high - low) * x
    log = np.log(reach / well)
    return (
        -factor
        * upper
        * (head - foot)
        / log
        / (term + 2 * length * upper / (log * well**2 * conductivity) + upper / lower)
    )


def rosenbrock(x):
    z = 4 * x - 2
    return np.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2)


def styblinski(x):
    z = 10 * x - 5
    return np.sum(z**4 - 16 * z**2 + 5 * z) / 2


def ellipsoid(x):
    n = len(x)
    z = np.cumsum(x - 0.3 - 0.3 * np.cos(np.arange(n)) ** 2)
    return z @ z + 3 * np.sum(z**4)


def g24(x):
    a, b = 3 * x[0], 4 * x[1]
    return (
        -a - b,
        -2 * a**4 + 8 * a**3 - 8 * a**2 + b - 2,
        -4 * a**4 + 32 * a**3 - 88 * a**2 + 96 * a + b - 36,
    )


def rosen_suzuki(x):
    a, b, c, d = 6 * x - 3
    return (
        a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d,
        a**2 + b**2 + c**2 + d**2 + a - b + c - d - 8,
        a**2 + 2 * b**2 + c**2 + 2 * d**2 - a - d - 10,
        2 * a**2 + b**2 + c**2 + 2 * a - b - d - 5,
    )


def cantilever(x):
    z = 1 + 9 * x
    return 0.0624 * z.sum(), np.log(np.array([61, 37, 19, 7, 1]) @ z**-3.0)


def trid(x):
    z = len(x) ** 2 * (2 * x - 0.8)
    return np.sum((z - 1) ** 2) - z[1:] @ z[:-1]


REPORTING = [
    Pair("forrester", 1, forrester, -6.020740056, lambda x: 0.5 * forrester(x) + 10 * (x[0] - 0.5) - 5),
    Pair("currin", 2, currin, -13.79872205, rough_currin),
    Pair("hartmann 3, weights", 3, hartmann, -3.862779787, rough_hartmann),
    Pair("hartmann 6, weights", 6, hartmann, -3.322368011, rough_hartmann),
    Pair(
        "borehole", 8, borehole, borehole(np.array([1, 0, 1, 1, 1, 0, 0, 1])), lambda x: borehole(x, 5.0, 1.5)
    ),
    Pair("branin", 2, branin, 0.397887358),
    Pair("hartmann 6", 6, hartmann, -3.322368011),
    Pair("ellipsoid 8", 8, ellipsoid, 0.0),
    Pair("rosen-suzuki", 4, rosen_suzuki, -44.0),
    Pair("hartmann 6, gradients", 6, hartmann, -3.322368011, gradients=True),
    Pair("ellipsoid 20, gradients", 20, ellipsoid, 0.0, gradients=True),
]
TUNING = [
    Pair("camel", 2, camel, -1.031628453),
    Pair("styblinski 3", 3, styblinski, -117.4984971),
    Pair("g24", 2, g24, -5.508013272),
    Pair("cantilever", 5, cantilever, 1.339956361),
    Pair("trid 6", 6, trid, -50.0),
    Pair("rosenbrock 4", 4, rosenbrock, 0.0),
    Pair("rosenbrock 10, gradients", 10, rosenbrock, 0.0, gradients=True),
    Pair("cantilever, gradients", 5, cantilever, 1.339956361, gradients=True),
]
