"""The `potential-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from globalopt.arrays import Vector
from globalopt.simulation.base import Gradients, Solution
from globalopt.studyfile.section import Section
from globalopt.variable import Design

from .airfoil_design import AirfoilDesign, AirfoilSettings, airfoil_source, fingerprint, parse_keywords
from .geometry.pressure import Pressure, read_pressure, write_pressure
from .state_problem import ModelSimulation, StateProblem

if TYPE_CHECKING:
    from .potential.analysis import Analysis

__all__ = ["PotentialAirfoil", "from_section"]


class PotentialSettings(AirfoilSettings):
    mach: float = Field(0.0, ge=0, lt=1)
    alpha: float = Field(0.0, ge=-30, le=30)
    target: str | Path | None = None
    target_pressure: str | Path | None = None

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.target is not None and self.target_pressure is not None:
            raise ValueError("takes either target or target_pressure, not both")
        return self


class PotentialAirfoil(ModelSimulation):
    """Compressible potential flow around an airfoil, with adjoint gradients.

    The keywords are the keys of a study file's [simulation] table.
    """

    def __init__(self, airfoil: str | Path, **settings: Any) -> None:
        self._settings = parse_keywords(
            PotentialSettings, {"airfoil": airfoil, **settings}, "PotentialAirfoil"
        )
        self._design = AirfoilDesign(self._settings)
        self._target = self._read_target()
        self.variables = self._design.variables
        mismatch = () if self._target is None else ("pressure_mismatch", "velocity_mismatch")
        self.responses = ("cl", "cd", "cm", "peak_mach", *mismatch, "area", "thickness")

    def evaluate(self, design: Design) -> Solution:
        vector = self._design.vector(design)
        return self._solution(vector, self._analysis.solve(vector))

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        vector = self._design.vector(design)
        if state is None:
            state = self._analysis.solve(vector)
        return self._design.gradients(responses, self._analysis.gradients(state, vector, responses))

    def identity(self) -> Mapping[str, Any]:
        identity = {"solver": "potential-airfoil", **self._design.identity()}
        if isinstance(self._target, Pressure):
            identity["target_pressure"] = fingerprint(np.array(self._target))
        elif self._target is not None:
            identity["target"] = fingerprint(self._target.airfoil.points)
        return identity

    def write_outputs(self, best: Design, baseline: Design | None, folder: Path) -> Sequence[Path]:
        shape = self._design.write(best, folder / "best.dat")
        points, cp = self._analysis.pressure(self._design.vector(best))
        return [shape, write_pressure(folder / "best_pressure.csv", points, cp)]

    def _state_problem(self) -> StateProblem:
        design, analysis = self._design, self._analysis
        names = [variable.name for variable in self.variables]
        return StateProblem(
            analysis.model, names, design.vector, design.check, analysis.solve, self._solution
        )

    def _solution(self, vector: Vector, state: Vector) -> Solution:
        outputs = self._analysis.outputs(state, vector)
        responses = {name: outputs[name] for name in self.responses or ()}
        return Solution(responses, state=state, pictures=self._analysis.pictures(state, vector))

    def _read_target(self) -> AirfoilDesign | Pressure | None:
        settings = self._settings
        if settings.target is not None:
            return AirfoilDesign(settings.model_copy(update={"airfoil": settings.target, "shape": "cst"}))
        return None if settings.target_pressure is None else read_pressure(Path(settings.target_pressure))

    @cached_property
    def _analysis(self) -> "Analysis":
        from .potential.analysis import Analysis

        return Analysis(self._design, self._settings.mach, self._settings.alpha, self._target)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_analysis"}


def from_section(section: Section) -> PotentialAirfoil:
    settings = section.parse(PotentialSettings).model_dump(exclude_none=True)
    settings |= {key: airfoil_source(section, key) for key in ("airfoil", "target") if key in settings}
    if "target_pressure" in settings:
        settings["target_pressure"] = section.path("target_pressure")
    return PotentialAirfoil(**settings)
