"""Simulations that each refiner needs on the Hock-Schittkowski problems, beside SciPy's SLSQP.

    python benchmarks/refiners.py [METHOD ...] [--moved]

All start from the same point in the same box, and each distinct point counts once. A problem is solved at
the first point within 1e-6 of the published optimum (relative, above 1) and of every constraint.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.hock_schittkowski import CASES, Boxed

BUDGET = {True: 500, False: 1500}


def moved(case, rng):
    """The case from another start, each value changed by up to half its size."""
    start = np.array(case.start, float)
    return replace(case, start=start + rng.uniform(-0.5, 0.5, len(start)) * np.maximum(np.abs(start), 1))


def costs(boxed, method, gradients):
    """The simulations until the problem was solved, or None, and until the method stopped."""
    if method == "SLSQP":
        history = boxed.slsqp(gradients)
    else:
        run = boxed.run(method, gradients, BUDGET[gradients])[1]
        history = [(outcome.objective, outcome.violation) for outcome in run.simulated]
    return boxed.evaluations_to_solve(history), len(history)


def report(problems, methods, gradients):
    print(f"\n{len(problems)} problems, {'exact gradients' if gradients else 'finite differences'}.")
    print("Sums are over the problems that both the method and SLSQP solve; SLSQP's are in brackets.")
    print(f"{'method':<18}{'solved':>8}{'until solved':>18}{'until stopped':>18}{'median ratio':>14}")
    theirs = [costs(boxed, "SLSQP", gradients) for boxed in problems]
    for method in ["SLSQP", *methods]:
        ours = theirs if method == "SLSQP" else [costs(boxed, method, gradients) for boxed in problems]
        both = np.array([[*a, *b] for a, b in zip(ours, theirs, strict=True) if a[0] and b[0]])
        solving, stopping = (f"{both[:, i].sum()} ({both[:, i + 2].sum()})" for i in (0, 1))
        solved, ratio = sum(bool(each[0]) for each in ours), np.median(both[:, 0] / both[:, 2])
        print(f"{method:<18}{solved:>8}{solving:>18}{stopping:>18}{ratio:>14.2f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("methods", nargs="*", default=["sqp", "bfgs", "fdipa"])
    parser.add_argument("--moved", action="store_true", help="use two random starts for each problem")
    arguments = parser.parse_args()
    rng, cases = np.random.default_rng(0), list(CASES.values())
    if arguments.moved:
        cases = [moved(case, rng) for case in cases * 2]
    with threadpool_limits(1):
        for gradients in (True, False):
            report([Boxed(case) for case in cases], arguments.methods, gradients)


if __name__ == "__main__":
    main()
