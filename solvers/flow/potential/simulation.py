"""The `potential-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from globalopt.plugin import Design, Formulation, Gradients, Section, Settings, Solution, Vector, whole

from ...geometry.pressure import Pressure, read_pressure
from ...keywords import parse_keywords
from ..design import AirfoilDesign, airfoil_source, fingerprint
from ..flight import Angle, MultipointSettings
from ..identity import ADDED
from ..simulation import AirfoilSimulation

if TYPE_CHECKING:
    from .model import PotentialFlow

__all__ = ["PotentialAirfoil", "from_section"]

_MISFITS = ("pressure_misfit", "velocity_misfit")


class PotentialCondition(Settings):
    """One flight condition. What it leaves out is as in the simulation's own keys."""

    mach: float | None = Field(default=None, ge=0, lt=1)
    alpha: Angle | None = None
    weight: float = Field(default=1.0, ge=0)


class PotentialSettings(MultipointSettings):
    mach: float = Field(0.0, ge=0, lt=1)
    target: str | Path | None = None
    target_pressure: str | Path | None = None
    conditions: Annotated[tuple[PotentialCondition, ...], ADDED] = Field(
        (PotentialCondition(),), min_length=1, max_length=100
    )

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if self.target is not None and self.target_pressure is not None:
            raise ValueError("takes either target or target_pressure, not both")
        if self.target_pressure is not None and len(self.conditions) > 1:
            raise ValueError(
                "takes one target_pressure, which cannot hold at several conditions. "
                "Give each its own in a [conditions] table"
            )
        return self


class PotentialAirfoil(AirfoilSimulation):
    """Compressible potential flow around an airfoil, with adjoint gradients.

    Parameters
    ----------
    airfoil : str or Path
        A name such as "naca2412", or a coordinate file.
    **settings
        The keys of a study file's [simulation] table, such as `mach`, `alpha`, `target` and `mesh`.

    Examples
    --------
    >>> wing = PotentialAirfoil("naca2412", mach=0.5, alpha=1, mesh="coarse")
    >>> round(wing.evaluate({}).responses["cl"], 2)
    0.45
    """

    _solver = "potential-airfoil"
    _misfits: tuple[str, ...] = ()

    def __init__(self, airfoil: str | Path, **settings: Any) -> None:
        self._keywords = {"airfoil": airfoil, **settings}
        self._settings = parse_keywords(PotentialSettings, self._keywords, "PotentialAirfoil")
        design, self._target = AirfoilDesign(self._settings), self._read_target()
        mismatch = () if self._target is None else ("pressure_mismatch", "velocity_mismatch")
        weights = [each.weight for each in self._settings.conditions]
        super().__init__(design, ("cl", "cd", "cm", "peak_mach", *mismatch), weights)
        if len(weights) > 1:
            del self._sums["peak_mach"]  # a mean of the peaks would pass a limit that one of them breaks
            self.responses = tuple(self._sums)

    def bound_to(self, formulation: Formulation) -> "PotentialAirfoil":
        # A misfit is a number for each wall edge, so only a problem that names it gets it stored.
        named = tuple(name for name in _MISFITS if name in map(whole, formulation.responses))
        if self._target is None or len(self._suffixes) > 1 or named == self._misfits:
            return self
        bound = copy(self)
        bound._misfits, bound.responses = named, (*self._sums, *named)
        return bound

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        from ...model.adjoint import Linearization

        if not self._misfits:
            return super().differentiate(design, responses, state)
        vector = self.vector(design)
        linear = Linearization(
            self.model, self._solve(0, vector) if state is None else state, vector, responses
        )
        return self._named(linear.selection.split(linear.gradients()))

    def identity(self) -> Mapping[str, Any]:
        identity = dict(super().identity())
        if isinstance(self._target, Pressure):
            identity["target_pressure"] = fingerprint(np.array(self._target))
        elif self._target is not None:
            identity["target"] = fingerprint(self._target.airfoil.points)
        return identity

    def _read_target(self) -> AirfoilDesign | Pressure | None:
        settings = self._settings
        if settings.target is not None:
            return AirfoilDesign(
                settings.model_copy(update={"airfoil": settings.target, "shape": "cst", "knots": None})
            )
        return None if settings.target_pressure is None else read_pressure(Path(settings.target_pressure))

    def _build_models(self) -> list["PotentialFlow"]:
        from .target import model_with_target

        models = [
            model_with_target(self._airfoil, *each, self._target) for each in self._settings.flight_conditions
        ]
        if self._misfits:
            models[0].misfits = self._misfits
        return models

    def _combined(self, vectors: list[Vector], states: list[Vector]) -> Solution:
        from ...model.state import outputs_of

        solution = super()._combined(vectors, states)
        if not self._misfits:
            return solution
        outputs = outputs_of(self.model, *self._flow(0, vectors[0], states[0]))
        arrays = {name: np.asarray(outputs[name]) for name in self._misfits}
        return replace(solution, responses={**solution.responses, **arrays})


def from_section(section: Section) -> PotentialAirfoil:
    settings = section.parse(PotentialSettings).model_dump(exclude_none=True)
    settings |= {key: airfoil_source(section, key) for key in ("airfoil", "target") if key in settings}
    if "target_pressure" in settings:
        settings["target_pressure"] = section.path("target_pressure")
    return PotentialAirfoil(**settings)
