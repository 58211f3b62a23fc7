"""Data profiles: one panel for each peer, so that both curves come from the same runs."""

import numpy as np
from matplotlib.figure import Figure

from .problems import EVALUATIONS_PER_VARIABLE
from .report import group_name, grouped
from .scoring import data_profile, shared

OURS, THEIRS = "#0b5cad", "#d1600a"


def draw(cases, ours, peers, path):
    """A row for each peer and a column for each group of problems."""
    groups = grouped(sorted(cases, key=lambda case: case.suite), group_name)
    per_variable = np.linspace(0, EVALUATIONS_PER_VARIABLE, 101)
    figure = Figure(figsize=(1 + 2.2 * len(groups), 1 + 1.25 * len(peers)), layout="constrained")
    grid = figure.subplots(len(peers), len(groups), sharex=True, squeeze=False)
    for row, (name, peer) in zip(grid, peers.items(), strict=True):
        row[0].set_ylabel(name)
        for axes, runs in zip(row, groups.values(), strict=True):
            both = shared(runs, ours, peer)
            axes.text(0.04, 0.94, f"runs: {len(both)}", transform=axes.transAxes, va="top", size=8)
            axes.spines[["top", "right"]].set_visible(False)
            if both:
                axes.plot(per_variable, 100 * data_profile(both, ours, per_variable), color=OURS)
                axes.plot(per_variable, 100 * data_profile(both, peer, per_variable), "--", color=THEIRS)
            else:
                axes.set_yticks([])
            axes.set(xlim=(0, EVALUATIONS_PER_VARIABLE), ylim=(0, 1.2 * axes.get_ylim()[1]))
    for axes, title in zip(grid[0], groups, strict=True):
        axes.set_title(title)
    figure.suptitle("globalopt (solid blue) and each peer (dashed orange)")
    figure.supxlabel("evaluations a variable")
    figure.supylabel("targets reached, %")
    figure.savefig(path, dpi=90)
    return str(path)
