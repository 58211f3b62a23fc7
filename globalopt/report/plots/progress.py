"""How the search went, and what the workers did."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...arrays import Matrix
from ...results.result import Result
from ..front import volume_steps
from ..history import History, Mark, Scale, busy_share, history_of, worker_rows
from ..wording import COLOURS, STAND_IN, objective_name, time_unit
from .canvas import WIDE, NothingToDraw, best_of, label, legend_below, new_figure, panels

_VECTOR_MARKS, _BARS, _NAMED_WORKERS = 400, 2000, 40
_BLEND_ROWS, _BLEND_COLUMNS = 200, 1000


def plot_convergence(result: Result) -> Figure:
    """Each evaluation by phase and the best so far, against evaluations and time, above the violation.

    With several objectives the front's hypervolume takes the best value's place.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    best_of(result)
    history = history_of(result)
    rows = [("objective", objective_name(result), history.value_scale())]
    volume = result.hypervolume() if result.formulation.several else None
    if result.formulation.several:
        rows = [("volume", "hypervolume", Scale(0.0, 1.05 * volume.value or 1.0, False))] if volume else []
    if result.formulation.constraints or not rows:
        rows.append(("violation", "largest violation", history.violation_scale()))
    figure = new_figure(WIDE, 2.2 + 1.8 * len(rows))
    grid = panels(figure, len(rows), 2, sharex="col", sharey="row", height_ratios=(2, 1)[: len(rows)])
    unit, length = time_unit(history.now[1])
    for (key, name, scale), left, right in zip(rows, grid[::2], grid[1::2], strict=True):
        if volume and key == "volume":
            counts, seconds, values = np.array(volume_steps(volume, history)).T
            for axes, across in ((left, counts), (right, seconds / length)):
                axes.step(across, values, where="post", color=COLOURS["best"], lw=2)
                axes.set(ylim=scale[:2])
        else:
            _draw_progress(left, history, key, scale, lambda mark: mark[0])
            _draw_progress(right, history, key, scale, lambda mark: mark[1] / length)
        left.set_ylabel(label(name, 48) + ("\n(0 at the bottom)" if key == "violation" and scale.log else ""))
    thinned = f" (1 in {history.stride} is drawn)" if history.stride > 1 else ""
    grid[-2].set_xlabel(f"{'true ' * bool(result.stand_ins)}evaluations{thinned}")
    grid[-2].xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    grid[-1].set_xlabel(unit + (", without the pauses between runs" if len(result.starts) > 1 else ""))
    legend_below(figure, grid[-2 if volume else 0])
    return figure


def _draw_progress(
    axes: Axes, history: History, key: str, scale: Scale, across: Callable[[Sequence[float]], float]
) -> None:
    def place(marks: Sequence[Mark]) -> np.ndarray:
        return np.array([across(mark[:2]) for mark in marks], float)

    def value(marks: Sequence[Mark]) -> np.ndarray:
        values = np.array([getattr(mark.evaluation, key) for mark in marks], float)
        return values.clip(scale.low * (scale.high / scale.low) ** 0.012 if scale.log else -1e300, 1e300)

    axes.set(yscale="log" if scale.log else "linear", ylim=scale[:2])
    many = len(history.dots) + len(history.stand_ins) > _VECTOR_MARKS
    done = [mark for mark in history.dots if mark.evaluation.objective is not None]
    axes.set_rasterization_zorder(1.5 if many else None)
    if key == "objective" and (cheap := history.stand_ins):
        axes.plot(
            place(cheap),
            value(cheap),
            "+",
            color=COLOURS[STAND_IN],
            ms=4,
            mew=0.8,
            zorder=0.9,
            label=STAND_IN,
        )
    for phase, colour in COLOURS.items():
        own = [each for each in done if each.evaluation.phase == phase]
        look: dict[str, Any] = {
            "color": colour,
            "ms": 2.5 if many else 4,
            "mew": 0.6 if many else 1.1,
            "alpha": 0.8,
            "zorder": 1,
        }
        for feasible, face in ((True, colour), (False, "none")):
            if dots := [each for each in own if each.evaluation.feasible == feasible]:
                axes.plot(place(dots), value(dots), "o", mfc=face, **look)
        if own:
            axes.plot([], [], "o", color=colour, ms=5, label=phase)
    if not all(each.evaluation.feasible for each in done):
        axes.plot([], [], "o", color=COLOURS["start"], mfc="none", ms=5, label="infeasible")
    steps = history.steps
    x, y = np.append(place(steps), across(history.now)), value([*steps, steps[-1]])
    turn = sum(not each.evaluation.feasible for each in steps)
    if turn:
        held = [*y[:turn], y[turn - 1]]
        axes.step(x[: turn + 1], held, "--", where="post", color=COLOURS["best"], label="least infeasible")
    if turn < len(steps):
        axes.step(x[turn:], y[turn:], where="post", color=COLOURS["best"], lw=2, label="best")
    failed = [mark for mark in history.dots if mark.evaluation.failed]
    handed = [group.first for group in history.refiners.values()]
    for marks, height, marker, name, colour in (
        (failed, 0.015, "|", "failed", COLOURS["failed"]),
        (handed if key == "objective" else [], 1.0, "v", "hand-off", COLOURS["refine"]),
    ):
        if marks:
            edge = axes.get_xaxis_transform()
            axes.plot(
                place(marks),
                [height] * len(marks),
                marker,
                color=colour,
                transform=edge,
                clip_on=False,
                label=name,
            )


