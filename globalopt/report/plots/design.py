"""Where designs lie within their bounds."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.stats import rankdata

from ...arrays import Matrix
from ...problem.variable import Variable
from ...results.evaluation import Evaluation
from ...results.result import Result
from ..front import objective_scales
from ..tables import start_of
from ..wording import COLOURS, direction, objective_name, objective_names
from .canvas import WIDE, NothingToDraw, best_of, label, legend_below, new_figure, panels

_MAX_BARS, _MAX_AXES, _LINES, _BEST_LINES = 48, 24, 600, 100


def free_variables(result: Result) -> list[Variable]:
    """Those with an axis in an evaluation's point."""
    if free := [each for each in result.formulation.variables if not each.fixed]:
        return free
    raise NothingToDraw("Every variable is fixed.")


def successes(result: Result) -> list[Evaluation]:
    return [each for each in (*result.earlier, *result.evaluations) if each.objective is not None]


def plot_design(result: Result) -> Figure:
    """Each variable between its bounds, at the start and at the best design.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    best, start = best_of(result), start_of(result)
    columns, variables = _most_moved(result, _MAX_BARS)
    places = np.arange(len(columns))
    figure = new_figure(WIDE, 3.2)
    (axes,) = panels(figure)
    heights = _heights([best, start or best], columns, variables)
    if start:
        axes.vlines(places, *heights, color=COLOURS["earlier"], lw=2)
        axes.plot(places, heights[1], "o", color=COLOURS["start"], mfc="white", ms=9, label="start")
    axes.plot(places, heights[0], "o", color=COLOURS["best"], label="best")
    axes.set(ylim=(-0.06, 1.06), xlim=(-0.5, len(columns) - 0.5))
    axes.set_yticks([0, 0.5, 1], ["min", "middle", "max"])
    _name_columns(axes, [each.name for each in variables], result)
    legend_below(figure, axes)
    return figure


def plot_parallel_coordinates(result: Result) -> Figure:
    """A line for each design, through its variables to its objective. Of many, the best and an even sample.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    if result.formulation.several:
        return _front_coordinates(result)
    best, sign = best_of(result), direction(result)
    columns, variables = _most_moved(result, _MAX_AXES)
    shown = successes(result)
    if len(shown) > _LINES:
        leaders = sorted(shown, key=lambda each: (not each.feasible, sign * (each.objective or 0.0)))
        shown = list(
            dict.fromkeys([*shown[:: len(shown) // (_LINES - _BEST_LINES) + 1], *leaders[:_BEST_LINES]])
        )
    shown = [*(each for each in shown if each is not best), best]
    values = np.array([each.objective for each in shown], float)
    # By rank, or one outlier would leave all the others with the same colour.
    ranks = (rankdata(values) - 1) / max(len(values) - 1, 1)
    heights = np.column_stack([_heights(shown, columns, variables), ranks])
    lines = np.dstack([np.broadcast_to(np.arange(heights.shape[1]), heights.shape), heights])
    feasible = np.array([each.feasible for each in shown])
    order = np.argsort(-sign * values)
    order = order[feasible[order]]

    figure = new_figure(WIDE, 4.6)
    (axes,) = panels(figure)
    shades = ScalarMappable(Normalize(0, 1), "viridis" if sign > 0 else "viridis_r")
    if not feasible.all():
        grey = LineCollection(list(lines[~feasible]), color="#c9ced4", lw=0.6, label="infeasible")
        axes.add_collection(grey)
    colours = shades.to_rgba(ranks[order])
    axes.add_collection(LineCollection(list(lines[order]), colors=colours, lw=0.8, alpha=0.6))
    axes.plot(*lines[-1].T, "o-", color=COLOURS["best"], lw=2.2, ms=4, label="best")
    _draw_posts(axes, variables)
    _name_columns(axes, [*(each.name for each in variables), objective_name(result)], result)
    bar = figure.colorbar(shades, ax=axes, pad=0.0, aspect=30, shrink=1 / 1.16, label="spaced by rank")
    marks = np.linspace(0, 1, 5)
    bar.set_ticks(marks.tolist(), labels=[f"{each:.4g}" for each in np.quantile(values, marks)])
    legend_below(figure, axes)
    return figure


def _front_coordinates(result: Result) -> Figure:
    """An axis for each objective, over the front's range. The front's colours follow it along the first."""
    best, names = best_of(result), objective_names(result)
    columns, variables = _most_moved(result, _MAX_AXES)
    others, front = (each[:: len(each) // _LINES + 1] for each in (successes(result), result.front))
    scales = objective_scales(result)
    shown = [*others, *front, best]
    low, high = np.array([each[:2] for each in scales]).T
    levels = (np.array([each.objectives for each in shown]).clip(low, high) - low) / (high - low)
    heights = np.column_stack([_heights(shown, columns, variables), levels])
    lines = np.dstack([np.broadcast_to(np.arange(heights.shape[1]), heights.shape), heights])
    figure = new_figure(WIDE, 4.6)
    (axes,) = panels(figure)
    axes.add_collection(LineCollection(list(lines[: len(others)]), color="#d5d9de", lw=0.6, label="others"))
    if front:
        colours = ScalarMappable(Normalize(0, 1), "viridis").to_rgba(np.linspace(0, 1, len(front)))
        axes.add_collection(
            LineCollection(list(lines[len(others) : -1]), colors=colours, lw=0.9, label="front")
        )
    axes.plot(*lines[-1].T, "o-", color=COLOURS["best"], lw=2.2, ms=4, label="best")
    posts = [Variable("objective", each.low, each.high) for each in scales]
    _draw_posts(axes, [*variables, *posts], spare=0)
    _name_columns(axes, [*(each.name for each in variables), *names], result)
    legend_below(figure, axes)
    return figure


def _heights(evaluations: list[Evaluation], columns: list[int], variables: list[Variable]) -> Matrix:
    """Their points, but with an integer's first and last values at 0 and 1."""
    stretch = np.array(
        [1 + 1 / (each.positions - 1) if each.count and not each.choices else 1 for each in variables]
    )
    return np.asarray(0.5 + stretch * (np.array([each.point[columns] for each in evaluations]) - 0.5))


def _draw_posts(axes: Axes, variables: list[Variable], spare: int = 1) -> None:
    last = len(variables) - 1 + spare
    axes.vlines(range(last + 1), 0, 1, color=COLOURS["start"], lw=0.8)
    for place, variable in enumerate(variables):
        ends = {-0.04: f"{variable.span[0]:.3g}", 1.04: f"{variable.span[1]:.3g}"}
        choices = variable.choices[:: len(variable.choices) // 12 + 1]
        box = {"color": "white", "pad": 1, "alpha": 0.85}
        for height, text in ({variable.encode(each): label(each, 12) for each in choices} or ends).items():
            axes.text(place, height, text, ha="center", va="center", fontsize=8, bbox=box)
    axes.set(ylim=(-0.08, 1.08), xlim=(-0.03 * last, (1.01 if spare else 1.03) * last), yticks=[])
    axes.grid(False)
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)


def _most_moved(result: Result, limit: int) -> tuple[list[int], list[Variable]]:
    variables, start = free_variables(result), start_of(result)
    moved = np.abs(best_of(result).point - (start.point if start else 0.5))
    columns = sorted(np.argsort(-moved, kind="stable")[:limit].tolist())
    return columns, [variables[column] for column in columns]


def _name_columns(axes: Axes, names: list[str], result: Result) -> None:
    texts = [label(name, 24) for name in names]
    crowded = max(map(len, texts)) * len(texts) > 130
    axes.set_xticks(range(len(texts)), texts, rotation=40 * crowded, ha="right" if crowded else "center")
    if len(names) < (total := len(free_variables(result))):
        axes.set_title(f"Those of the {total} variables that moved most", loc="left", fontsize=10)
