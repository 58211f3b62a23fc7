"""The `euler-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

import logging
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from globalopt.plugin import Design, Formulation, Gradients, InputError, Section, Solution, Vector

from ...keywords import parse_keywords
from ...mesh.deformation import Deformation
from ...mesh.files import read_mesh
from ..design import AirfoilDesign
from ..finite_volume import FiniteVolumeAirfoil
from ..flight import is_file_name
from .adaptation import EulerAdaptation
from .settings import EulerSettings

if TYPE_CHECKING:
    from ...model.state import StateModel
    from .marched import MarchedFlow
    from .model import EulerFlow

__all__ = ["EulerAirfoil", "from_section"]

logger = logging.getLogger(__name__)


class EulerAirfoil(FiniteVolumeAirfoil):
    """Compressible Euler flow around an airfoil, shocks included, with adjoint gradients.

    Parameters
    ----------
    airfoil : str or Path, optional
        A name such as "naca2412", or a coordinate file. A mesh file brings its own airfoil.
    **settings
        The keys of a study file's [simulation] table, such as `mach`, `alpha` or `cl`, `conditions` and `mesh`.

    Examples
    --------
    >>> wing = EulerAirfoil("naca2412", mach=0.8, alpha=1, mesh=64, shape_variables=4)
    >>> round(wing.evaluate({}).responses["cd"], 2)
    0.06
    """

    _solver = "euler-airfoil"
    _models: list["EulerFlow"]
    _adaptation: "EulerAdaptation[EulerAirfoil] | None" = None

    def __init__(self, airfoil: str | Path | None = None, **settings: Any) -> None:
        self._keywords = keywords = settings if airfoil is None else {"airfoil": airfoil, **settings}
        self._settings = given = parse_keywords(EulerSettings, keywords, "EulerAirfoil")
        super().__init__(_airfoil_design(given), given, ("cd", "cl", "cm"))
        self._solve_options["explicit"] = given.stepping == "explicit"
        if given.time_steps:
            self.runs_in_solver, self.responses = False, (*self._sums, "residual")
        if given.adapt or given.estimate_error:
            plain = copy(self)
            plain._keywords = {**keywords, "estimate_error": False}
            self._adaptation = EulerAdaptation(plain, given.adapt, given.deformation)
            self.runs_in_solver, self.responses = False, (*self._sums, self._adaptation.response)

    def meshed_for(self, design: Design) -> "EulerAirfoil":
        """Adapts the mesh to a design, as the key `adapt` asks.

        Parameters
        ----------
        design : mapping

        Returns
        -------
        EulerAirfoil
            The simulation on that mesh, which it moves but never adapts again. It estimates no error.
        """
        return self._adaptation.meshed_for(design) if self._adaptation else self

    def bound_to(self, formulation: Formulation) -> "EulerAirfoil":
        # Without keywords it is given a condition's settings as further variables, which it would ignore.
        own = {each.name for each in self.variables}
        for name in (each.name for each in formulation.variables if each.name not in own):
            raise InputError(
                f'the simulation from meshed_for keeps its settings, so a problem cannot vary "{name}". '
                "Give the conditions to EulerAirfoil, where they share the mesh."
            )
        return self

    def evaluate(self, design: Design) -> Solution:
        return self._adaptation.evaluate(design) if self._adaptation else super().evaluate(design)

    @property
    def model(self) -> "StateModel":
        if self._settings.time_steps:
            raise InputError("Hessians and one-shot methods need a converged flow. Leave out time_steps.")
        if self._adaptation:
            raise InputError(
                "Hessians and one-shot methods need one mesh. Take them from meshed_for(design)."
            )
        return super().model

    def differentiate(self, design: Design, responses: Sequence[str], state: Any) -> Gradients:
        if self._settings.time_steps and "residual" in responses:
            raise InputError('"residual" has no gradient. Leave it out of the objective and the constraints.')
        if self._adaptation:
            return self._adaptation.differentiate(design, responses, state)
        return super().differentiate(design, responses, state)

    def write_outputs(self, best: Design, baseline: Design | None, folder: Path) -> Sequence[Path]:
        if self._settings.time_steps:
            logger.warning(
                "These results are those of %d time steps, which leave a residual of %.1e at the best design. "
                "For its steady flow, solve best.dat without time_steps.",
                *(self._settings.time_steps, self.evaluate(best).responses["residual"]),
            )
        return super().write_outputs(best, baseline, folder)

    def _build_models(self) -> list["EulerFlow"]:
        from .marched import marched_models
        from .model import euler_models

        if self._settings.time_steps:
            return marched_models(self._airfoil, self._settings)
        return euler_models(self._airfoil, self._settings, self._sequenced)

    def _meshed_for(self, design: Design) -> "EulerAirfoil":
        return self.meshed_for(design)

    def _combined(self, vectors: list[Vector], states: list[Vector]) -> Solution:
        solution = super()._combined(vectors, states)
        if not self._settings.time_steps:
            return solution
        residual = max(
            cast("MarchedFlow", model).steady_residual(*self._flow(index, vectors[index], states[index]))
            for index, model in enumerate(self._models)
        )
        return replace(solution, responses={**solution.responses, "residual": residual})


def _airfoil_design(settings: EulerSettings) -> AirfoilDesign:
    if is_file_name(settings.mesh):
        mesh = read_mesh(Path(str(settings.mesh)), cut=True)
        return AirfoilDesign(settings, mesh, Deformation(mesh, settings.deformation or "green"))
    design = AirfoilDesign(settings)
    if settings.deformation:
        design.motion = Deformation(design.mesh, settings.deformation)
    return design


def from_section(section: Section) -> EulerAirfoil:
    return EulerAirfoil(**EulerSettings.keywords(section))