def plot_workers(result: Result) -> Figure:
    """A bar for each simulation and gradient, by worker and phase.

    Parameters
    ----------
    result : Result

    Returns
    -------
    matplotlib.figure.Figure
    """
    spans = list(history_of(result).spans([*result.evaluations, *result.stand_ins]))
    if not spans:
        raise NothingToDraw("No simulation has finished yet.")
    rows = {name: row for row, name in enumerate(worker_rows(spans))}
    unit, length = time_unit(end := max(1e-6, *(span.finished for span in spans)))
    figure = new_figure(WIDE, 1.7 + 0.24 * len(rows) if len(rows) <= _NAMED_WORKERS / 2 else 6.5)
    (axes,) = panels(figure)
    by_kind: dict[str, list[tuple[float, float, int]]] = {kind: [] for kind in COLOURS}
    for span in spans:
        by_kind[span.kind].append((span.started / length, span.finished / length, rows[span.worker]))
    bars = {kind: np.array(found) for kind, found in by_kind.items() if found}
    if len(spans) > _BARS:
        _draw_blend(axes, bars, len(rows), end / length)
    else:
        _draw_bars(axes, bars, end / length)
    for kind in bars:
        axes.fill([], [], color=COLOURS[kind], label=kind)
    axes.set(xlabel=unit, ylabel="worker", ylim=(len(rows) - 0.5, -0.5), xlim=(0, end / length))
    axes.grid(False, axis="y")
    if len(rows) <= _NAMED_WORKERS:
        axes.set_yticks(range(len(rows)), map(label, rows))
    if (share := busy_share(spans)) is not None:
        axes.set_title(f"Busy {share:.0%} of the time", loc="left", fontsize=10)
    legend_below(figure, axes)
    return figure


def _draw_bars(axes: Axes, bars: Mapping[str, Matrix], end: float) -> None:
    """`bars` has rows of start, finish and worker, by kind."""
    for kind, own in bars.items():
        corners = np.dstack([own[:, [0, 0, 1, 1]], own[:, 2:] + [-0.4, 0.4, 0.4, -0.4]])
        # White edges part neighbours, and a bar's own colour keeps a narrow one in sight.
        edges = np.where(own[:, 1] - own[:, 0] > 4e-3 * end, "white", COLOURS[kind]).tolist()
        axes.add_collection(PolyCollection(list(corners), facecolor=COLOURS[kind], edgecolor=edges, lw=0.5))


def _draw_blend(axes: Axes, bars: Mapping[str, Matrix], workers: int, end: float) -> None:
    """For bars too many to tell apart: each pixel mixes their colours by time, with white for idle."""
    bands = np.arange(workers) * min(workers, _BLEND_ROWS) // workers
    sharing = np.bincount(bands)
    image = np.ones((len(sharing), _BLEND_COLUMNS, 3))
    for kind, own in bars.items():
        rises, rows = np.zeros((len(sharing), _BLEND_COLUMNS + 2)), bands[own[:, 2].astype(int)]
        for moments, sign in ((own[:, 0], 1), (own[:, 1], -1)):
            part, column = np.modf((moments / end).clip(0, 1) * _BLEND_COLUMNS)
            np.add.at(rises, (rows, column.astype(int)), sign * (1 - part))
            np.add.at(rises, (rows, column.astype(int) + 1), sign * part)
        busy = rises.cumsum(axis=1)[:, :_BLEND_COLUMNS] / sharing[:, None]
        image -= busy[..., None] * (1 - np.array(to_rgb(COLOURS[kind])))
    axes.imshow(
        image.clip(0, 1), extent=(0, end, workers - 0.5, -0.5), aspect="auto", interpolation="none", zorder=2
    )


def plot_cases(convergence: Mapping[str, Any]) -> Figure:
    """The best feasible value of each case of a sweep, from `sweep.convergence`."""
    if not convergence["lines"]:
        raise NothingToDraw("No case with a single objective has a feasible design yet.")
    figure = new_figure(WIDE, 4.2)
    (axes,) = panels(figure)
    for name, corners in convergence["lines"].items():
        axes.plot(*zip(*corners, strict=True), label=label(name, 48))
    axes.set(xlabel="evaluations", ylabel=label(convergence["objective"], 60), xlim=(0, None))
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure
