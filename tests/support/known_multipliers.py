"""Random problems whose derivatives and multipliers are known, with outputs as simulators give them."""

import numpy as np

from globalopt import Evaluation, LocalOptimum, Problem, Result
from globalopt.results.ledger import Ledger

OUTPUTS = ("clean", "decimals", "digits", "hidden", "single", "noisy")


class KnownProblem:
    """Convex, with a curved constraint and a bound active at the optimum, in units of any size."""

    def __init__(self, seed, output):
        self.rng = rng = np.random.default_rng(seed)
        self.output, size = output, int(rng.integers(3, 7))
        self.best = np.r_[0.0, rng.uniform(0.25, 0.75, size - 1)]
        self.ranges, self.sizes = 10 ** rng.uniform(-3, 3, size), 10 ** rng.uniform(-2, 6, 2)
        self.mixing = rng.normal(size=(size, size)) / size**0.5 + np.diag(10 ** rng.uniform(-0.3, 0.5, size))
        self.normal, self.curvature = rng.normal(size=size), rng.uniform(0, 1)
        multiplier, on_bound = rng.uniform(0.3, 2, 2)
        self.slope = -multiplier * self.normal + on_bound * np.eye(size)[0]
        self.digits = int(rng.integers(4, 7))
        self.names = [f"x{index}" for index in range(size)]
        self.multipliers = {
            "g": -multiplier * self.sizes[0] / self.sizes[1],
            "x0": on_bound * self.sizes[0] / self.ranges[0],
        }
        variables = {name: (0, width) for name, width in zip(self.names, self.ranges, strict=True)}
        self.problem = Problem(self.simulate, variables, minimize="f", constraints={"g": {"max": 0}})

    def _step(self, design):
        return np.array([design[name] for name in self.names]) / self.ranges - self.best

    def simulate(self, design):
        step = self._step(design)
        mixed = self.mixing @ step
        f = 1 + self.slope @ step + np.sum(np.exp(mixed) - 1 - mixed)
        g = self.normal @ step + self.curvature * step @ step
        return {"f": self._printed(f, self.sizes[0]), "g": self._printed(g, self.sizes[1])}

    def derivatives(self, design):
        step = self._step(design)
        slopes = self.slope + self.mixing.T @ np.expm1(self.mixing @ step)
        return self.sizes[0] * slopes / self.ranges

    def _printed(self, value, size):
        return float(
            {
                "clean": value * size,
                "decimals": round(value * size, self.digits - 1 - int(np.log10(size))),
                "digits": f"{value * size:.{self.digits - 1}e}",
                "hidden": round(value, self.digits - 1) * size,
                "single": np.float32(value * size),
                "noisy": (value + 10.0 ** (1 - self.digits) * self.rng.normal()) * size,
            }[self.output]
        )

    def result(self):
        """At the optimum, among designs that close in on it as a refiner's do, down to nearly equal ones."""
        size = len(self.best)
        steps = self.rng.normal(size=(60, size)) * np.geomspace(0.2, 1e-9, 60)[:, None]
        points = np.vstack([self.best, abs(self.best + steps).clip(max=1)])
        return result_at(self.problem, self.simulate, points * self.ranges)


def result_at(problem, simulate, designs):
    """The first design is the best one and an optimum, whose refiner gave an absurd multiplier."""
    ledger = Ledger(problem.formulation)
    for number, values in enumerate(np.array(designs, float).tolist(), 1):
        design = {each.name: value for each, value in zip(problem.formulation.variables, values, strict=True)}
        point = np.array([each.encode(design[each.name]) for each in problem.formulation.variables])
        ledger.add(Evaluation(number, design, point, "refine", "trust", simulate(design)))
    ledger.best = ledger.evaluations[0]
    optimum = LocalOptimum(ledger.best, "trust", True, "converged", 0.0, {"g": -1.7e9}, {})
    return Result.of(ledger, [optimum], "done", len(designs))
