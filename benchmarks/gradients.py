"""What adjoint gradients save `auto`. A gradient counts as half an evaluation.

python -m benchmarks.gradients [smooth] [multimodal] [--seeds N] [--tuning]
"""

import argparse
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Task

from .peers.problems import branin, hartmann


class Reached(Exception):
    """The target is met, or the allowance is spent."""


class Meter:
    """A function on the unit box that adds up its cost. Central differences stand in for an adjoint."""

    def __init__(self, function, target, allowance):
        self._function, self._target, self._allowance = function, target, allowance
        self._solved, self._differentiated = {}, set()
        self.best = np.inf

    @property
    def cost(self):
        return len(self._solved) + 0.5 * len(self._differentiated)

    def value(self, x):
        value = self._solved.setdefault(x.tobytes(), self._function(x))
        self.best = min(self.best, value)
        if self.best <= self._target or self.cost >= self._allowance:
            raise Reached
        return value

    def gradient(self, x):
        self._differentiated.add(x.tobytes())
        return np.array([self._function(x + h) - self._function(x - h) for h in 1e-6 * np.eye(len(x))]) / 2e-6


def auto(meter, n, budget, rng, gradients=True):
    strategy = resolve("auto")(Task(Space.box(n), budget, rng, gradients=gradients))
    with suppress(Reached):
        while request := strategy.ask():
            value = meter.value(request.x)
            jacobian = meter.gradient(request.x)[None] if request.gradient else None
            strategy.tell(Outcome(request.x, value, jacobian=jacobian, request=request))
    return meter


def multistart(meter, n, _, rng):
    with suppress(Reached):
        while True:
            minimize(meter.value, rng.random(n), jac=meter.gradient, method="SLSQP", bounds=[(0, 1)] * n)
    return meter


def rotated(shape, n, rng):
    """`shape` about a random point, in random axes."""
    centre, axes = rng.uniform(0.2, 0.8, n), np.linalg.qr(rng.standard_normal((n, n)))[0]
    return lambda x: shape(axes @ (x - centre))


SMOOTH = {
    "ellipsoid": lambda z: np.geomspace(1, 100, len(z)) @ z**2,
    "exponentials": lambda z: np.arange(1, len(z) + 1) @ (np.exp(3 * z) - 3 * z - 1),
    "powers": lambda z: np.sum(np.abs(3 * z) ** np.linspace(2, 6, len(z))),
    "Rosenbrock": lambda z: np.sum(100 * (4 * z[1:] + 1 - (4 * z[:-1] + 1) ** 2) ** 2 + 16 * z[:-1] ** 2),
}


def smooth(seeds, n=20, budget=400):
    """The quality is what the gradient-free search ends with, or a millionth of the centre's value."""
    print("| function | cost without gradients | cost with | ratio |\n|---|---|---|---|")
    for name, shape in SMOOTH.items():
        costs = []
        for seed in seeds:
            rng = np.random.default_rng(seed)
            function = rotated(shape, n, rng)
            floor = 1e-6 * function(np.full(n, 0.5))
            without = auto(Meter(function, floor, budget), n, budget, rng, gradients=False)
            costs.append(
                [without.cost, auto(Meter(function, max(without.best, floor), budget), n, budget, rng).cost]
            )
        without, using = np.median(costs, axis=0)
        print(f"| {name} | {without:.0f} | {using:.0f} | {using / without:.2f} |", flush=True)


def wells(n, rng):
    """Twelve Gaussian wells, of which the deepest lies at -1."""
    centres, widths = rng.uniform(0.1, 0.9, (12, n)), rng.uniform(0.08, 0.16, (12, n)) * np.sqrt(n)
    depths = np.append(1.0, rng.uniform(0.3, 0.85, 11))
    return lambda x: 1 - np.max(depths * np.exp(-(((x - centres) / widths) ** 2).sum(axis=1)))


def styblinski_tang(x):
    z = 10 * x - 5
    return np.sum(z**4 - 16 * z**2 + 5 * z) / 2 + 39.16616570377142 * len(x)


def ripples(z):
    return np.sum(8 * z**2 + 0.15 * (1 - np.cos(25 * z)))


# Each is a size and what builds, from a generator, a function whose least value is zero.
MULTIMODAL = {
    "Branin": (2, lambda *_: lambda x: branin(15 * x - [5, 0]) - 5 / (4 * np.pi)),
    "Hartmann 6": (6, lambda *_: lambda x: hartmann(x) + 3.32236801141551),
    "Styblinski-Tang 5": (5, lambda *_: styblinski_tang),
    "wells 4": (4, wells),
    "wells 10": (10, wells),
    "rippled bowl 5": (5, lambda n, rng: rotated(ripples, n, rng)),
    "rippled bowl 20": (20, lambda n, rng: rotated(ripples, n, rng)),
}


def multimodal(seeds, allowance=600):
    """The mean cost of coming within 1e-4 of the global minimum; a miss counts as the whole allowance."""
    print("| function | auto | found | multistart SLSQP | found |\n|---|---|---|---|---|")
    for name, (n, build) in MULTIMODAL.items():
        cells = []
        for search in (auto, multistart):
            rngs = map(np.random.default_rng, seeds)
            meters = [
                search(Meter(build(n, rng), 1e-4, allowance), n, 2 * allowance // 3, rng) for rng in rngs
            ]
            found = sum(meter.best <= 1e-4 for meter in meters)
            cells += [f"{np.mean([meter.cost for meter in meters]):.0f}", f"{found} of {len(seeds)}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["smooth", "multimodal"])
    parser.add_argument("--seeds", type=int, help="by default 1 for smooth and 5 for multimodal")
    parser.add_argument("--tuning", action="store_true", help="other seeds than those reported")
    arguments = parser.parse_args()
    first = 101 if arguments.tuning else 1
    with threadpool_limits(1):
        for part in arguments.parts:
            run, usual = {"smooth": (smooth, 1), "multimodal": (multimodal, 5)}[part]
            run(range(first, first + (arguments.seeds or usual)))
