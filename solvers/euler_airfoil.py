"""The `euler-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from globalopt.arrays import Matrix, Vector
from globalopt.simulation.base import Gradients, Simulation, Solution
from globalopt.studyfile.section import Section
from globalopt.variable import Design, Variable

from .airfoil_design import AirfoilDesign, airfoil_source, fingerprint, parse_keywords
from .euler.settings import EulerSettings, is_file_name
from .mesh.deformation import Deformation
from .mesh.files import read_mesh

if TYPE_CHECKING:
    from .euler.analysis import Analysis
    from .euler.outputs import Field

__all__ = ["EulerAirfoil", "from_section"]

_FORCES = ("cd", "cl", "cm")
_MEASURES = ("area", "thickness")


class EulerAirfoil(Simulation):
    """Compressible Euler flow around an airfoil, shocks included, with adjoint gradients.

    The keywords are the keys of a study file's [simulation] table. A mesh file brings its own airfoil.
    """

    has_gradients = True

    def __init__(self, airfoil: str | Path | None = None, **settings: Any) -> None:
        given = settings if airfoil is None else {"airfoil": airfoil, **settings}
        self._settings = parse_keywords(EulerSettings, given, "EulerAirfoil")
        self._design = _airfoil_design(self._settings)
        count = len(self._settings.conditions)
        self._suffixes = [""] if count == 1 else [f"_{number + 1}" for number in range(count)]
        self._sums = _weighted_sums(self._settings, self._suffixes)
        self.responses = tuple(self._sums)
        self.variables = self._design.variables
        if bounds := self._settings.alpha_range:
            starts = zip(self._suffixes, self._settings.flights, strict=True)
            self.variables += tuple(
                Variable(f"alpha{end}", *bounds, start=alpha) for end, (_, alpha) in starts
            )

    def evaluate(self, design: Design) -> Solution:
        flows = self._solve(design)
        outputs = [
            analysis.outputs(flow, vector)
            for analysis, flow, vector in zip(self._analyses, flows, self._vectors(design), strict=True)
        ]
        responses = {
            name: float(weights @ [each[output] for each in outputs])
            for name, (output, weights) in self._sums.items()
        }
        return Solution(responses, state=flows)

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        flows = self._solve(design) if state is None else state
        sums = [self._sums[name] for name in responses]
        shapes = len(self._design.variables)
        rows = np.zeros((len(responses), shapes + len(flows)))
        for index, vector in enumerate(self._vectors(design)):
            needed = sorted({output for output, weights in sums if weights[index]})
            gradients = self._analyses[index].gradients(flows[index], vector, needed)
            for row, (output, weights) in zip(rows, sums, strict=True):
                if weights[index]:
                    row[[*range(shapes), shapes + index]] += weights[index] * gradients[needed.index(output)]
        return {
            name: {variable.name: float(row[column]) for column, variable in enumerate(self.variables)}
            for name, row in zip(responses, rows, strict=True)
        }

    def identity(self) -> Mapping[str, Any]:
        identity = {"solver": "euler-airfoil", **self._design.identity()}
        if is_file_name(self._settings.mesh):
            mesh = self._design.mesh
            identity["mesh"] = fingerprint(mesh.points[mesh.triangles])
        return identity

    def write_outputs(self, best: Design, baseline: Design | None, folder: Path) -> Sequence[Path]:
        from .euler.outputs import draw, write_surface, write_vtk

        paths = [self._design.write(best, folder / "best.dat")]
        designs = {"best": best} if baseline is None else {"start": baseline, "best": best}
        fields = {name: self._fields(design) for name, design in designs.items()}
        for index, (end, field) in enumerate(zip(self._suffixes, fields["best"], strict=True)):
            paths += [
                draw({name: each[index] for name, each in fields.items()}, folder / f"flow{end}.png"),
                write_vtk(field, folder / f"best_flow{end}.vtk"),
                write_surface(field, folder / f"best_pressure{end}.csv"),
            ]
        return paths

    def _vectors(self, design: Design) -> list[Vector]:
        """The shape and the angle of attack, for each condition."""
        angles = design if self._settings.alpha_range else {}
        return [
            np.append(self._design.vector(design), float(angles.get(f"alpha{end}", alpha)))
            for end, (_, alpha) in zip(self._suffixes, self._settings.flights, strict=True)
        ]

    def _solve(self, design: Design) -> list[Matrix]:
        self._design.check(self._design.vector(design))
        explicit = self._settings.stepping == "explicit"
        pairs = zip(self._analyses, self._vectors(design), strict=True)
        return [analysis.solve(vector, explicit).flow for analysis, vector in pairs]

    def _fields(self, design: Design) -> list["Field"]:
        from .euler.outputs import Field

        mesh = self._design.mesh._replace(points=self._design.geometry.points(self._design.vector(design)))
        return [
            Field(mesh, flow, analysis.model.mach, vector[-1], analysis.outputs(flow, vector))
            for analysis, flow, vector in zip(
                self._analyses, self._solve(design), self._vectors(design), strict=True
            )
        ]

    @cached_property
    def _analyses(self) -> list["Analysis"]:
        from .euler.analysis import Analysis, assembler_for

        settings, geometry = self._settings, self._design.geometry
        if isinstance(geometry.motion, Deformation):
            geometry = geometry._replace(motion=geometry.motion.linear)
        assembler = assembler_for(self._design.mesh, settings.scheme)
        return [Analysis(geometry, assembler, mach, settings.tolerance) for mach, _ in settings.flights]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_analyses"}


def _airfoil_design(settings: EulerSettings) -> AirfoilDesign:
    if is_file_name(settings.mesh):
        mesh = read_mesh(Path(str(settings.mesh)))
        return AirfoilDesign(settings, mesh, Deformation(mesh, settings.deformation or "green"))
    design = AirfoilDesign(settings)
    if settings.deformation:
        design.motion = Deformation(design.mesh, settings.deformation)
    return design


def _weighted_sums(settings: EulerSettings, suffixes: list[str]) -> dict[str, tuple[str, Vector]]:
    """Each response as an output of the model, and its weight at each condition."""
    weights = np.array([condition.weight for condition in settings.conditions])
    alone = np.eye(len(weights))
    return {
        **{force: (force, weights / weights.sum()) for force in _FORCES},
        **{force + end: (force, row) for end, row in zip(suffixes, alone, strict=True) for force in _FORCES},
        **{measure: (measure, alone[0]) for measure in _MEASURES},
    }


def from_section(section: Section) -> EulerAirfoil:
    settings = section.parse(EulerSettings).model_dump(exclude_unset=True)
    if is_file_name(settings.get("mesh")):
        settings["mesh"] = section.path("mesh")
    else:
        settings["airfoil"] = airfoil_source(section, "airfoil")
    return EulerAirfoil(**settings)
