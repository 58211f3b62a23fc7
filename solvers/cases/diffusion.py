"""The `inverse-diffusion` simulation. JAX is loaded at the first evaluation, not before."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from globalopt.plugin import Design, Gradients, Section, Settings, Simulation, Solution

from ..keywords import parse_keywords
from ..model.simulation import Sensitivities, StateSimulation
from .diffusion_shape import VARIABLES, mesh_for

__all__ = ["InverseDiffusion", "from_section"]


class DiffusionSettings(Settings):
    mesh: int = Field(200, ge=60, le=1000, multiple_of=2)
    sensitivities: Sensitivities = "auto"


class InverseDiffusion(Simulation):
    """A domain in which diffusion should give a known field.

    Parameters
    ----------
    **settings
        The keys of a study file's [simulation] table: `mesh` and `sensitivities`.
    """

    has_gradients = True
    variables = VARIABLES
    responses = ("mismatch", "area")

    def __init__(self, **settings: Any) -> None:
        self._keywords = settings
        self._settings = parse_keywords(DiffusionSettings, settings, "InverseDiffusion")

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
        from .diffusion_model import Diffusion

        settings = self._settings
        vector = np.array([design.get(each.name, each.start) for each in VARIABLES], float)
        model = Diffusion(mesh_for(vector, settings.mesh), settings.mesh)
        return StateSimulation(model, VARIABLES, sensitivities=settings.sensitivities)

    def evaluate(self, design: Design) -> Solution:
        return self.meshed_for(design).evaluate(design)

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        return self.meshed_for(design).differentiate(design, responses, state)

    def _external_inputs(self) -> tuple[()]:
        return ()

    def identity(self) -> Mapping[str, Any]:
        return {"solver": "inverse-diffusion", "mesh": self._settings.mesh}


def from_section(section: Section) -> InverseDiffusion:
    return InverseDiffusion(**section.parse(DiffusionSettings).model_dump())
