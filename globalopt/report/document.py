"""The report: one HTML file with every plot and table in it."""

import base64
import io
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from ..errors import InputError
from ..results.ranges import ranges
from ..results.result import Result
from ..results.wording import front_note
from . import exploration, front, sensitivities, sweep, tables
from .explorer import Cases, explorer_data
from .history import History, history_of
from .pages import report_page
from .plots import design as design_plots
from .plots import exploration as exploration_plots
from .plots import front as front_plots
from .plots import model as model_plots
from .plots import pictures as picture_plots
from .plots import progress as progress_plots
from .plots.canvas import HALF, NothingToDraw
from .plots.fit import model_of
from .tables import Table, Tile
from .wording import counted, goal, shortened

logger = logging.getLogger(__name__)

_ROWS, _FAILURES = 100, 20
_PLOTTED_INDICES = 12  # responses; the rest have tables alone
_POOR_FIT = 0.7
# Text stays text, so the browser's fonts cover any script. The fixed salt makes a report repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "globalopt", "axes.formatter.limits": (-4, 6)}


@dataclass(frozen=True)
class _Card:
    title: str
    wide: bool = False
    image: str = ""
    table: Table | None = None
    note: str = ""
    details: Sequence[tuple[str, str]] = ()


def write_report(result: Result, path: str | PathLike[str], name: str = "") -> Path:
    """Writes one HTML file that needs no other, and works offline.

    Parameters
    ----------
    result : Result
    path : path
        The file to write.
    name : str, optional
        The study's name, shown in the report.

    Returns
    -------
    pathlib.Path
        The file written.
    """
    history = history_of(result)
    with _styled():
        sections = _sections(result, history)
    tiles = [*tables.tiles(result, result.failed), _effort(result, history)]
    head = {"goal": goal(result), "state": tables.state(result), "tiles": tiles}
    return _write(Path(path), {"": ({}, result)}, name, sections, head)


def write_sweep_report(cases: Cases, total: int, path: Path, name: str) -> Path:
    """`cases` are those of the `total` that have started."""
    summary, *beside = sweep.tables(cases)
    with _styled():
        plot = _plot(sweep.convergence(cases), "Convergence", progress_plots.plot_cases)
    sections = {
        "Cases": _tables(summary, wide=True),
        "Best designs": _tables(*beside, wide=True),
        "Convergence": [plot],
    }
    head = {"goal": sweep.title(total), "state": sweep.state(cases, total), "tiles": sweep.tiles(cases)}
    return _write(path, cases, name, sections, head)


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _write(
    path: Path, cases: Cases, name: str, sections: dict[str, list[_Card]], head: dict[str, Any]
) -> Path:
    page = report_page(
        explorer_data(cases),
        name=shortened(name),
        written=f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
        sections={title: cards for title, cards in sections.items() if cards},
        **head,
    )
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}.") from None
    return path


def _sections(result: Result, history: History) -> dict[str, list[_Card]]:
    def plot(title: str, draw: Callable[[Result], Figure], note: str = "") -> _Card:
        return _plot(result, title, draw, note)

    workers, failures = [plot("Workers", progress_plots.plot_workers)], _failures(result, history)
    if result.formulation.explores and result.success:
        responses = _tables(exploration.responses(ranges(result.evaluations), _ROWS), wide=True)
        responses.append(plot("Against each variable", exploration_plots.plot_scatter))
        return {
            "Responses": responses,
            "Sobol indices": _sobol(result),
            "Workers": workers,
            "Failures": failures,
        }
    if result.best is None:
        return {"Failures": failures, "Workers": workers}
    pictured = any(each and each.pictures for each in (result.baseline, result.best))
    best = [
        *([plot("", picture_plots.plot_pictures)] if pictured else []),
        *_tables(*reversed(tables.comparison(result, _ROWS))),
        plot("Within the bounds", design_plots.plot_design),
    ]
    several = result.formulation.several
    convergence = [
        plot("Convergence", progress_plots.plot_convergence, front_note(result) if several else ""),
        *_tables(tables.hand_offs(result, history, _FAILURES), wide=True),
    ]
    if several:
        return {
            "Front": [plot("", front_plots.plot_front), *_tables(front.table(result, _ROWS), wide=True)],
            "Best compromise" if result.front else "Least infeasible design": best,
            "Convergence": convergence,
            "All designs": [plot("Parallel coordinates", design_plots.plot_parallel_coordinates)],
            "Sobol indices": _sobol(result),
            "Workers": workers,
            "Failures": failures,
        }
    return {
        "Best design": best,
        "Convergence": convergence,
        "Distinct optima": _tables(tables.optima(result, _ROWS), wide=True)
        or [_Card("", note="No refiner has run, so no local optimum is known.")],
        "Constraints": _tables(sensitivities.constraints(result, _ROWS), wide=True),
        "Sensitivities": [
            plot("At the best design", model_plots.plot_sensitivities),
            *_tables(sensitivities.derivatives(result, model_plots.MAX_BARS)),
        ],
        "All designs": [plot("Parallel coordinates", design_plots.plot_parallel_coordinates)],
        "Sobol indices": _sobol(result),
        "Surrogate": _surrogate(result),
        "Workers": workers,
        "Failures": failures,
    }


