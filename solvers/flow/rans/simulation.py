"""The `rans-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from globalopt.plugin import Design, Gradients, InputError, Section, Solution, Vector

from ...keywords import parse_keywords
from ...mesh.deformation import Deformation
from ...mesh.files import read_mesh, write_su2
from ..design import AirfoilDesign
from ..finite_volume import FiniteVolumeAirfoil
from ..flight import is_file_name
from .settings import RansSettings
from .validity import check_reynolds, check_wall_cells

if TYPE_CHECKING:
    from .model import RansModel

__all__ = ["RansAirfoil", "from_section"]

# Read off the wall's friction at each condition. They jump as the shape changes, so they have no gradients.
_READINGS = ("y_plus", "separation_upper", "separation_lower")


class RansAirfoil(FiniteVolumeAirfoil):
    """Compressible viscous flow around an airfoil, turbulent or laminar, with adjoint gradients.

    Parameters
    ----------
    airfoil : str or Path, optional
        A name such as "naca2412", or a coordinate file. A mesh file brings its own airfoil.
    **settings
        The keys of a study file's [simulation] table: `reynolds`, and others such as `mach`, `alpha` or `cl`,
        `turbulence` and `mesh`.

    Examples
    --------
    >>> wing = RansAirfoil("naca2412", mach=0.3, reynolds=3e6, cl=0.5, shape_variables=4)
    >>> wing.responses[:5]
    ('cd', 'cl', 'cm', 'cd_friction', 'cd_pressure')
    """

    _solver = "rans-airfoil"
    _models: list["RansModel"]

    def __init__(self, airfoil: str | Path | None = None, **settings: Any) -> None:
        self._keywords = keywords = settings if airfoil is None else {"airfoil": airfoil, **settings}
        self._settings = given = parse_keywords(RansSettings, keywords, "RansAirfoil")
        super().__init__(_airfoil_design(given), given, ("cd", "cl", "cm", "cd_friction", "cd_pressure"))
        check_reynolds(given)
        self._readings = [name + suffix for suffix in self._suffixes for name in _READINGS]
        self.responses = (*self._sums, *self._readings)

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        for name in set(responses).intersection(self._readings):
            raise InputError(
                f'"{name}" has no gradient, since it jumps as the shape changes. '
                'Leave it out of the objective and the constraints, or use method = "trust".'
            )
        return super().differentiate(design, responses, state)

    def _build_models(self) -> list["RansModel"]:
        from .model import rans_models

        return rans_models(self._airfoil, self._settings)

    def _combined(self, vectors: list[Vector], states: list[Vector]) -> Solution:
        solution, values = super()._combined(vectors, states), []
        for index, model in enumerate(self._models):
            wall = model.wall_friction(*self._flow(index, vectors[index], states[index]))
            values += [float(wall.y_plus.max()), *(1.0 if x is None else x for x in wall.separation)]
        return replace(
            solution, responses={**solution.responses, **dict(zip(self._readings, values, strict=True))}
        )

    def _write_field(self, index: int, best: Design, baseline: Design | None, folder: Path) -> list[Path]:
        paths, model = super()._write_field(index, best, baseline, folder), self._models[index]
        vector = self._vectors(best)[index]
        state, parameters = self._flow(index, vector, self._solve(index, vector))
        wall, path = (
            model.wall_friction(state, parameters),
            folder / f"best_friction{self._suffixes[index]}.csv",
        )
        table = np.column_stack([wall.points, wall.cf, wall.y_plus])
        np.savetxt(path, table, fmt="%.10f", delimiter=",", header="x,y,cf,y_plus", comments="")
        mesh = [] if index else [write_su2(folder / "best_mesh.su2", model.moved_mesh(parameters))]
        return [*paths, path, *mesh]


def _airfoil_design(settings: RansSettings) -> AirfoilDesign:
    if not is_file_name(settings.mesh):
        return AirfoilDesign(settings)
    mesh = read_mesh(Path(str(settings.mesh)))
    check_wall_cells(mesh, settings)
    return AirfoilDesign(settings, mesh, Deformation(mesh, "green"))


def from_section(section: Section) -> RansAirfoil:
    return RansAirfoil(**RansSettings.keywords(section))
