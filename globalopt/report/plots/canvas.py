"""Figures in one style, made without pyplot and so without its windows or global state."""

import io
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import InputError
from ...results.evaluation import Evaluation
from ...results.result import Result
from ..wording import shortened

WIDE, HALF = 12.0, 6.0  # inches


class NothingToDraw(InputError):
    """The study lacks what this plot needs."""


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows other figures only once pyplot has been used."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained")


def panels(figure: Any, rows: int = 1, columns: int = 1, **options: Any) -> list[Axes]:
    """Of a figure or a subfigure, row by row."""
    made: list[Axes] = figure.subplots(rows, columns, squeeze=False, **options).ravel().tolist()
    for axes in made:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color("#9aa5b1")
        axes.tick_params(which="both", color="#9aa5b1", labelsize=9)
        axes.grid(color="#eceff2")
        axes.set_axisbelow(True)
    return made


def label(text: Any, length: int = 32) -> str:
    """The user's text as Matplotlib will show it: between two dollar signs it would be read as a formula."""
    return shortened(str(text), length).replace("$", r"\$")


def legend_below(figure: Figure, axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        figure.legend(
            *axes.get_legend_handles_labels(), loc="outside lower center", ncols=10, frameon=False, fontsize=9
        )


def require_one_objective(result: Result) -> None:
    if result.formulation.several:
        raise NothingToDraw("This plot is of a single objective. With several, see plot_front.")


def best_of(result: Result) -> Evaluation:
    if result.best is None:
        raise NothingToDraw("No simulation has succeeded yet.")
    return result.best
