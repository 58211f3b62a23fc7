"""The population searches against pymoo's, what screening saves, and their cost for each evaluation.

python -m benchmarks.population [pymoo] [screening] [cost] [--tuning] [--methods ga pso]
"""

import argparse
import math
import time
import tracemalloc
from functools import partial

import numpy as np

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Task

from .peers import problems

TARGETS = 10.0 ** np.linspace(2, -8, 51)
TOLERANCE = 1e-4  # on constraints, as in the benchmark against other tools
# Sphere, ellipsoid, Rosenbrock plain and rotated, rotated ellipsoid, discus, bent cigar, different powers.
SMOOTH = (1, 2, 8, 9, 10, 11, 12, 14)
CEC = (1, 4, 6, 7, 8, 9, 10, 18, 19, 24)


def gap(problem, values):
    return values[0] - problem.optimum if (values[1:] <= TOLERANCE).all() else math.inf


def ours(method, problem, budget, seed, **options):
    """The gap to the optimum of each evaluation in turn."""
    rng = np.random.default_rng(seed)
    search = resolve(method, options)(Task(Space.box(problem.dimension), budget, rng))
    low, high = problem.bounds.T
    for _ in range(budget):
        request = search.ask()
        values = problem.values(low + request.x * (high - low))
        search.tell(Outcome(request.x, values[0], values[1:], request=request))
        yield gap(problem, values)


def pymoo(method, problem, budget, seed, **options):
    from pymoo.algorithms.soo.nonconvex import ga, pso
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    gaps = []

    class Wrapped(Problem):
        def _evaluate(self, x, out):
            values = np.array([problem.values(each) for each in x])
            gaps.extend(gap(problem, each) for each in values)
            out["F"], out["G"] = values[:, 0], values[:, 1:]

    low, high = problem.bounds.T
    wrapped = Wrapped(n_var=problem.dimension, n_ieq_constr=problem.constraints, xl=low, xu=high)
    minimize(wrapped, {"ga": ga.GA, "pso": pso.PSO}[method](**options), ("n_eval", budget), seed=seed)
    return gaps[:budget]


def against_pymoo(methods, instance):
    """pymoo runs with its default population, and with a small one that suits these budgets better."""
    searches = {method: partial(ours, method) for method in methods}
    for method in [each for each in methods if each in ("ga", "pso")]:
        searches[f"pymoo {method}"] = partial(pymoo, method)
        searches[f"pymoo {method}, 15"] = partial(pymoo, method, pop_size=15)
    suites = {
        f"BBOB {n}-D, {budget}": ([problems.bbob(f, n, instance) for f in range(1, 25)], budget)
        for n, budget in ((2, 200), (10, 500), (5, 1500))
    }
    suites["CEC 2006, 500"] = [problems.cec(number) for number in CEC], 500
    print("Share of (problem, precision) targets reached; suite, budget", *suites, sep=" | ")
    for name, search in searches.items():
        shares = [
            np.mean([min(search(each, budget, instance + i)) <= TARGETS for i, each in enumerate(suite)])
            for suite, budget in suites.values()
        ]
        print(name, *(f"{share:.3f}" for share in shares), sep=" | ", flush=True)


def screening(methods, instance):
    """The screened search is planned for the same budget, and stopped once it matches the plain one's end."""
    print("Evaluations to match the unscreened result, over those it took: median (problems at 0.5 or less)")
    cases = [(problems.bbob(f, n, instance), 60 * n) for n in (2, 5, 10) for f in SMOOTH]
    models = {"local rbf": ("rbf", True), "global rbf": ("rbf", False)}
    for method in methods:
        plain = [list(ours(method, *case, instance + i)) for i, case in enumerate(cases)]
        for name, (surrogate, local) in models.items():
            ratios = []
            for i, (case, gaps) in enumerate(zip(cases, plain, strict=True)):
                run, goal = ours(method, *case, instance + i, surrogate=surrogate, local=local), min(gaps)
                needed = next((count for count, each in enumerate(run, 1) if each <= goal), math.inf)
                ratios.append(needed / (1 + np.argmin(gaps)))
            halved = sum(ratio <= 0.5 for ratio in ratios)
            print(f"{method}, {name} | {np.median(ratios):.2f} ({halved} of {len(ratios)})", flush=True)


def cost(methods, instance):
    print(
        "10 variables: microseconds for each of the first and the last 10,000 of 100,000; seconds to be told"
    )
    print("100,000 stored evaluations, and the bytes kept for each")
    problem, task = problems.bbob(15, 10, instance), Task(Space.box(10), 200_000, np.random.default_rng(0))
    for method in methods:
        runs = enumerate(ours(method, problem, 100_000, instance), 1)
        laps = np.diff([time.process_time(), *(time.process_time() for i, _ in runs if i % 10_000 == 0)])
        stored, seconds = task.rng.random((100_000, 10)), []
        for traced in (False, True):
            if traced:
                tracemalloc.start()
            search, began = resolve(method)(task), time.process_time()
            for x in stored:
                search.tell(Outcome(x, x @ x))
            seconds.append(time.process_time() - began)
        kept = tracemalloc.get_traced_memory()[0] / len(stored)
        tracemalloc.stop()
        print(
            f"{method} | {100 * laps[0]:.0f} | {100 * laps[-1]:.0f} | {seconds[0]:.1f} | {kept:.0f}",
            flush=True,
        )


def main():
    parts = {"pymoo": against_pymoo, "screening": screening, "cost": cost}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; all by default")
    parser.add_argument("--methods", nargs="+", default=["ga", "pso"])
    parser.add_argument("--tuning", action="store_true", help="use the instance kept for tuning")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part is called {', '.join(unknown)}")
    # The first instance was seen while the operators were chosen, so the report uses the second.
    instance = problems.TUNING["bbob"][0] if arguments.tuning else problems.REPORTING["bbob"][1]
    for part in arguments.parts or parts:
        parts[part](arguments.methods, instance)


if __name__ == "__main__":
    main()
