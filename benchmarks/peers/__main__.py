"""Runs globalopt, fills in the peers' missing runs for as long as allowed, and compares them."""

import argparse
import json
import os
import sys
from pathlib import Path

# Before any numerical library starts its threads.
for _library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

from . import cache, harness, problems, report, tools  # noqa: E402

RESULTS = Path(__file__).parent / "results"
OUTPUT = Path(__file__).parents[1] / "output" / "peers"
CPU_RIVALS = ("egobox", "optuna")


def arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    add = parser.add_argument
    add("--suite", nargs="+", choices=problems.SUITES, default=problems.SUITES)
    add("--dimension", nargs="+", type=int, metavar="N")
    add("--function", nargs="+", metavar="NAME", help="such as f08, g06 or branin")
    add("--instances", type=int, metavar="N", help="instances or seeds (default: 5 in classic, otherwise 1)")
    add("--tuning", action="store_true", help="use the tuning instances, and list every function")
    add("--peer", nargs="+", choices=tools.PEERS, default=list(tools.PEERS))
    add("--fill", type=float, default=0, metavar="SECONDS", help="CPU time for each peer's missing runs")
    add("--time-limit", type=float, default=600, metavar="SECONDS", help="CPU time for one run")
    add("--peers-only", action="store_true", help="stop after --fill")
    add("--method", default="auto")
    add("--options", type=json.loads, metavar="JSON", help="options of the method")
    add("--reuse", action="store_true", help="keep globalopt's results from the last time")
    add("--no-cpu", action="store_true", help="skip the comparison of CPU times")
    add("--output", type=Path, default=OUTPUT, metavar="FOLDER")
    return parser, parser.parse_args()


def selected(options):
    return [
        case
        for case in problems.cases(options.suite, options.tuning, options.instances)
        if case.problem.dimension in (options.dimension or [case.problem.dimension])
        and case.problem.name in (options.function or [case.problem.name])
    ]


def fill(tool, cases, path, time_limit, allowance=float("inf")):
    """Makes the runs that the file lacks, in order, until the allowance of CPU seconds is used."""
    results, _ = cache.load(path)
    for case in cases:
        known = results.get(case.key)
        if allowance > 0 and tool.takes(case.problem) and not (known and known.complete):
            result = harness.run(tool, case, time_limit)
            cache.append(path, case.key, tool.version, result)
            allowance -= result.seconds
            if sys.stderr.isatty():
                print(f"{tool.name} {case.key}: {result.gap:.2g} in {result.seconds:.1f} s", file=sys.stderr)


def compare_quality(cases, options):
    path = options.output / f"{options.method}{'-tuning' * options.tuning}.csv"
    if not options.reuse:
        path.unlink(missing_ok=True)
    fill(tools.ours(options.method, options.options), cases, path, options.time_limit)
    ours, _ = cache.load(path)
    stored = {name: cache.load(RESULTS / f"{name}.csv") for name in options.peer}
    peers = {name: found for name, (found, _) in stored.items() if any(case.key in found for case in cases)}
    classic = [case for case in cases if case.suite == "classic"]
    scored = [case for case in cases if case.suite != "classic"]
    if classic:
        show("Median distance above the optimum", report.classic(classic, ours, peers))
    if scored and options.tuning:
        show("Targets by function", report.by_function(scored, ours, peers))
    if scored:
        show("Targets reached: ours / the peer's, on the runs both made", report.reached(scored, ours, peers))
    show("Incidents", report.incidents(cases, {"globalopt": ours, **peers}))
    if scored and not options.tuning:
        from .picture import draw

        rivals = {name: peers[name] for name in CPU_RIVALS if name in peers}
        show("CPU seconds, against the stored runs", report.stored_cpu_times(scored, ours, rivals))
        show("Runs completed", report.coverage(scored, peers))
        show("Versions", ", ".join(f"{name} {' and '.join(sorted(stored[name][1]))}" for name in peers))
        show("Data profiles", draw(scored, ours, peers, options.output / "data-profiles.png"))


def compare_cpu(cases, options):
    """Always fresh, and case by case, so that all three meet the same load on the machine."""
    timed = [case for case in cases if case.key in problems.TIMED]
    rivals = [tools.PEERS[name] for name in CPU_RIVALS if name in options.peer]
    if not (timed and rivals):
        return
    entrants = [tools.ours(options.method, options.options), *rivals]
    results = {tool.name: {} for tool in entrants}
    for case in timed:
        for tool in entrants:
            results[tool.name][case.key] = harness.run(tool, case, options.time_limit)
    show("CPU seconds, all measured now", report.cpu_times(timed, results.pop("globalopt"), results))


def show(title, text):
    if text:
        print(f"## {title}\n\n{text}\n", flush=True)


def main():
    parser, options = arguments()
    if not (cases := selected(options)):
        parser.error("no run matches this --suite, --dimension and --function.")
    for name in options.peer:
        fill(tools.PEERS[name], cases, RESULTS / f"{name}.csv", options.time_limit, options.fill)
    if not options.peers_only:
        compare_quality(cases, options)
        if not options.no_cpu:
            compare_cpu(cases, options)


if __name__ == "__main__":
    main()
