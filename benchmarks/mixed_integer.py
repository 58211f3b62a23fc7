"""Integers beside active constraints: classic design problems, and random sizing problems to tune on.

python -m benchmarks.mixed_integer [--tool globalopt|egobox|optuna] [--seeds 5] [--tuning 40] [--problems NAME ...]
"""

import argparse
import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

TOLERANCE = 1e-4  # on constraints, as in the benchmark against other tools
EVALUATIONS_PER_VARIABLE = 20


@dataclass
class Problem:
    """`values(x)` is the objective, then constraints that must not exceed zero. The integers come first."""

    values: Callable
    bounds: list
    integers: int
    optimum: float


def pressure_vessel(x):
    shell, head, radius, length = x[0] / 16, x[1] / 16, x[2], x[3]
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return [cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1 - volume / 1_296_000]


def spring(x):
    coils, wire, coil = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
    deflection, surge = coil**3 * coils / (71785 * wire**4), 140.45 * wire / (coil**2 * coils)
    return [(coils + 2) * coil * wire**2, 1 - deflection, shear - 1, 1 - surge, (wire + coil) / 1.5 - 1]


def gear_train(x):
    return [(1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2]


def speed_reducer(x):
    z, b, m, l1, l2, d1, d2 = x
    weight = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) - 1.508 * b * (d1**2 + d2**2)
    weight += 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    ratios = [27 / (b * m**2 * z), 397.5 / (b * m**2 * z**2), m * z / 40, 5 * m / b, b / (12 * m)]
    ratios += [1.93 * l1**3 / (m * z * d1**4), 1.93 * l2**3 / (m * z * d2**4)]
    ratios += [math.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3), (1.5 * d1 + 1.9) / l1]
    ratios += [math.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3), (1.1 * d2 + 1.9) / l2]
    return [weight, *(ratio - 1 for ratio in ratios)]


_REDUCER = [(17, 28), (2.6, 3.6), (0.7, 0.8), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5.0, 5.5)]
CLASSIC = {
    "pressure-vessel": Problem(pressure_vessel, [(1, 99)] * 2 + [(10, 200)] * 2, 2, 6059.714335),
    "spring": Problem(spring, [(2, 15), (0.05, 2), (0.25, 1.3)], 1, 0.01266602),
    "gear-train": Problem(gear_train, [(12, 60)] * 4, 4, 2.700857e-12),
    "speed-reducer": Problem(speed_reducer, _REDUCER, 1, 2994.471066),
}


def sizing(number):
    """Least weight under limits that fall with the sizes. It is convex in their logarithms."""
    rng = np.random.default_rng(number)
    n = int(rng.integers(3, 7))
    integers = n if number % 5 == 0 else int(rng.integers(1, n))
    high = np.where(np.arange(n) < integers, rng.choice([4, 8, 15, 40, 100], n), 20)
    inside = np.log(1 + (high - 1) * rng.uniform(0.15, 0.6, n))
    high[integers::2] *= 20 if number % 2 else 1  # loose bounds
    gains = np.eye(n) + rng.choice([0, 0, 0.5, 1], (n, n))
    count = int(rng.integers(2, n + 1))
    losses = np.eye(n)[rng.permutation(n)[:count]] * 2 + rng.choice([-0.5, 0, 0, 0.5, 1], (count, n))
    weights = rng.uniform(0.3, 1, n)

    def values(x):
        logs = np.log(x) - inside
        return np.append(weights @ np.exp(gains @ logs), np.exp(-losses @ logs) - 1)

    def least(low, high, best):
        """Branch and bound."""
        found = minimize(
            lambda u: np.log(values(np.exp(u))[0]),
            np.log(high),
            method="SLSQP",
            bounds=np.log([low, high]).T,
            constraints={"type": "ineq", "fun": lambda u: losses @ (u - inside)},
            tol=1e-12,
        )
        x = np.exp(found.x)
        if values(x)[1:].max() > 1e-7 or values(x)[0] >= best:
            return best
        misses = abs(x - x.round())[:integers]
        if misses.max() < 1e-7:
            return values(x)[0]
        branch = np.arange(n) == misses.argmax()
        best = least(np.where(branch, np.ceil(x), low), high, best)
        return least(low, np.where(branch, np.floor(x), high), best)

    return Problem(values, [(1, int(each)) for each in high], integers, least(np.ones(n), high, math.inf))


