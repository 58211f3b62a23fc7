"""Counts the simulations to an optimum on an active constraint, when it is known and when it is simulated.

python benchmarks/known_constraints.py [--methods auto sqp trust] [--cases disc ...] [--seeds 3] [--function]
"""

import argparse
import logging
import math
import statistics
import time
from typing import NamedTuple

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


def run(case, method, seed, known, function=False, budget=300):
    """The simulations until the optimum was reached, those that broke a constraint, and the result."""
    objective = Expression(case.objective)
    parsed = {f"c{i}": Expression(text) for i, (text, _, _) in enumerate(case.constraints)}
    limits = {f"c{i}": {key: limit} for i, (_, key, limit) in enumerate(case.constraints)}

    def simulate(design):
        return {
            name: each.evaluate(design)[0]
            for name, each in ({"f": objective} | ({} if known else parsed)).items()
        }

    def source(each):
        return (
            {"function": lambda design: each.evaluate(design)[0]} if function else {"expression": each.text}
        )

    def breaks(design):
        sides = {"min": -1, "max": 1}
        gaps = [
            (key, each.evaluate(design)[0] - limit)
            for each, (_, key, limit) in zip(parsed.values(), case.constraints, strict=True)
        ]
        return any(sides[key] * gap > 0 if key in sides else abs(gap) > 1e-6 for key, gap in gaps)

    given = {"known_constraints": {name: source(parsed[name]) | limits[name] for name in parsed}}
    problem = Problem(simulate, case.variables, minimize="f", **(given if known else {"constraints": limits}))
    result = Study(problem, method=method, budget=budget, seed=seed).run()
    target = case.optimum + ACCURACY * max(abs(case.optimum), 1)
    reached = (
        n for n, each in enumerate(result.evaluations, 1) if each.feasible and each.objective <= target
    )
    return next(reached, math.inf), sum(breaks(each.variables) for each in result.evaluations), result


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["auto", "sqp", "trust"])
    parser.add_argument("--cases", nargs="+", default=list(CASES), choices=CASES)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--budget", type=int, default=150)
    parser.add_argument("--function", action="store_true", help="give the known constraints as functions")
    parser.add_argument("--only-known", action="store_true")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| case | method | kind | median simulations | broke a constraint | converged | CPU s a run |")
    for name in given.cases:
        for method in given.methods:
            for known in (True,) if given.only_known else (True, False):
                began = time.process_time()
                runs = [
                    run(CASES[name], method, seed, known, given.function, given.budget)
                    for seed in range(given.seeds)
                ]
                seconds = (time.process_time() - began) / given.seeds
                broken = sum(each[1] for each in runs) / sum(len(each[2].evaluations) for each in runs)
                converged = sum(any(o.converged for o in each[2].optima) for each in runs)
                cells = [
                    name,
                    method,
                    "known" if known else "simulated",
                    statistics.median(each[0] for each in runs),
                ]
                print(
                    "|",
                    " | ".join(map(str, cells)),
                    f"| {broken:.1%} | {converged} of {len(runs)} | {seconds:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
