"""Data profiles (Moré and Wild): the share of runs that have closed the gap, against simulations a variable."""

import numpy as np
from matplotlib.figure import Figure

from .headline import LEVELS, by_suite
from .scoring import data_profile, profiled


def draw(cases, ours, peers, path):
    """A row for each suite and a column for each level. Curves share their runs, so a peer that lacks one has none."""
    if not (suites := by_suite(profiled(cases, ours))):
        return ""
    figure = Figure(figsize=(10, 1.5 + 1.8 * len(suites)), layout="constrained")
    grid = figure.subplots(len(suites), len(LEVELS), sharey=True, squeeze=False)
    styles = {name: {"color": f"C{index % 10}", "linestyle": "--"} for index, name in enumerate(peers)}
    styles["globalopt"], lines = {"color": "black", "linewidth": 2}, {}
    for row, (title, runs) in zip(grid, suites.items(), strict=True):
        row[0].set_ylabel(f"{title}\n{len(runs)} runs")
        per_variable = np.linspace(0, runs[0].budget / runs[0].problem.dimension, 201)
        for name, tool in {"globalopt": ours, **peers}.items():
            if profiled(runs, tool) == runs:
                for axes, shares in zip(row, data_profile(runs, tool, per_variable), strict=True):
                    (lines[name],) = axes.plot(per_variable, 100 * shares, **styles[name])
    for axes, level in zip(grid[0], LEVELS, strict=True):
        axes.set(title=f"{level} of the gap", ylim=(0, 102))
    figure.legend(lines.values(), lines, loc="outside right upper", frameon=False)
    figure.supxlabel("simulations a variable")
    figure.supylabel("runs that have closed it, %")
    figure.savefig(path, dpi=90)
    return str(path)
