"""The comparison as Markdown tables. A peer meets us only on the runs that both completed."""

from collections import defaultdict

from .scoring import PRECISIONS, as_good, median_gap, profiled, shared, targets


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def grouped(cases, label):
    groups = defaultdict(list)
    for case in cases:
        groups[label(case)].append(case)
    return groups


def group_name(case):
    return f"BBOB {case.problem.dimension}-D" if case.suite == "bbob" else "CEC 2006"


def _ratio(ours, theirs):
    return f"{ours / theirs:.2f}" if theirs else "-"


def classic(cases, ours, peers):
    """Median gaps. Where a peer has fewer seeds than we do, our median on its seeds follows its own."""
    rows, wins = [], 0
    for name, runs in grouped(shared(cases, ours), lambda case: case.problem.name).items():
        cells, good = [], True
        for peer in peers.values():
            if not (both := shared(runs, peer)):
                cells.append("")
                continue
            mine, theirs = median_gap(both, ours), median_gap(both, peer)
            good &= as_good(mine, theirs)
            fewer = f" ({len(both)} of {len(runs)} seeds; ours {mine:.2g})" * (len(both) < len(runs))
            cells.append(f"{theirs:.2g}{fewer}")
        wins += good
        problem = f"{name} {runs[0].problem.dimension}-D, {runs[0].budget}"
        rows.append([problem, f"{median_gap(runs, ours):.2g}", *cells, "yes" if good else "no"])
    verdict = f"As good as the best peer, or within 1e-6 of the optimum, on {wins} of {len(rows)}."
    return table(["problem, budget", "globalopt", *peers, "as good"], rows) + f"\n\n{verdict}"


def reached(cases, ours, peers):
    """Our targets divided by each peer's, and on how many runs."""

    def cell(runs, peer):
        if not (both := shared(runs, ours, peer)):
            return ""
        mine, theirs = targets(both, ours), targets(both, peer)
        return f"{_ratio(mine, theirs)} = {mine}/{theirs} on {len(both)}"

    groups = {**grouped(sorted(cases, key=lambda case: case.suite), group_name), "all": cases}
    header = ["peer", *(f"{name}, {len(runs)} runs" for name, runs in groups.items())]
    rows = [[name, *(cell(runs, peer) for runs in groups.values())] for name, peer in peers.items()]
    own = [
        "globalopt",
        *(f"{targets(done := shared(runs, ours), ours)} on {len(done)}" for runs in groups.values()),
    ]
    return table(header, [own, *(row for row in rows if any(row[1:]))])


def by_function(cases, ours, peers):
    """Mean targets a run, for the peers that completed all of a row's runs."""
    rows = []
    groups = grouped(
        shared(cases, ours), lambda case: (case.suite, case.problem.name, case.problem.dimension)
    )
    for (suite, name, dimension), runs in sorted(groups.items()):
        means = [
            f"{targets(runs, tool) / len(runs):.1f}" if shared(runs, tool) == runs else ""
            for tool in (ours, *peers.values())
        ]
        seconds = sum(ours[case.key].seconds for case in runs) / len(runs)
        rows.append([f"{suite} {name}", dimension, *means, f"{median_gap(runs, ours):.2g}", f"{seconds:.2f}"])
    header = [f"targets of {len(PRECISIONS)}", "variables", "globalopt", *peers, "our gap", "our seconds"]
    return table(header, rows)


def coverage(suites, peers):
    """For each suite, the runs that each peer completed, and in brackets those with a data profile if fewer."""

    def cell(runs, peer):
        done, traced = len(shared(runs, peer)), len(profiled(runs, peer))
        return f"{done or ''}" + f" ({traced})" * (traced < done)

    rows = [[name, *(cell(runs, peer) for runs in suites.values())] for name, peer in peers.items()]
    return table(["peer", *(f"{title}, {len(runs)} runs" for title, runs in suites.items())], rows)


def incidents(cases, peers):
    return "\n".join(
        f"- {name} on {case.key}: {result.note}" + ("" if result.complete else ", so the run is left out")
        for name, peer in peers.items()
        for case in cases
        if (result := peer.get(case.key)) and (not result.complete or "crashed" in result.note)
    )


def cpu_times(cases, ours, peers):
    cases = shared(cases, ours, *peers.values())
    rows = []
    for label, runs in [*((case.key, [case]) for case in cases), ("all", cases)]:
        mine, *theirs = (sum(tool[case.key].seconds for case in runs) for tool in (ours, *peers.values()))
        rows.append([label, f"{mine:.2f}", *(f"{each:.2f} ({_ratio(mine, each)})" for each in theirs)])
    return table(["run", "globalopt", *(f"{name} (ours / theirs)" for name in peers)], rows)


def stored_cpu_times(cases, ours, peers):
    """A rougher figure on more runs: the peers' seconds are from another day's load, or another machine."""
    rows = []
    for name, peer in peers.items():
        for group, runs in grouped(shared(cases, ours, peer), group_name).items():
            mine, theirs = (sum(tool[case.key].seconds for case in runs) for tool in (ours, peer))
            rows.append([name, group, len(runs), f"{mine:.1f}", f"{theirs:.1f}", _ratio(mine, theirs)])
    return table(["peer", "problems", "runs", "ours", "theirs", "ratio"], rows) if rows else ""
