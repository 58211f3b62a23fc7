"""Warns of a Reynolds number or a mesh that the viscous models serve badly, and refuses a hopeless mesh."""

import logging

import numpy as np

from globalopt.plugin import InputError

from ...mesh.spacing import wall_unit
from ...mesh.triangulation import Mesh
from .settings import RansSettings

logger = logging.getLogger(__name__)

_MAX_Y_PLUS = 5  # the edge of the viscous sublayer
_STEADY_LAMINAR, _MOSTLY_TURBULENT = 1e4, 5e5  # Reynolds numbers
_HOPELESS = 4  # times the height that earns a warning


def check_reynolds(settings: RansSettings) -> None:
    if settings.turbulence == "laminar" and settings.reynolds > _STEADY_LAMINAR:
        logger.warning(
            "Above a Reynolds number of about %s, laminar flow round an airfoil sheds vortices or turns turbulent. "
            "At %s the steady solution may not converge, and may not be the real flow.",
            *(f"{_STEADY_LAMINAR:,.0f}", f"{settings.reynolds:,.0f}"),
        )
    if settings.turbulence == "sa" and settings.reynolds < _MOSTLY_TURBULENT:
        logger.warning(
            "The Spalart-Allmaras model has no transition. At a Reynolds number of %s much of a real boundary layer "
            'is laminar, so drag and stall will be wrong unless it is tripped. Up to %s, use turbulence = "laminar".',
            *(f"{settings.reynolds:,.0f}", f"{_STEADY_LAMINAR:,.0f}"),
        )


def check_wall_cells(mesh: Mesh, settings: RansSettings) -> None:
    """Judges the typical cell by a flat plate's boundary layer, before any flow is solved."""
    height, reynolds = float(np.median(mesh.first_heights())), settings.reynolds
    if settings.turbulence == "laminar":
        layer = 5 / np.sqrt(reynolds)  # Blasius's thickness
        size, wanted, most = f"{height / layer:.0%} of the boundary layer", layer / 100, layer / 10
    else:
        wanted = wall_unit(reynolds)
        size, most = f"y+ of about {height / wanted:.0f}", _MAX_Y_PLUS * wanted
    if height > most:
        message = (
            f"{settings.mesh}: the cells on the wall are {height:.1e} chords high, which is {size} at a Reynolds "
            f"number of {reynolds:,.0f}. The solver has no wall functions, so the friction would be wrong. "
            f"Make them {wanted:.0e} high, or leave the mesh out to have one generated."
        )
        if height > _HOPELESS * most:
            raise InputError(message)
        logger.warning("%s", message)
