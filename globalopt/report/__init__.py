"""Shows a study: plots as Matplotlib figures, and the report that holds them all."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .design_plots import plot_design, plot_parallel_coordinates
    from .document import write_report
    from .model_plots import plot_cross_validation, plot_importance, plot_sensitivities, plot_slices
    from .picture_plots import draw_pictures, plot_pictures
    from .progress_plots import plot_convergence, plot_workers

__all__ = [
    "draw_pictures",
    "plot_convergence",
    "plot_cross_validation",
    "plot_design",
    "plot_importance",
    "plot_parallel_coordinates",
    "plot_pictures",
    "plot_sensitivities",
    "plot_slices",
    "plot_workers",
    "write_report",
]

# Imported on first use: the live page is in this package too, and a run should not wait for Matplotlib.
_HOMES = ("picture_plots", "progress_plots", "design_plots", "model_plots", "document")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    modules = (import_module(f".{home}", __name__) for home in _HOMES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))


def __dir__() -> list[str]:
    return list(__all__)
