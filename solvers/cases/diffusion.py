"""The `inverse-diffusion` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import Field

from globalopt.plugin import Design, Gradients, Section, Settings, Simulation, Solution

from ..keywords import parse_keywords
from ..model.adaptation import MAX_NODES
from ..model.simulation import Sensitivities, StateSimulation
from .diffusion_adaptation import DiffusionAdaptation
from .diffusion_shape import VARIABLES

__all__ = ["InverseDiffusion", "from_section"]


class DiffusionSettings(Settings):
    mesh: int = Field(200, ge=60, le=1000, multiple_of=2)
    sensitivities: Sensitivities = "auto"
    adapt: int = Field(0, ge=0, le=MAX_NODES)
    estimate_error: bool = False


class InverseDiffusion(Simulation):
    """A domain in which diffusion should give a known field.

    Parameters
    ----------
    **settings
        The keys of a study file's [simulation] table: `mesh`, `adapt`, `estimate_error` and `sensitivities`.
    """

    has_gradients = True
    variables = VARIABLES
    responses: Sequence[str] = ("mismatch", "area")

    def __init__(self, **settings: Any) -> None:
        self._keywords = settings
        self._settings = given = parse_keywords(DiffusionSettings, settings, "InverseDiffusion")
        self._adaptation = DiffusionAdaptation(given.adapt, given.mesh, given.sensitivities)
        self._estimates = bool(given.adapt or given.estimate_error)
        if self._estimates:
            self.responses = (*self.responses, self._adaptation.response)

    def meshed_for(self, design: Design) -> StateSimulation:
        """Meshes a design's domain.

        Parameters
        ----------
        design : mapping

        Returns
        -------
        StateSimulation
            The state model on this mesh, which it moves but never replaces.
        """
        return self._adaptation.meshed_for(design)

    def evaluate(self, design: Design) -> Solution:
        return self._solver(design).evaluate(design)

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        return self._solver(design).differentiate(design, responses, state)

    def _solver(self, design: Design) -> DiffusionAdaptation | StateSimulation:
        return self._adaptation if self._estimates else self._adaptation.unadapted(design)

    def _external_inputs(self) -> tuple[()]:
        return ()

    def identity(self) -> Mapping[str, Any]:
        added = self._settings.model_dump(include={"adapt", "estimate_error"}, exclude_defaults=True)
        return {"solver": "inverse-diffusion", "mesh": self._settings.mesh, **added}


def from_section(section: Section) -> InverseDiffusion:
    return InverseDiffusion(**section.parse(DiffusionSettings).model_dump())
