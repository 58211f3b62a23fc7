"""What matters to the objective, and how far the surrogate that says so can be trusted."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...arrays import Vector
from ...problem.variable import Variable
from ...results.result import Result
from ..sensitivities import scaled_derivatives
from ..wording import COLOURS, objective_name
from .canvas import (
    HALF,
    WIDE,
    NothingToDraw,
    best_of,
    label,
    legend_below,
    new_figure,
    panels,
    require_one_objective,
)
from .design import free_variables
from .fit import model_of

MAX_BARS = 16
_SLICES, _SLICE_POINTS, _SLICE_COLUMNS = 8, 80, 4


def plot_sensitivities(result: Result) -> Figure:
    """The objective's derivatives at the best design, times each variable's range, with their uncertainties.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_one_objective(result)
    best_of(result)
    if not (found := scaled_derivatives(result)):
        raise NothingToDraw("No variable is continuous, so there are no derivatives.")
    if not any(each.determined for each in found.values()):
        raise NothingToDraw("The evaluations near the best design determine no derivative of the objective.")
    figure, axes = _bars(
        list(found), np.array([each.value if each.determined else 0.0 for each in found.values()])
    )
    for row, each in enumerate(list(found.values())[:MAX_BARS]):
        if each.determined:
            axes.errorbar(each.value, row, xerr=each.uncertainty, color="black", lw=1, capsize=3)
        else:
            place = axes.get_yaxis_transform()
            axes.text(
                0.5,
                row,
                str(each),
                transform=place,
                ha="center",
                va="center",
                backgroundcolor="white",
                size=8,
            )
    axes.set_xlabel(f"derivative of {label(objective_name(result))}, times the variable's range")
    axes.ticklabel_format(axis="x", scilimits=(-3, 4))
    return figure


def plot_importance(result: Result) -> Figure:
    """Each variable's share of the surrogate's variance, interactions included: its total Sobol index.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    importance, variables = model_of(result).importance, free_variables(result)
    order = np.argsort(-importance, kind="stable")
    figure, axes = _bars([variables[each].name for each in order], importance[order])
    axes.set_xlabel(f"share of the variance of {label(objective_name(result))}")
    axes.xaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    return figure


def _bars(names: Sequence[str], values: Vector) -> tuple[Figure, Axes]:
    count = min(len(names), MAX_BARS)
    figure = new_figure(HALF, 1.1 + 0.24 * count)
    (axes,) = panels(figure)
    axes.barh(range(count), values[:count], color=COLOURS["search"], height=0.65)
    axes.axvline(0, color=COLOURS["start"], lw=0.8)
    axes.set_yticks(range(count), [label(name, 24) for name in names[:count]])
    axes.set_ylim(count - 0.4, -0.6)
    axes.grid(False, axis="y")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if count < len(names):
        axes.set_title(f"The largest {count} of {len(names)}", loc="left", fontsize=10)
    return figure, axes


def plot_cross_validation(result: Result) -> Figure:
    """Each design's simulated objective, against what a surrogate fitted without it predicts.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    model, name = model_of(result), label(objective_name(result))
    found = model.validation
    figure = new_figure(HALF, 3.6)
    (axes,) = panels(figure)
    ends = [model.y.min(), model.y.max()]
    axes.plot(ends, ends, color=COLOURS["earlier"], lw=1)
    axes.plot(model.y, found.predictions, "o", color=COLOURS["search"], ms=4, alpha=0.7)
    axes.set(xlabel=f"simulated {name}", ylabel="predicted")
    title = f"R² {found.r2:.3f}, RMS error {found.rmse:.3g}, on {len(model.y)} designs"
    axes.set_title(title, loc="left", fontsize=10)
    return figure


def plot_slices(result: Result) -> Figure:
    """The surrogate along each of the most important variables, with the others as in the best design.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    model, best, variables = model_of(result), best_of(result), free_variables(result)
    columns = [
        each for each in np.argsort(-model.importance, kind="stable") if model.high[each] > model.low[each]
    ]
    columns = columns[:_SLICES]
    rows = -(-len(columns) // _SLICE_COLUMNS)
    across = -(-len(columns) // rows)
    figure = new_figure(WIDE, 0.8 + 2.3 * rows)
    grid = panels(figure, rows, across, sharey=True)
    for axes, column in zip(grid, columns, strict=False):
        variable = variables[column]
        units = np.linspace(model.low[column], model.high[column], _SLICE_POINTS)
        units = np.unique([*(variable.encode(variable.decode(unit)) for unit in units), best.point[column]])
        points = np.tile(best.point, (len(units), 1))
        points[:, column] = units
        _draw_slice(axes, variable, units, *model.predict(points))
        at = _places(variable, best.point[[column]])
        axes.plot(at, np.array([best.objective]), "o", color=COLOURS["best"], label="best", zorder=3)
    for axes in grid[len(columns) :]:
        axes.remove()
    for axes in grid[::across]:
        axes.set_ylabel(label(objective_name(result)))
    legend_below(figure, grid[0])
    return figure


def _places(variable: Variable, units: Vector) -> Vector:
    return units if variable.choices else np.array([variable.decode(unit) for unit in units], float)


def _draw_slice(axes: Axes, variable: Variable, units: Vector, mean: Vector, deviation: Vector) -> None:
    x, colour, spread = _places(variable, units), COLOURS["search"], "two standard deviations"
    axes.plot(x, mean, "_" if variable.choices else "-", color=colour, ms=14, mew=2, label="surrogate")
    if variable.choices:
        axes.vlines(
            x, mean - 2 * deviation, mean + 2 * deviation, color=colour, alpha=0.2, lw=12, label=spread
        )
        named = x[:: len(x) // 8 + 1]
        axes.set_xticks(
            named, [label(variable.decode(unit), 12) for unit in named], rotation=30 * (len(named) > 3)
        )
        axes.margins(x=0.15)
    else:
        axes.fill_between(
            x, mean - 2 * deviation, mean + 2 * deviation, color=colour, alpha=0.15, lw=0, label=spread
        )
        if variable.log:
            axes.set_xscale("log")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=variable.integer, steps=[1, 2, 5, 10]))
    axes.set_xlabel(label(variable.name))
