"""Draws the pictures that a simulation attaches to its solutions."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from ...results.pictures import Curve, Field, Picture, checked, unpack
from ...results.result import Result
from ..wording import COLOURS
from .canvas import WIDE, NothingToDraw, label, new_figure, panels

Kind = TypeVar("Kind", Curve, Field)

_MAX_FIELDS, _MAX_CURVES = 8, 12
_FIELD_HEIGHT, _CURVE_HEIGHT = 4.1, 3.3
# A slender outline is also drawn stretched, or changes to it could not be seen.
_SLENDER = 0.3


def plot_pictures(result: Result) -> Figure:
    """The simulation's own pictures of the start and of the best design, such as shape, pressure and Mach number.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    designs = {"start": result.baseline, "best": result.best}
    return draw_pictures(
        {name: unpack(each.pictures) for name, each in designs.items() if each and each.pictures}
    )


def draw_pictures(designs: Mapping[str, Sequence[Picture]]) -> Figure:
    """Compares designs: fields side by side on one scale, and curves of one title on the same axes.

    Parameters
    ----------
    designs : mapping of str to sequence of Curve or Field
        The pictures of each design, by the name to show.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fields = _by_title(designs, Field)[:_MAX_FIELDS]
    curves = _by_title(designs, Curve)[:_MAX_CURVES]
    heights = [_FIELD_HEIGHT] * len(fields) + [_CURVE_HEIGHT] * ((len(curves) + 1) // 2)
    if not heights:
        raise NothingToDraw("The simulation gave no pictures of the start or of the best design.")
    figure = new_figure(WIDE, sum(heights))
    rows = figure.subfigures(len(heights), 1, squeeze=False, height_ratios=heights).ravel().tolist()
    for row, field in zip(rows, fields, strict=False):
        _draw_fields(row, field)
    others = [f"C{index}" for index in range(len(designs) - 2)]
    colours = dict(zip(reversed(list(designs)), [COLOURS["best"], *others, COLOURS["earlier"]], strict=False))
    for index, row in enumerate(rows[len(fields) :]):
        pair = curves[2 * index : 2 * index + 2]
        for part, curve in zip(row.subfigures(1, len(pair), squeeze=False).ravel(), pair, strict=True):
            _draw_curves(part, curve, colours)
    return figure


def _by_title(designs: Mapping[str, Sequence[Picture]], kind: type[Kind]) -> list[dict[str, Kind]]:
    found: dict[str, dict[str, Kind]] = {}
    for name, pictures in designs.items():
        for picture in map(checked, pictures):
            if isinstance(picture, kind):
                found.setdefault(picture.title, {})[name] = picture
    return list(found.values())


def _draw_fields(row: Any, fields: Mapping[str, Field]) -> None:
    values = np.concatenate([field.values for field in fields.values()])
    # A stagnation point would take most of the scale for a few cells.
    low, high = float(np.quantile(values, 0.02)), float(values.max())
    levels = MaxNLocator(32).tick_values(low, high if high > low else low + abs(low) + 1.0)
    grid = panels(row, 1, len(fields), sharey=True)
    lined = False
    for axes, (name, field) in zip(grid, fields.items(), strict=True):
        own, (x, y) = np.asarray(field.values), np.asarray(field.points).T
        mesh = Triangulation(x, y, field.triangles)
        filled = axes.tricontourf(mesh, own, levels=levels, cmap="viridis", extend="min", zorder=0)
        axes.set_rasterization_zorder(0.1)
        if field.marked is not None and own.min() < field.marked < own.max():
            axes.tricontour(mesh, own, levels=[field.marked], colors="white", linewidths=1.1)
            lined = True
        if field.window:
            axes.set(xlim=field.window[:2], ylim=field.window[2:])
        axes.set_aspect("equal")
        axes.set_title(label(name, 60), fontsize=11)
        axes.grid(False)
    caption = label(field.title, 48) + (f" (white line: {field.marked:g})" if lined else "")
    row.colorbar(filled, ax=grid, label=caption, shrink=0.85, pad=0.02, ticks=levels[::4])


def _draw_curves(part: Any, curves: Mapping[str, Curve], colours: Mapping[str, str]) -> None:
    last = list(curves.values())[-1]
    slender = last.to_scale and np.ptp(np.asarray(last.y)) < _SLENDER * np.ptp(np.asarray(last.x))
    grid = panels(part, 2, sharex=True, height_ratios=(1, 1.7)) if slender else panels(part)
    for axes in grid:
        _draw_lines(axes, curves, colours)
    if last.to_scale:
        grid[0].set_aspect("equal", adjustable="datalim" if not slender else "box")
    if slender:
        grid[0].set_axis_off()
    grid[0].set_title(label(last.title, 60), fontsize=11)
    grid[-1].set(xlabel=label(last.x_label), ylabel=label(last.y_label) + (" (stretched)" if slender else ""))
    names = [*curves, *(["target"] if last.target is not None else [])]
    grid[-1].legend(grid[-1].lines, [label(name, 48) for name in names], frameon=False, fontsize=9)


def _draw_lines(axes: Axes, curves: Mapping[str, Curve], colours: Mapping[str, str]) -> None:
    for name, curve in curves.items():
        axes.plot(curve.x, curve.y, color=colours[name], lw=1.6)
    if curve.target is not None:
        axes.plot(curve.x, curve.target, ":", color=COLOURS["search"], lw=1.8)
    if curve.y_down:
        axes.invert_yaxis()
