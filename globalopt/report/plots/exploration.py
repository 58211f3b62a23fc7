"""Plots of a sampling plan's evaluations."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ...results.ranges import ranges
from ...results.result import Result
from ..wording import COLOURS
from .canvas import HALF, WIDE, NothingToDraw, label, legend_below, new_figure, panels
from .design import free_variables

_MAX_VARIABLES, _MAX_ROWS, _MAX_COLUMNS, _MAX_DOTS = 16, 6, 8, 1000


def plot_sobol_indices(result: Result, response: str) -> Figure:
    """The first-order and total Sobol indices of a response, with their 95% intervals.

    Parameters
    ----------
    result : Result
    response : str

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = result.sobol_indices(response)[response]
    names = found.ranked()[:_MAX_VARIABLES]
    figure = new_figure(HALF, 1.3 + 0.36 * len(names))
    (axes,) = panels(figure)
    kinds = (("first order", found.first, "sample", -0.19), ("total", found.total, "search", 0.19))
    for kind, indices, colour, shift in kinds:
        value, low, high = np.array([indices[name] for name in names]).T
        bars: dict[str, Any] = {
            "xerr": [value - low, high - value],
            "error_kw": {"lw": 1, "capsize": 2, "ecolor": "#333333"},
        }
        axes.barh(np.arange(len(names)) + shift, value, 0.36, color=COLOURS[colour], label=kind, **bars)
    axes.set_yticks(range(len(names)), [label(name, 24) for name in names])
    axes.set(
        ylim=(len(names) - 0.4, -0.6), xlim=(0, None), xlabel=f"share of the variance of {label(response)}"
    )
    axes.grid(False, axis="y")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    if len(names) < len(found.total):
        axes.set_title(f"The largest {len(names)} of {len(found.total)}", loc="left", fontsize=10)
    legend_below(figure, axes)
    return figure


def plot_scatter(result: Result) -> Figure:
    """Each response against each variable. Marks along the bottom show where simulations failed.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    varying = [name for name, each in ranges(result.evaluations).items() if each.min < each.max]
    if not varying:
        raise NothingToDraw("No response has varied yet.")
    names, free = varying[:_MAX_ROWS], free_variables(result)
    variables, shown = free[:_MAX_COLUMNS], result.evaluations[:: len(result.evaluations) // _MAX_DOTS + 1]
    figure = new_figure(WIDE, 0.9 + 1.8 * len(names))
    grid = np.array(panels(figure, len(names), len(variables), sharex="col", sharey="row")).reshape(
        len(names), -1
    )
    failed = np.array([each.failed for each in shown])
    for column, variable in zip(grid.T, variables, strict=True):
        given = [each.variables[variable.name] for each in shown]
        x = np.array([variable.choices.index(each) for each in given] if variable.choices else given, float)
        for axes, name in zip(column, names, strict=True):
            y = [np.nan if each.failed else each.responses.get(name, np.nan) for each in shown]
            axes.plot(x, y, ".", color=COLOURS["search"], ms=4, alpha=0.6, mew=0, rasterized=len(shown) > 200)
            if failed.any():
                look = {
                    "color": COLOURS["failed"],
                    "transform": axes.get_xaxis_transform(),
                    "label": "failed",
                }
                axes.plot(x[failed], np.full(failed.sum(), 0.03), "|", **look)
        column[-1].set(xlabel=label(variable.name, 20), xscale="log" if variable.log else "linear")
        if 0 < len(variable.choices) <= 12:
            column[-1].set_xticks(
                range(variable.count), [label(each, 10) for each in variable.choices], rotation=30
            )
    for axes, name in zip(grid[:, 0], names, strict=True):
        axes.set_ylabel(label(name, 20))
    if len(names) < len(varying) or len(variables) < len(free):
        title = f"The first {len(names)} of {len(varying)} responses, and {len(variables)} of {len(free)} variables"
        figure.suptitle(title, fontsize=10)
    legend_below(figure, grid[0, 0])
    return figure