def _plot(result: Any, title: str, draw: Callable[[Any], Figure], note: str = "") -> _Card:
    image = io.BytesIO()
    try:
        figure = draw(result)
        figure.savefig(image, format="svg", dpi=190, metadata={"Date": None})
    except NothingToDraw as error:
        return _Card(title, wide=True, note=str(error))
    except (ArithmeticError, ValueError) as error:
        # Numbers that defeat one plot should not cost the whole report.
        logger.warning("%s is left out of the report: %r", title or "A plot", error)
        return _Card(title, wide=True, note=f"This could not be drawn: {error}")
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    return _Card(title, figure.get_figwidth() > HALF, source, note=note)


def _tables(*given: Table, wide: bool = False) -> list[_Card]:
    return [_Card(table.title, wide, table=table) for table in given if table.rows]


def _sobol(result: Result) -> list[_Card]:
    """A study that optimizes has them only if it ran a sampling plan."""
    (indices, note), cards = result._first_indices(), []
    for place, (name, found) in enumerate(indices.items()):
        if place < _PLOTTED_INDICES:
            cards.append(
                _plot(
                    result, shortened(name, 60), partial(exploration_plots.plot_sobol_indices, response=name)
                )
            )
        cards += _tables(exploration.indices(name, found, _ROWS))
    return cards + [_Card("", wide=True, note=note)] * bool(note and (cards or result.formulation.explores))


def _surrogate(result: Result) -> list[_Card]:
    try:
        model = model_of(result)
    except NothingToDraw as error:
        return [_Card("", note=str(error))]
    fitted = (
        "Kriging, fitted for this report to well-spread designs and tested on each fifth of them in turn."
    )
    if not model.validation.r2 >= _POOR_FIT:
        fitted += " It predicts poorly, so take the importances and slices as rough at best."
    within = "Total Sobol indices of the surrogate, within the region explored. Interactions count for each partner."
    return [
        _plot(result, "Cross-validation", model_plots.plot_cross_validation, fitted),
        _plot(result, "Variable importance", model_plots.plot_importance, within),
        _plot(
            result, "Slices through the best design", model_plots.plot_slices, "They ignore the constraints."
        ),
    ]


def _failures(result: Result, history: History) -> list[_Card]:
    lost = [each.gradient_error for each in result.evaluations if each.gradient_error]
    note = f"{counted(len(lost), 'gradient')} failed. The last: {shortened(lost[-1])}" if lost else ""
    if not history.failures:
        return [_Card("", note=f"No simulation failed. {note}")]
    examples = [
        group.last.evaluation for group in sorted(history.failures.values(), key=lambda group: -group.size)
    ]
    details = [
        (
            f"Evaluation {each.number} in full",
            f"{shortened(str(each.variables), 2000)}\n\n{each.traceback or each.error}",
        )
        for each in examples[:_FAILURES]
    ]
    return [_Card("", wide=True, table=tables.failures(history, _FAILURES), note=note, details=details)]


def _effort(result: Result, history: History) -> Tile:
    minutes, seconds = divmod(round(history.now[1]), 60)
    elapsed = f"{minutes // 60} h {minutes % 60} min" if minutes >= 60 else f"{minutes} min {seconds} s"
    gradients = f"with {result.gradients:,} gradients" if result.gradients else ""
    return Tile("Time", elapsed if minutes else f"{history.now[1]:.3g} s", gradients)
