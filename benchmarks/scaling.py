"""The real strategies on a simulated clock, with more workers than this machine could run.

    python -m benchmarks.scaling speedup    how much sooner 16 workers reach the quality of one, with auto
    python -m benchmarks.scaling limit      where the coordinator becomes the limit, at 1,000 and 10,000 workers

Simulations take lognormal times. The coordinator does one thing at a time, and is charged the CPU time that its
strategy really takes.
"""

import heapq
import itertools
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from globalopt.methods import resolve
from globalopt.problem.space import Space
from globalopt.strategy import Outcome, Task

from .peers.intervals import bootstrap
from .peers.problems import cases
from .peers.report import grouped, table
from .utilization import HIGH, LOW, MEAN_SECONDS, VARIABLES, ackley, busy_share, duration


def campaign(
    method,
    values,
    bounds,
    budget,
    workers,
    seed,
    mean_seconds=MEAN_SECONDS,
    constrained=False,
    target=-np.inf,
):
    """Gives (start, end, outcome) for each simulation, and the coordinator's seconds. It ends at `target`."""
    rng, (low, high) = np.random.default_rng([seed, 1]), np.transpose(bounds)
    task = Task(
        Space.box(len(low)), budget, np.random.default_rng(seed), workers=workers, constrained=constrained
    )
    strategy = resolve(method)(task)
    now, thought, reached = 0.0, 0.0, np.inf
    running, solved, order = [], {}, itertools.count()

    def charged(call, *arguments):
        nonlocal now, thought
        before = time.process_time()
        answer = call(*arguments)
        spent = time.process_time() - before
        now, thought = now + spent, thought + spent
        return answer

    while len(solved) < budget and now < reached:
        while running and running[0][0] <= now:
            charged(strategy.tell, heapq.heappop(running)[2])
        request = charged(strategy.ask) if len(running) < workers and not strategy.done else None
        if request is None:
            if not running:
                break
            now = max(now, running[0][0])
            continue
        f, *g = np.atleast_1d(values(low + request.x * (high - low)))
        outcome = (
            Outcome(request.x, f, np.array(g), request=request)
            if np.isfinite([f, *g]).all()
            else Outcome(request.x, request=request)
        )
        end = now + duration(rng) * mean_seconds / MEAN_SECONDS
        _, end, _ = solved.setdefault(request.x.tobytes(), (now, end, outcome))
        heapq.heappush(running, (end, next(order), outcome))
        if outcome.feasible and outcome.objective <= target:
            reached = min(reached, end)
    return list(solved.values()), thought


def first_reaching(runs, target):
    return min(
        (end for _, end, outcome in runs if outcome.feasible and outcome.objective <= target), default=np.inf
    )


def times_sooner(case, method="auto", workers=16):
    """The quality is that of one worker at the end of its budget, or 1e-3 above the optimum if that is worse."""
    problem = case.problem
    fixed = {"seed": case.seed, "mean_seconds": 60.0, "constrained": problem.constraints > 0}
    alone, _ = campaign(method, problem.values, problem.bounds, case.budget, 1, **fixed)
    best = min((outcome.objective for *_, outcome in alone if outcome.feasible), default=np.inf)
    target = max(best, problem.optimum + 1e-3 * max(abs(problem.optimum), 1))
    # Four times the simulations is a quarter of the time; a run that needs more counts as no speed-up.
    together, _ = campaign(
        method, problem.values, problem.bounds, 4 * case.budget, workers, target=target, **fixed
    )
    return first_reaching(alone, target) / first_reaching(together, target) if best < np.inf else 0.0


def speedup_table(ratios):
    """From {case: `times_sooner`}."""
    groups = grouped(ratios, lambda case: case.problem.name)
    rows = [
        [name, len(runs), f"{np.median([ratios[case] for case in runs]):.1f}"]
        for name, runs in groups.items()
    ]
    every = np.array(list(ratios.values()))
    median, low, high = bootstrap(list(ratios), lambda some: np.median(every[some]))
    rows.append(["all", len(ratios), f"{median:.1f} ({low:.1f} to {high:.1f})"])
    return table(["problem", "seeds", "times sooner, median"], rows)


def speedup():
    print(speedup_table({case: times_sooner(case) for case in cases(["classic"])}))


def limit(mean_seconds=600.0):
    print(
        f"| method | workers | overhead, ms for each | busy at {mean_seconds:g} s | limit: simulations under |"
    )
    print("|---|---|---|---|---|")
    for method, workers in itertools.product(("ga", "pso", "ego", "auto"), (1000, 10_000)):
        runs, thought = campaign(
            method, ackley, [(LOW, HIGH)] * VARIABLES, 2 * workers, workers, 1, mean_seconds
        )
        busy, each = busy_share([run[:2] for run in runs], workers), thought / len(runs)
        print(
            f"| {method} | {workers} | {1e3 * each:.2g} | {busy:.0%} | {workers * each:.2g} s |", flush=True
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        {"speedup": speedup, "limit": limit}[sys.argv[1]]()
