"""Shows a study: plots as Matplotlib figures, and the report that holds them all."""

from typing import TYPE_CHECKING

from ..lazy import import_on_use

if TYPE_CHECKING:
    from .document import write_report
    from .plots.design import plot_design, plot_parallel_coordinates
    from .plots.exploration import plot_scatter, plot_sobol_indices
    from .plots.front import plot_front
    from .plots.model import plot_cross_validation, plot_importance, plot_sensitivities, plot_slices
    from .plots.pictures import draw_pictures, plot_pictures
    from .plots.progress import plot_convergence, plot_workers

__all__ = [
    "draw_pictures",
    "plot_convergence",
    "plot_cross_validation",
    "plot_design",
    "plot_front",
    "plot_importance",
    "plot_parallel_coordinates",
    "plot_pictures",
    "plot_scatter",
    "plot_sensitivities",
    "plot_slices",
    "plot_sobol_indices",
    "plot_workers",
    "write_report",
]

import_on_use(globals())
