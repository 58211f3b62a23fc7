"""The headline tables: the simulations that close the gap, and the best peer's quality in half of them."""

import math

import numpy as np

from . import intervals
from .report import grouped, table
from .scoring import TOLERANCES, as_good, best_gap, needed, profiled, shared

LEVELS = [f"{100 * (1 - tolerance):g}%" for tolerance in TOLERANCES]
TITLES = {
    "bbob": "BBOB",
    "rounded": "BBOB, five digits",
    "noisy": "BBOB, noisy",
    "large": "20 to 80 variables",
    "mixint": "mixed-integer",
    "cec": "CEC 2006",
}


def by_suite(cases):
    groups = grouped([case for case in cases if case.sampled], lambda case: case.suite)
    return {title: groups[suite] for suite, title in TITLES.items() if suite in groups}


def _percent(cases, met):
    mean, low, high = (f"{100 * each:.0f}" for each in intervals.share(cases, met))
    return f"{mean}% ({low} to {high})"


def _number(value):
    return f"{value:.1f}" if math.isfinite(value) else "never"


def _size(cases):
    return f"{len({(case.problem.name, case.problem.dimension) for case in cases})}, {len(cases)}"


def against_best(cases, ours, peers):
    """How often our gap, at half of the budget and at its end, is as good as any peer's final one."""
    rows = []
    for title, runs in by_suite(shared(cases, ours)).items():
        best = {case: gap for case in runs if (gap := best_gap(case, peers.values())) is not None}
        if runs := list(best):
            met = [
                [as_good(gap, best[case], case.problem.resolution) for gap in (mine.halfway, mine.gap)]
                for case in runs
                for mine in [ours[case.key]]
            ]
            counts = [sum(bool(shared([case], peer)) for peer in peers.values()) for case in runs]
            shares = [_percent(runs, column) for column in np.transpose(met)]
            rows.append([title, _size(runs), *shares, f"{min(counts)} to {max(counts)}"])
    header = ["suite", "problems, runs", "in half the simulations", "in as many", "peers on a run"]
    return table(header, rows) if rows else ""


def simulations(cases, ours):
    """The median simulations a variable, and the share of runs that close the gap within the budget."""

    def cell(runs, spent):
        median, low, high = map(_number, intervals.bootstrap(runs, lambda some: np.median(spent[some])))
        return f"{median} ({low} to {high}); {_percent(runs, np.isfinite(spent))}"

    rows = [
        [title, _size(runs), *(cell(runs, spent) for spent in needed(runs, ours).T)]
        for title, runs in by_suite(profiled(cases, ours)).items()
    ]
    return table(["suite", "problems, runs", *LEVELS], rows) if rows else ""


def against_each(cases, ours, peers):
    """Our simulations over the peer's, a miss counting as the budget; and how many runs of each close the gap."""

    def cell(runs, both):
        budgets = [case.budget / case.problem.dimension for case in runs]
        mine, theirs = np.minimum(both, budgets)
        ratio, low, high = intervals.bootstrap(runs, lambda some: mine[some].sum() / theirs[some].sum())
        return f"{ratio:.2f} ({low:.2f} to {high:.2f}); " + "/".join(map(str, np.isfinite(both).sum(axis=1)))

    rows = []
    for title, every in by_suite(cases).items():
        for name, peer in peers.items():
            if runs := profiled(every, ours, peer):
                levels = np.transpose([needed(runs, ours), needed(runs, peer)], (2, 0, 1))
                rows.append([title, name, _size(runs), *(cell(runs, both) for both in levels)])
    return table(["suite", "peer", "problems, runs", *LEVELS], rows) if rows else ""
