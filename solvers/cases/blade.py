"""The `blade-stability` simulation. JAX is loaded at the first evaluation, not before."""

from pathlib import Path
from typing import Any

from globalopt.plugin import Section

from ..flow.design import AirfoilDesign
from ..flow.euler.settings import EulerSettings
from ..flow.finite_volume import FiniteVolumeAirfoil
from ..keywords import parse_keywords
from .blade_settings import BladeSettings

__all__ = ["BladeStability", "from_section"]


class BladeStability(FiniteVolumeAirfoil):
    """The mean power that Euler flow gives a solid section as it vibrates in its first mode.

    Parameters
    ----------
    airfoil : str or Path, optional
        A name such as "naca2412", or a coordinate file.
    **settings
        The keys of a study file's [simulation] table, such as `mach`, `clamp` and `reduced_frequency`.
    """

    _solver = "blade-stability"

    def __init__(self, airfoil: str | Path | None = None, **settings: Any) -> None:
        self._keywords = keywords = settings if airfoil is None else {"airfoil": airfoil, **settings}
        self._settings = given = parse_keywords(BladeSettings, keywords, "BladeStability")
        outputs = ("power", "damping", "reduced_frequency", "cd", "cl", "cm")
        super().__init__(AirfoilDesign(given), given, outputs)

    def _build_models(self) -> list[Any]:
        from ..flow.euler.model import euler_models
        from .blade_model import Blade

        shared = self._settings.model_dump(include=set(EulerSettings.model_fields))
        first, *others = euler_models(self._airfoil, EulerSettings(**shared))
        blade = Blade(first, self._settings)
        return [blade, *(Blade(flow, self._settings, blade) for flow in others)]


def from_section(section: Section) -> BladeStability:
    return BladeStability(**BladeSettings.keywords(section))
