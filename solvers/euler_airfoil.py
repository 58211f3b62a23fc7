"""The `euler-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from globalopt.arrays import Vector
from globalopt.errors import InputError
from globalopt.simulation.base import Gradients, Solution
from globalopt.studyfile.section import Section
from globalopt.variable import Design, Variable

from .airfoil_design import AirfoilDesign, airfoil_source, fingerprint, parse_keywords
from .euler.settings import EulerSettings, is_file_name
from .mesh.deformation import Deformation
from .mesh.files import read_mesh
from .state_problem import ModelSimulation, StateProblem

if TYPE_CHECKING:
    from .euler.analysis import Analysis
    from .euler.outputs import SolvedFlow

__all__ = ["EulerAirfoil", "from_section"]

_FORCES = ("cd", "cl", "cm")
_MEASURES = ("area", "thickness")


class EulerAirfoil(ModelSimulation):
    """Compressible Euler flow around an airfoil, shocks included, with adjoint gradients.

    The keywords are the keys of a study file's [simulation] table. A mesh file brings its own airfoil.
    """

    def __init__(self, airfoil: str | Path | None = None, **settings: Any) -> None:
        given = settings if airfoil is None else {"airfoil": airfoil, **settings}
        self._settings = parse_keywords(EulerSettings, given, "EulerAirfoil")
        self._design = _airfoil_design(self._settings)
        count = len(self._settings.conditions)
        self._suffixes = [""] if count == 1 else [f"_{number + 1}" for number in range(count)]
        self.runs_routines = count == 1
        self._sums = _weighted_sums(self._settings, self._suffixes)
        self.responses = tuple(self._sums)
        self.variables = self._design.variables
        if bounds := self._settings.alpha_range:
            starts = zip(self._suffixes, self._settings.flights, strict=True)
            self.variables += tuple(
                Variable(f"alpha{end}", *bounds, start=alpha) for end, (_, alpha) in starts
            )

    def evaluate(self, design: Design) -> Solution:
        solved = self._solve(design)
        responses = {
            name: float(weights @ [each.outputs[output] for each in solved])
            for name, (output, weights) in self._sums.items()
        }
        titles = [end.replace("_", ", condition ") for end in self._suffixes]
        pictures = [
            picture for each, end in zip(solved, titles, strict=True) for picture in each.pictures(end)
        ]
        return Solution(responses, state=[each.flow for each in solved], pictures=pictures)

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        flows = [each.flow for each in self._solve(design)] if state is None else state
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
        from globalopt.report import draw_pictures

        paths = [self._design.write(best, folder / "best.dat")]
        designs = {"best": best} if baseline is None else {"start": baseline, "best": best}
        solved = {name: self._solve(design) for name, design in designs.items()}
        for index, end in enumerate(self._suffixes):
            compared = {
                _label(name, each[index].outputs): each[index].pictures() for name, each in solved.items()
            }
            paths.append(folder / f"flow{end}.png")
            draw_pictures(compared).savefig(paths[-1], dpi=120)
            paths.append(solved["best"][index].write_vtk(folder / f"best_flow{end}.vtk"))
            paths.append(solved["best"][index].write_surface(folder / f"best_pressure{end}.csv"))
        return paths

    def _state_problem(self) -> StateProblem:
        if not self.runs_routines:
            raise InputError("several flight conditions are not one state model. Give one condition.")
        analysis, names = self._analyses[0], [variable.name for variable in self.variables]

        def check(vector: Vector) -> None:
            self._design.check(vector[:-1])

        def solve(vector: Vector, state: Vector | None) -> Vector:
            check(vector)
            return analysis.solve_from(vector, state)

        def solution(vector: Vector, state: Vector) -> Solution:
            analysis.solve_from(vector, state)  # takes no step, and leaves the flow for `evaluate` to find
            return self.evaluate(dict(zip(names, vector.tolist(), strict=False)))

        return StateProblem(
            analysis.model,
            names,
            lambda design: self._vectors(design)[0],
            check,
            solve,
            solution,
            lambda: analysis.model.linear.factorizations,
        )

    def _vectors(self, design: Design) -> list[Vector]:
        """The shape and the angle of attack, for each condition."""
        angles = design if self._settings.alpha_range else {}
        return [
            np.append(self._design.vector(design), float(angles.get(f"alpha{end}", alpha)))
            for end, (_, alpha) in zip(self._suffixes, self._settings.flights, strict=True)
        ]

    def _solve(self, design: Design) -> list["SolvedFlow"]:
        from .euler.outputs import SolvedFlow

        shape = self._design.vector(design)
        self._design.check(shape)
        mesh = self._design.mesh._replace(points=self._design.geometry.points(shape))
        solved = []
        for analysis, vector in zip(self._analyses, self._vectors(design), strict=True):
            flow = analysis.solve(vector, explicit=self._settings.stepping == "explicit").flow
            solved.append(SolvedFlow(mesh, flow, analysis.model.mach, analysis.outputs(flow, vector)))
        return solved

    @cached_property
    def _analyses(self) -> list["Analysis"]:
        from .euler.analysis import analyses_for

        return analyses_for(self._design, self._settings)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_analyses"}


def _label(name: str, outputs: Mapping[str, float]) -> str:
    return f"{name}: cd {outputs['cd']:.5f}, cl {round(outputs['cl'], 3) + 0.0:.3f}"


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
