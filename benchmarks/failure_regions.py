"""Minima on the boundary of a region where the simulation fails, and failures that strike at random.

python -m benchmarks.failure_regions [--method trust] [--problems 24] [--random 0.2] [--tuning]
"""

import argparse
import logging
import math

import numpy as np

import globalopt

SHAPES = ("plane", "ball", "obstacle", "corner")
SIZES = (2, 3, 5)
EVALUATIONS_PER_VARIABLE = 30


def problem(number):
    """A quadratic, where it fails, and a start. The least value that can be had is zero."""
    rng, shape, n = np.random.default_rng(number), SHAPES[number % len(SHAPES)], SIZES[number % len(SIZES)]
    best, axes = rng.uniform(0.35, 0.65, n), np.linalg.qr(rng.standard_normal((n, n)))[0]
    root = np.geomspace(1, 2.5, n)[:, None] * np.linalg.qr(rng.standard_normal((n, n)))[0]
    normal, along = axes[:2]

    def objective(x):
        return float(np.sum((root @ (x - best)) ** 2) - 0.5 * normal @ (x - best))

    def fails(x):
        height, square = normal @ (x - best), (x - best) @ (x - best)
        rise = {"plane": 0, "ball": square, "obstacle": -square, "corner": 0.5 * abs(along @ (x - best))}
        return height + rise[shape] > 0

    return objective, fails, np.clip(best - 0.35 * normal + 0.2 * along, 0, 1)


def run(method, number, rate):
    """The gap as a share of the start's, the share of failures from the first one on, and the result."""
    objective, fails, start = problem(number)
    rng, least = np.random.default_rng([number, 1]), 0.0
    if rate:
        least = globalopt.minimize(objective, [(0, 1)] * len(start), method="sqp", budget=200).fun

    def simulate(design):
        x = np.array(list(design.values()))
        return {"f": math.nan if (rng.random() < rate if rate else fails(x)) else objective(x)}

    variables = {f"x{axis}": {"min": 0, "max": 1, "start": at} for axis, at in enumerate(start)}
    described, budget = (
        globalopt.Problem(simulate, variables, minimize="f"),
        EVALUATIONS_PER_VARIABLE * len(start),
    )
    result = globalopt.Study(described, method=method, budget=budget, seed=number).run()
    failed = np.array([each.failed for each in result.evaluations])
    return (
        (result.best.objective - least) / (objective(start) - least),
        failed[failed.argmax() :].mean(),
        result,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="trust")
    parser.add_argument("--problems", type=int, default=24)
    parser.add_argument("--random", type=float, default=0.0, help="fail at this rate instead, anywhere")
    parser.add_argument("--tuning", action="store_true", help="use the problems kept for tuning")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    numbers = np.arange(arguments.problems) + (120 if arguments.tuning else 0)
    gaps, shares, results = zip(
        *(run(arguments.method, int(i), arguments.random) for i in numbers), strict=True
    )
    logs = np.log10(np.maximum(gaps, 1e-12))
    edges = sum(any("fail" in each.reason for each in result.optima) for result in results)
    print(f"failed {np.mean(shares):.0%} (at most {max(shares):.0%}), {edges} runs ended for failures")
    print(f"gap: geometric mean {10 ** logs.mean():.1e}, largest {max(gaps):.1e}; by shape", end=" ")
    print(*(f"{10 ** logs[i :: len(SHAPES)].mean():.0e}" for i in range(len(SHAPES))))


if __name__ == "__main__":
    main()
