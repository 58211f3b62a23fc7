"""The `euler-airfoil` simulation. JAX is loaded at the first evaluation, not before."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from globalopt.plugin import Section

from ...keywords import parse_keywords
from ...mesh.deformation import Deformation
from ...mesh.files import read_mesh
from ..design import AirfoilDesign
from ..finite_volume import FiniteVolumeAirfoil
from ..flight import is_file_name
from .settings import EulerSettings

if TYPE_CHECKING:
    from .model import EulerFlow

__all__ = ["EulerAirfoil", "from_section"]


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

    def __init__(self, airfoil: str | Path | None = None, **settings: Any) -> None:
        self._keywords = keywords = settings if airfoil is None else {"airfoil": airfoil, **settings}
        self._settings = given = parse_keywords(EulerSettings, keywords, "EulerAirfoil")
        super().__init__(_airfoil_design(given), given, ("cd", "cl", "cm"))
        self._solve_options["explicit"] = given.stepping == "explicit"

    def _build_models(self) -> list["EulerFlow"]:
        from .model import euler_models

        return euler_models(self._airfoil, self._settings)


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