class _BudgetSpentError(Exception):
    pass


def _globalopt(problem, values, count, budget, seed):
    import globalopt

    variables = {
        f"x{axis}": {"min": low, "max": high, "integer": axis < problem.integers}
        for axis, (low, high) in enumerate(problem.bounds)
    }

    def simulate(design):
        return {f"y{i}": y for i, y in enumerate(values([design[name] for name in variables]))}

    limits = {f"y{i + 1}": {"max": 0} for i in range(count)}
    described = globalopt.Problem(simulate, variables, minimize="y0", constraints=limits)
    globalopt.Study(described, budget=budget, seed=seed).run()


def _egobox(problem, values, count, budget, seed):
    from egobox import Egor, XSpec, XType

    kinds = [XType.INT if axis < problem.integers else XType.FLOAT for axis in range(len(problem.bounds))]
    optimizer = Egor(list(map(XSpec, kinds, map(list, problem.bounds))), n_cstr=count)
    optimizer.minimize(lambda points: np.array(list(map(values, points))), max_iters=budget, seed=seed)


def _optuna(problem, values, count, budget, seed):
    import optuna

    def objective(trial):
        kinds = [trial.suggest_int] * problem.integers + [trial.suggest_float] * len(problem.bounds)
        value, *constraints = values([kinds[i](f"x{i}", *ends) for i, ends in enumerate(problem.bounds)])
        for index, constraint in enumerate(constraints):
            trial.set_constraint(f"g{index}", constraint)
        return value

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    optuna.create_study(sampler=optuna.samplers.GPSampler(seed=seed)).optimize(objective, n_trials=budget)


TOOLS = {"globalopt": _globalopt, "egobox": _egobox, "optuna": _optuna}


def gap(tool, problem, seed):
    """The best feasible value above the optimum. A peer that stops early starts again with another seed."""
    budget, seen = EVALUATIONS_PER_VARIABLE * len(problem.bounds), []
    count = len(problem.values(np.mean(problem.bounds, axis=1))) - 1

    def values(x):
        if len(seen) == budget and tool != "globalopt":
            raise _BudgetSpentError
        seen.append(np.array(problem.values(np.array(x, float))))
        return seen[-1]

    for attempt in range(1 if tool == "globalopt" else budget):
        if len(seen) < budget:
            with contextlib.suppress(_BudgetSpentError):
                TOOLS[tool](problem, values, count, budget, seed + 1000 * attempt)
    feasible = [y[0] for y in seen[:budget] if (y[1:] <= TOLERANCE).all()]
    return max(min(feasible, default=math.inf) - problem.optimum, 0.0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tool", choices=TOOLS, default="globalopt")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--problems", nargs="+", choices=CLASSIC, default=list(CLASSIC))
    parser.add_argument("--tuning", type=int, help="run so many sizing problems instead")
    arguments = parser.parse_args()
    if arguments.tuning:
        problems = map(sizing, range(101, 101 + arguments.tuning))
        gaps = np.array(
            [gap(arguments.tool, each, seed) / each.optimum for seed, each in enumerate(problems)]
        )
        print(*(f"within {share:g}: {np.sum(gaps <= share)}" for share in (1e-1, 1e-2, 1e-4)), sep=", ")
        return
    for name in arguments.problems:
        began = time.process_time()
        gaps = [gap(arguments.tool, CLASSIC[name], seed) for seed in range(1, arguments.seeds + 1)]
        each, seconds = " ".join(f"{value:.2g}" for value in gaps), time.process_time() - began
        print(f"{name:16} median {np.median(gaps):.2g} of {each} ({seconds:.0f} CPU s)", flush=True)


if __name__ == "__main__":
    main()
