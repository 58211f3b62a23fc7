"""The `euler-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

from collections import deque
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from globalopt.plugin import Design, Matrix, Section, Variable, Vector

from ...keywords import parse_keywords
from ...mesh.deformation import Deformation
from ...mesh.files import read_mesh
from ..design import AirfoilDesign, airfoil_source, fingerprint
from ..simulation import AirfoilSimulation
from .settings import EulerSettings, is_file_name

if TYPE_CHECKING:
    from .model import EulerFlow

__all__ = ["EulerAirfoil", "from_section"]

_REMEMBERED_NODES = 937_500  # in the flows kept for warm starts at one condition: 30 MB


class EulerAirfoil(AirfoilSimulation):
    """Compressible Euler flow around an airfoil, shocks included, with adjoint gradients.

    Parameters
    ----------
    airfoil : str or Path, optional
        A name such as "naca2412", or a coordinate file. A mesh file brings its own airfoil.
    **settings
        The keys of a study file's [simulation] table, such as `mach`, `alpha`, `conditions` and `mesh`.

    Examples
    --------
    >>> wing = EulerAirfoil("naca2412", mach=0.8, alpha=1, mesh=64, shape_variables=4)
    >>> round(wing.evaluate({}).responses["cd"], 2)
    0.06
    """

    _solver = "euler-airfoil"
    _per_process = ("_models", "_solved")
    _models: list["EulerFlow"]

    def __init__(self, airfoil: str | Path | None = None, **settings: Any) -> None:
        keywords = settings if airfoil is None else {"airfoil": airfoil, **settings}
        self._settings = given = parse_keywords(EulerSettings, keywords, "EulerAirfoil")
        super().__init__(
            _airfoil_design(given), ("cd", "cl", "cm"), [each.weight for each in given.conditions]
        )
        starts = zip(self._suffixes, given.flight_conditions, strict=True)
        self._angles = {f"alpha{suffix}": alpha for suffix, (_, alpha) in starts}
        if bounds := given.alpha_range:
            angles = (Variable(name, *bounds, start=alpha) for name, alpha in self._angles.items())
            self.variables = (*self.variables, *angles)

    def identity(self) -> Mapping[str, Any]:
        identity, mesh = dict(super().identity()), self._airfoil.mesh
        if is_file_name(self._settings.mesh):
            identity["mesh"] = fingerprint(mesh.points[mesh.triangles])
        return identity

    def _build_models(self) -> list["EulerFlow"]:
        from .model import euler_models

        return euler_models(self._airfoil, self._settings)

    def _vectors(self, design: Design) -> list[Vector]:
        shape, given = self._airfoil.vector(design), design if self._settings.alpha_range else {}
        return [np.append(shape, float(given.get(name, alpha))) for name, alpha in self._angles.items()]

    def _solve(self, index: int, vector: Vector) -> Vector:
        """From the nearest flow solved before, which takes a fraction of a cold start's steps."""
        from ...model.state import parameters_of

        model, wall = self._models[index], self._wall(vector)
        model.check(vector)
        _, start = min(
            list(self._solved[index]), key=lambda known: np.linalg.norm(known[0] - wall), default=(wall, None)
        )
        state = model.solve(parameters_of(model, vector), start, self._settings.stepping == "explicit")
        self._remember(index, vector, state)
        return state

    def _remember(self, index: int, vector: Vector, state: Vector) -> None:
        self._solved[index].append((self._wall(vector), state))

    @cached_property
    def _solved(self) -> list[deque[tuple[Vector, Vector]]]:
        count = max(_REMEMBERED_NODES // len(self._airfoil.mesh.points), 4)
        return [deque(maxlen=count) for _ in self._angles]

    def _wall(self, vector: Vector) -> Vector:
        """The wall as the free stream meets it. Designs are near when their walls are."""
        wall = self._airfoil.geometry.wall.points(vector[:-1]) @ np.array([1, 1j])
        return np.asarray((wall * np.exp(-1j * np.radians(vector[-1]))).view(float))

    def _packed(self, states: list[Vector]) -> list[Matrix]:
        return [state.reshape(len(self._airfoil.mesh.points), -1) for state in states]

    def _write_field(self, index: int, best: Design, baseline: Design | None, folder: Path) -> list[Path]:
        from globalopt.plugin.commands import draw_pictures

        from ...model.state import outputs_of, parameters_of

        model, suffix, compared = self._models[index], self._suffixes[index], {}
        for name, design in (
            {"best": best} if baseline is None else {"start": baseline, "best": best}
        ).items():
            vector = self._vectors(design)[index]
            solved = self._solve(index, vector), parameters_of(model, vector)
            cd, cl = (float(outputs_of(model, *solved)[force]) for force in ("cd", "cl"))
            compared[f"{name}: cd {cd:.5f}, cl {round(cl, 3) + 0.0:.3f}"] = model.pictures(*solved)
        draw_pictures(compared).savefig(picture := folder / f"flow{suffix}.png", dpi=120)
        return [picture, model.write_vtk(*solved, folder / f"best_flow{suffix}.vtk")]


def _airfoil_design(settings: EulerSettings) -> AirfoilDesign:
    if is_file_name(settings.mesh):
        mesh = read_mesh(Path(str(settings.mesh)), cut=True)
        return AirfoilDesign(settings, mesh, Deformation(mesh, settings.deformation or "green"))
    design = AirfoilDesign(settings)
    if settings.deformation:
        design.motion = Deformation(design.mesh, settings.deformation)
    return design


def from_section(section: Section) -> EulerAirfoil:
    settings = section.parse(EulerSettings).model_dump(exclude_unset=True)
    if is_file_name(settings.get("mesh")):
        settings["mesh"] = section.path("mesh")
    else:
        settings["airfoil"] = airfoil_source(section, "airfoil")
    return EulerAirfoil(**settings)
