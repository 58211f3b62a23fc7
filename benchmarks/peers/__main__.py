"""Runs globalopt, fills in the peers' missing runs for as long as allowed, and compares them."""

import argparse
import json
import os
import sys
from functools import partial
from pathlib import Path

# Before any numerical library starts its threads.
for _library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

from .. import scaling  # noqa: E402
from . import cache, harness, headline, pool, problems, report, scoring, tools  # noqa: E402

RESULTS = Path(__file__).parent / "results"
OUTPUT = Path(__file__).parents[1] / "output" / "peers"
CPU_RIVALS = ("egobox", "optuna")
USUAL_SUITES = (*headline.TITLES, "workers")
WORKERS_SEEDS = 3
RESERVE = 25  # CPU seconds, for the runs under way at the limit and for the tables


def arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.peers", description=__doc__)
    add = parser.add_argument
    add("--suite", nargs="+", choices=(*USUAL_SUITES, "classic"), default=USUAL_SUITES)
    add("--dimension", nargs="+", type=int, metavar="N")
    add("--function", nargs="+", metavar="NAME", help="such as f08, g06 or branin")
    add("--instances", type=int, metavar="N", help="instances or seeds of every problem")
    add("--sample", action="store_true", help="only the runs that count in the headline")
    add("--tuning", action="store_true", help="use the tuning instances, and list every function")
    add("--peer", nargs="+", choices=tools.PEERS, default=list(tools.PEERS))
    add("--fill", type=float, default=0, metavar="SECONDS", help="CPU time for each peer's missing runs")
    add("--time-limit", type=float, default=600, metavar="SECONDS", help="CPU time for one run")
    add(
        "--cpu-limit", type=float, default=480, metavar="SECONDS", help="CPU time for all of globalopt's runs"
    )
    add("--jobs", type=int, default=2, metavar="N", help="processes for globalopt's runs")
    add("--peers-only", action="store_true", help="stop after --fill")
    add("--method", default="auto")
    add("--options", type=json.loads, metavar="JSON", help="options of the method")
    add("--reuse", action="store_true", help="keep globalopt's results from the last time")
    add("--no-cpu", action="store_true", help="skip the comparison of CPU times")
    add("--output", type=Path, default=OUTPUT, metavar="FOLDER")
    return parser, parser.parse_args()


def selected(options, suites, instances):
    return [
        case
        for case in problems.cases(suites, options.tuning, instances)
        if case.problem.dimension in (options.dimension or [case.problem.dimension])
        and case.problem.name in (options.function or [case.problem.name])
        and (case.sampled or not options.sample)
    ]


def missing(tool, cases, path):
    stored, _ = cache.load(path)
    return [
        case
        for case in cases
        if tool.takes(case.problem)
        and not (scoring.profiled if case.sampled else scoring.shared)([case], stored)
    ]


def fill(tool, cases, path, time_limit, allowance):
    """Makes the runs that the file lacks, in order, until the allowance of CPU seconds is used."""
    end = pool.cpu_seconds() + allowance
    for case in missing(tool, cases, path):
        if pool.cpu_seconds() >= end:
            break
        result = harness.run(tool, case, time_limit)
        cache.append(path, case.key, tool.version, result)
        if sys.stderr.isatty():
            print(f"{tool.name} {case.key}: {result.gap:.2g} in {result.seconds:.1f} s", file=sys.stderr)


def run_ours(tool, case, time_limit):
    """A crash is a run that found nothing, and costs none of the others."""
    try:
        return harness.run(tool, case, time_limit)
    except RuntimeError as error:
        print(error, file=sys.stderr)
        return scoring.score([], case.budget, note="crashed")


def measure(cases, parallel, options):
    """Our results, and {case: speed-up with 16 workers}. The limit cuts the largest problems' later instances."""
    path = options.output / f"{options.method}{'-tuning' * options.tuning}.csv"
    if not options.reuse:
        path.unlink(missing_ok=True)
    tool = tools.ours(options.method, options.options)
    jobs = [(case, partial(run_ours, tool, case, options.time_limit)) for case in missing(tool, cases, path)]
    jobs += [(case, partial(scaling.times_sooner, case, options.method)) for case in parallel]
    first = min((case.instance for case, _ in jobs), default=0)
    jobs.sort(key=lambda job: (job[0].instance > first and job[0].budget, job[0].instance))
    allowance = options.cpu_limit - RESERVE - pool.cpu_seconds() * (not options.fill)
    speedups, spent = {}, []
    for index, answer, seconds in pool.run([job for _, job in jobs], options.jobs, allowance):
        spent.append(seconds)
        if isinstance(answer, scoring.Result):
            cache.append(path, jobs[index][0].key, tool.version, answer)
        else:
            speedups[jobs[index][0]] = answer
    cut = " The others did not fit in --cpu-limit." * (len(spent) < len(jobs))
    show("Runs of globalopt", f"{len(spent)} of {len(jobs)}, in {sum(spent):.0f} CPU seconds.{cut}")
    return cache.load(path)[0], {case: speedups[case] for case in parallel if case in speedups}


def compare_quality(cases, ours, options):
    stored = {name: cache.load(RESULTS / f"{name}.csv") for name in options.peer}
    peers = {name: found for name, (found, _) in stored.items() if any(case.key in found for case in cases)}
    show("The best peer's final quality: share of problems", headline.against_best(cases, ours, peers))
    show("Closing the gap: median simulations a variable; share closed", headline.simulations(cases, ours))
    show(
        "Closing the gap: our simulations / the peer's; runs closed, ours/theirs",
        headline.against_each(cases, ours, peers),
    )
    if classic := [case for case in cases if case.suite == "classic"]:
        show("Median distance above the optimum", report.classic(classic, ours, peers))
    if options.tuning:
        show("Targets by function", report.by_function(cases, ours, peers))
    # Targets are counted on the exact problems without equalities, each as often as any other.
    counted = [
        case
        for case in cases
        if case.suite in ("bbob", "cec")
        and not case.problem.equalities
        and (options.instances or case.instance == cases[0].instance)
    ]
    if counted:
        show(
            "Targets reached: ours / the peer's, on the runs both made", report.reached(counted, ours, peers)
        )
    show("Incidents", report.incidents(cases, {"globalopt": ours, **peers}))
    if not options.tuning:
        from .picture import draw

        rivals = {name: peers[name] for name in CPU_RIVALS if name in peers}
        show("CPU seconds, against the stored runs", report.stored_cpu_times(counted, ours, rivals))
        if suites := headline.by_suite(cases):
            show("Runs of the sample that each peer completed", report.coverage(suites, peers))
        show("Versions", ", ".join(f"{name} {' and '.join(sorted(stored[name][1]))}" for name in peers))
        show("Data profiles", draw(cases, ours, peers, options.output / "data-profiles.png"))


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
    cases = selected(options, [suite for suite in options.suite if suite != "workers"], options.instances)
    parallel = selected(
        options, ["classic"] * ("workers" in options.suite), options.instances or WORKERS_SEEDS
    )
    if not (cases or parallel):
        parser.error("no run matches this --suite, --dimension and --function.")
    for name in options.peer * bool(options.fill):
        fill(tools.PEERS[name], cases, RESULTS / f"{name}.csv", options.time_limit, options.fill)
    if options.peers_only:
        return
    ours, speedups = measure(cases, parallel, options)
    if cases:
        compare_quality(cases, ours, options)
    if speedups:
        show("16 workers against one, on a simulated clock", scaling.speedup_table(speedups))
    if not options.no_cpu:
        compare_cpu(cases, options)


if __name__ == "__main__":
    main()
