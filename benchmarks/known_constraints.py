"""Counts the simulations to an optimum on an active constraint, when it is known and when it is simulated.

python benchmarks/known_constraints.py [--methods auto sqp trust] [--cases disc ...] [--seeds 3] [--function]
"""

import argparse
import logging
import math
import time
from typing import NamedTuple

import numpy as np

from globalopt import Problem, Study
from globalopt.problem.expression import Expression

ACCURACY = 1e-4  # of the optimum's value, or of 1 if that is smaller


class Case(NamedTuple):
    objective: str
    variables: dict
    constraints: list
    optimum: float


def box(low, high, **starts):
    return {name: {"min": low, "max": high, "start": start} for name, start in starts.items()}


TEN = [f"x{i}" for i in range(10)]
CASES = {
    "disc": Case(
        "(1 - a)^2 + 100 * (b - a^2)^2",
        box(-1.5, 1.5, a=-0.5, b=0.2),
        [("a^2 + b^2", "max", 1)],
        0.0456748087,
    ),
    "outside": Case(
        "(a - 0.2)^2 + (b - 0.1)^2 + (c - 0.2)^2",
        box(-2, 2, a=1.5, b=-0.5, c=1),
        [("a^2 + b^2 + c^2", "min", 1)],
        0.49,
    ),
    "ball-10": Case(
        " + ".join(f"{i + 1} * {name}" for i, name in enumerate(TEN)),
        box(-1, 1, **dict.fromkeys(TEN, 0.1)),
        [(" + ".join(f"{name}^2" for name in TEN), "max", 1)],
        -math.sqrt(385),
    ),
    "hs43": Case(
        "a^2 + b^2 + 2*c^2 + d^2 - 5*a - 5*b - 21*c + 7*d",
        box(-5, 5, a=0, b=0, c=0, d=0),
        [
            ("a^2 + b^2 + c^2 + d^2 + a - b + c - d", "max", 8),
            ("a^2 + 2*b^2 + c^2 + 2*d^2 - a - d", "max", 10),
            ("2*a^2 + b^2 + c^2 + 2*a - b - d", "max", 5),
        ],
        -44,
    ),
    "hs71": Case(
        "a * d * (a + b + c) + c",
        box(1, 5, a=1, b=5, c=5, d=1),
        [("a * b * c * d", "min", 25), ("a^2 + b^2 + c^2 + d^2", "equals", 40)],
        17.0140173,
    ),
    "crescent": Case(  # g06 of the CEC 2006 suite: 0.007% of the box is feasible
        "(a - 10)^3 + (b - 20)^3",
        {"a": (13, 100), "b": (0, 100)},
        [("(a - 5)^2 + (b - 5)^2", "min", 100), ("(a - 6)^2 + (b - 5)^2", "max", 82.81)],
        -6961.81388,
    ),
    "unbounded": Case("2 * r * (r + h)", box(0.1, math.inf, r=2, h=3), [("r^2 * h", "min", 2)], 6.0),
    "integer": Case(
        "n * t + 0.6 * n + w^2",
        {"n": {"min": 1, "max": 30, "integer": True}, "t": (0.1, 5), "w": (-1, 2)},
        [("n * t^2", "min", 40)],
        math.sqrt(80) + 1.2,
    ),
}


def run(case, method, seed, known, function, budget):
    """The simulations until the optimum was reached, how many of them broke a constraint, and how many ran."""
    objective = Expression(case.objective)
    parsed = {f"c{i}": Expression(text) for i, (text, _, _) in enumerate(case.constraints)}
    limits = {f"c{i}": {key: limit} for i, (_, key, limit) in enumerate(case.constraints)}
    responses = {"f": objective} | ({} if known else parsed)

    def simulate(design):
        return {name: each.evaluate(design)[0] for name, each in responses.items()}

    def source(each):
        return {"function": lambda d: each.evaluate(d)[0]} if function else {"expression": each.text}

    def breaks(design, name):
        ((key, limit),) = limits[name].items()
        gap = parsed[name].evaluate(design)[0] - limit
        return {"min": gap < 0, "max": gap > 0, "equals": abs(gap) > 1e-6}[key]

    given = {"known_constraints": {name: source(parsed[name]) | limits[name] for name in parsed}}
    problem = Problem(simulate, case.variables, minimize="f", **(given if known else {"constraints": limits}))
    target = case.optimum + ACCURACY * max(abs(case.optimum), 1)
    result = Study(problem, method=method, budget=budget, seed=seed, target=target).run()
    count, reached = len(result.evaluations), result.success and result.best.objective <= target
    broken = sum(any(breaks(each.variables, name) for name in parsed) for each in result.evaluations)
    return count if reached else math.inf, broken, count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto", "trust", "sqp"])
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budget", type=int, default=100)
    parser.add_argument("--function", action="store_true", help="give the known constraints as functions")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    totals = {True: np.zeros(3), False: np.zeros(3)}
    print("| case |", " | ".join(f"`{method}`" for method in given.methods), "|")
    for name in given.cases:
        cells = []
        for method in given.methods:
            medians = []
            for known, total in totals.items():
                began = time.process_time()
                runs = np.array(
                    [
                        run(CASES[name], method, seed, known, given.function, given.budget)
                        for seed in range(given.seeds)
                    ]
                )
                total += [*runs[:, 1:].sum(axis=0), time.process_time() - began]
                medians.append(np.median(runs[:, 0]))
            cells.append("{:g} ({:g})".format(*medians).replace("inf", "-"))
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    for known, (broken, count, seconds) in totals.items():
        kind = "Known" if known else "Simulated"
        print(
            f"{kind}: {broken:.0f} of {count:.0f} broke a constraint; {1000 * seconds / count:.0f} CPU ms for each."
        )


if __name__ == "__main__":
    main()
