"""Files that show a solved flow: the field for ParaView, the surface as a table, and a picture."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from globalopt.arrays import Matrix, Vector

from ..geometry.pressure import write_pressure
from ..mesh.triangulation import Mesh
from .equations import local_mach, pressure_coefficient
from .fluxes import GAMMA

_COLOURS = {"start": "#7f7f7f", "best": "#c0392b"}


class Field(NamedTuple):
    mesh: Mesh  # moved to the design
    flow: Matrix
    mach: float
    alpha: float
    responses: Mapping[str, float]

    def surface(self) -> tuple[Matrix, Vector]:
        """Points and pressure coefficients in Selig order, with the trailing edge at both ends."""
        loop = self.mesh.wall_loop()
        loop = np.r_[loop, loop[0]]
        return self.mesh.points[loop], pressure_coefficient(self.flow[loop], self.mach)


def write_surface(field: Field, path: Path) -> Path:
    return write_pressure(path, *field.surface())


def write_vtk(field: Field, path: Path) -> Path:
    """Density, velocity and pressure are over the free stream's."""
    flow, zeros = field.flow, np.zeros((len(field.flow), 1))
    values = {
        "density": flow[:, 0],
        "velocity": np.hstack([flow[:, 1:3], zeros]) / field.mach,
        "pressure": GAMMA * flow[:, 3],
        "cp": pressure_coefficient(flow, field.mach),
        "mach": local_mach(flow),
    }
    grid = meshio.Mesh(np.hstack([field.mesh.points, zeros]), {"triangle": field.mesh.triangles}, values)
    grid.write(path, file_format="vtk42")
    return path


def draw(fields: Mapping[str, Field], path: Path) -> Path:
    """The Mach number round each of the "start" and the "best", above their pressures and shapes."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    top, bottom = figure.subfigures(2, 1, height_ratios=(1.1, 1))
    _draw_mach(np.atleast_1d(top.subplots(1, len(fields), sharey=True)).tolist(), fields)
    pressures, shapes = bottom.subplots(1, 2)
    for name, field in fields.items():
        points, cp = field.surface()
        nose = points[:, 0].argmin()
        pressures.plot(points[: nose + 1, 0], cp[: nose + 1], color=_COLOURS[name], label=f"{name}, upper")
        pressures.plot(points[nose:, 0], cp[nose:], "--", color=_COLOURS[name], label=f"{name}, lower")
        shapes.plot(*points.T, color=_COLOURS[name], label=name)
    pressures.invert_yaxis()
    pressures.set(xlabel="x / chord", ylabel="pressure coefficient")
    shapes.set(xlabel="x / chord", ylabel="y / chord (stretched)")
    for axes in (pressures, shapes):
        axes.legend(frameon=False)
        axes.grid(alpha=0.25)
    figure.suptitle(f"Euler flow at Mach {fields['best'].mach:g}")
    figure.savefig(path, dpi=110)
    return path


def _draw_mach(panels: Sequence[Axes], fields: Mapping[str, Field]) -> None:
    machs = [local_mach(field.flow) for field in fields.values()]
    levels = np.linspace(min(np.quantile(mach, 0.01) for mach in machs), max(map(np.max, machs)), 31)
    for axes, mach, (name, field) in zip(panels, machs, fields.items(), strict=True):
        x, y = field.mesh.points.T
        filled = axes.tricontourf(x, y, field.mesh.triangles, mach, levels, cmap="viridis", extend="min")
        if mach.min() < 1 < mach.max():
            axes.tricontour(x, y, field.mesh.triangles, mach, [1.0], colors="white", linewidths=0.9)
        cd, cl = field.responses["cd"], round(field.responses["cl"], 3) + 0.0
        title = f"{name}: cd {cd:.5f}, cl {cl:.3f} at {field.alpha:.3g}°"
        axes.set(xlim=(-0.4, 1.5), ylim=(-0.6, 0.8), aspect="equal", title=title)
    label = "Mach number (white line: sonic)"
    panels[0].figure.colorbar(filled, ax=panels, label=label, format="%.2f", shrink=0.85)
