"""The `potential-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, model_validator

from globalopt.plugin import Section

from ...geometry.pressure import Pressure, read_pressure
from ...keywords import parse_keywords
from ..design import AirfoilDesign, AirfoilSettings, airfoil_source, fingerprint
from ..simulation import AirfoilSimulation

if TYPE_CHECKING:
    from .model import PotentialFlow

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

    def __init__(self, airfoil: str | Path, **settings: Any) -> None:
        self._keywords = {"airfoil": airfoil, **settings}
        self._settings = parse_keywords(PotentialSettings, self._keywords, "PotentialAirfoil")
        design, self._target = AirfoilDesign(self._settings), self._read_target()
        mismatch = () if self._target is None else ("pressure_mismatch", "velocity_mismatch")
        super().__init__(design, ("cl", "cd", "cm", "peak_mach", *mismatch))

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

        return [model_with_target(self._airfoil, self._settings.mach, self._settings.alpha, self._target)]


def from_section(section: Section) -> PotentialAirfoil:
    settings = section.parse(PotentialSettings).model_dump(exclude_none=True)
    settings |= {key: airfoil_source(section, key) for key in ("airfoil", "target") if key in settings}
    if "target_pressure" in settings:
        settings["target_pressure"] = section.path("target_pressure")
    return PotentialAirfoil(**settings)
