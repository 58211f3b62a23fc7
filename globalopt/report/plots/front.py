"""The front of a study with several objectives."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...results.result import Result
from ..front import objective_scales, sample
from ..tables import start_of
from ..wording import COLOURS, objective_names
from .canvas import WIDE, NothingToDraw, best_of, label, legend_below, new_figure, panels
from .design import successes

_DOTS, _VECTOR_DOTS = 2000, 400


def plot_front(result: Result) -> Figure:
    """The front among the other designs, for each pair of objectives.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not result.formulation.several:
        raise NothingToDraw("A front needs several objectives.")
    best, start, names, scales = (
        best_of(result),
        start_of(result),
        objective_names(result),
        objective_scales(result),
    )
    numbers = {each.number for each in result.front}
    others = [each for each in successes(result) if each.number not in numbers]
    others, front = others[:: len(others) // _DOTS + 1], sample(result, _DOTS)
    groups: list[tuple[str, list[Any], dict[str, Any]]] = [
        (
            "infeasible",
            [each for each in others if not each.feasible],
            {"color": COLOURS["earlier"], "mfc": "none"},
        ),
        (
            "other designs",
            [each for each in others if each.feasible],
            {"color": COLOURS["earlier"], "alpha": 0.7},
        ),
        ("front", front, {"color": COLOURS["search"], "ms": 5 if len(front) < _VECTOR_DOTS else 2.5}),
        (
            "start",
            [start] if start and start.objectives else [],
            {"color": COLOURS["start"], "marker": "s", "ms": 7},
        ),
        (
            "best compromise",
            [best] if front else [],
            {"color": COLOURS["best"], "mfc": "none", "mew": 2, "ms": 12},
        ),
    ]
    size = len(names) - 1
    figure = new_figure(WIDE, 2.8 + 2.2 * size)
    grid = panels(figure, size, size, sharex="col", sharey="row")
    for axes, (up, across) in zip(grid, product(range(1, size + 1), range(size)), strict=True):
        axes.set_visible(across < up)
        axes.set(
            xlim=scales[across][:2], ylim=scales[up][:2], xlabel=label(names[across]), ylabel=label(names[up])
        )
        axes.label_outer()
        for name, designs, look in groups:
            if designs and across < up:
                values = np.array([each.objectives for each in designs]).clip(-1e300, 1e300)
                style: dict[str, Any] = {
                    "marker": "o",
                    "ms": 3.5,
                    "ls": "",
                    "rasterized": len(designs) > _VECTOR_DOTS,
                } | look
                axes.plot(values[:, across], values[:, up], label=name, **style)
    legend_below(figure, grid[0])
    return figure
