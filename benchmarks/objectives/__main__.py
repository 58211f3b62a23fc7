"""`python -m benchmarks.objectives [run | tables | gradients | tuning]`; see docs/benchmarks/objectives.md."""

import argparse
import math
from statistics import geometric_mean, median

from .problems import GRADIENTS, SUITES, TUNING, Case
from .runs import Recorder, run, store, stored
from .tools import PEERS, ours

OURS = ("auto", "ego", "ga", "pso")
CASES = [case for suite in SUITES.values() for case in suite]


def table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def measure(tools, seeds):
    """Ours are always run again. A peer is run only where no result is stored."""
    for tool in tools:
        known = stored(tool) if tool in PEERS else {}
        due = [(case, seed) for case in CASES for seed in seeds if (case.key, seed) not in known]
        if due:
            run(tool, Case("zdt1", 2), 0)  # so that imports are not timed
        for case, seed in due:
            store(tool, case, seed, found := run(tool, case, seed))
            print(tool, case.key, seed, found, flush=True)


def tables(seeds):
    """Each case is judged on the seeds that every tool has run."""
    known = {tool: runs for tool in (*OURS, *PEERS) if (runs := stored(tool))}
    rows, ratios, times = [], [], []
    for case in CASES:
        shared = [seed for seed in seeds if all((case.key, seed) in runs for runs in known.values())]
        if not shared:
            continue
        runs = {tool: [each[case.key, seed] for seed in shared] for tool, each in known.items()}
        missing = {tool: median(each.missing for each in own) for tool, own in runs.items()}
        seconds = [median(each.seconds for each in runs[tool]) for tool in ("auto", "optuna")]
        ratios.append(missing["auto"] / min(missing[peer] for peer in PEERS))
        times.append(seconds[0] / seconds[1])
        cells = [f"{100 * each:.3g}" for each in missing.values()]
        rows.append(
            [
                case.key,
                case.budget,
                len(shared),
                *cells,
                f"{ratios[-1]:.2f}",
                "{:.1f} / {:.1f}".format(*seconds),
            ]
        )
    print(table(["problem", "budget", "seeds", *known, "auto / best peer", "CPU s, auto / optuna"], rows))
    print(f"\nGeometric means: {geometric_mean(ratios):.2f} of the best peer's missing hypervolume, ", end="")
    print(f"in {geometric_mean(times):.3f} of Optuna's time.")


def gradients(seeds):
    """The cost at which a run with gradients has the hypervolume that one without ends with."""
    rows = []
    for case in GRADIENTS:
        goals, shares = [run("auto", case, seed).missing for seed in seeds], []
        for seed in seeds:
            recorder = Recorder(case)
            ours("auto", case, recorder, seed, recorder.gradient, case.budget // 4)
            reached = (cost for cost in recorder.costs if recorder.missing(cost) <= median(goals))
            shares.append((next(reached, math.inf) / case.budget, recorder.missing(math.inf)))
        share, missing = map(median, zip(*shares, strict=True))
        rows.append(
            [case.key, case.budget, f"{100 * median(goals):.3g}", f"{100 * missing:.3g}", f"{share:.2f}"]
        )
        print(rows[-1], flush=True)
    print(
        table(["problem", "budget", "missing without", "with, at half the cost", "share of the cost"], rows)
    )


def tuning(tools, seeds):
    rows = [
        [
            case.key,
            *(f"{100 * median(run(tool, case, seed).missing for seed in seeds):.3g}" for tool in tools),
        ]
        for case in TUNING
    ]
    print(table(["problem", *tools], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["run", "tables", "gradients", "tuning"], nargs="?", default="tables")
    parser.add_argument("--tools", nargs="+", choices=[*OURS, *PEERS], default=["auto"])
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    seeds = range(given.seeds)
    if given.what == "run":
        measure(given.tools, seeds)
    elif given.what == "tables":
        tables(seeds)
    elif given.what == "gradients":
        gradients(seeds)
    else:
        tuning(given.tools, seeds)
