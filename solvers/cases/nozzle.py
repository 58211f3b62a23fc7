"""The `nozzle` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from globalopt.plugin import Section, Settings, Variable

from ..keywords import parse_keywords
from ..model.simulation import Sensitivities, StateSimulation

if TYPE_CHECKING:
    from .nozzle_model import NozzleFlow

__all__ = ["Nozzle", "from_section"]


class NozzleSettings(Settings):
    shape_variables: int = Field(25, ge=2, le=200)
    target: Literal["reachable", "unreachable"] = "reachable"
    sensitivities: Sensitivities = "auto"


class Nozzle(StateSimulation):
    """A nozzle whose wall should have a given velocity.

    Parameters
    ----------
    **settings
        The keys of a study file's [simulation] table: `shape_variables`, `target` and `sensitivities`.
    """

    strict_identity = True

    def __init__(self, **settings: Any) -> None:
        self._keywords = settings
        self._settings = given = parse_keywords(NozzleSettings, settings, "Nozzle")
        heights = [
            Variable(f"height_{index + 1}", 0.25, 3.0, start=1.0) for index in range(given.shape_variables)
        ]
        super().__init__(partial(_model, given), heights, sensitivities=given.sensitivities)

    def _external_inputs(self) -> tuple[()]:
        return ()

    def identity(self) -> Mapping[str, Any]:
        return {"solver": "nozzle", **self._settings.model_dump(exclude={"sensitivities"})}


def _model(settings: NozzleSettings) -> "NozzleFlow":
    from .nozzle_model import NozzleFlow

    return NozzleFlow(settings.shape_variables, settings.target == "reachable")


def from_section(section: Section) -> Nozzle:
    return Nozzle(**section.parse(NozzleSettings).model_dump())
