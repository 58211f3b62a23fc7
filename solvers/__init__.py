"""Geometry, meshes, flow models and their adjoints. Importing this package does not load JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .euler_airfoil import EulerAirfoil
    from .inverse.diffusion import InverseDiffusion
    from .inverse.nozzle import Nozzle
    from .potential_airfoil import PotentialAirfoil
    from .state import StateModel
    from .state_simulation import StateSimulation

__all__ = ["EulerAirfoil", "InverseDiffusion", "Nozzle", "PotentialAirfoil", "StateModel", "StateSimulation"]

_MODULES = {
    "EulerAirfoil": ".euler_airfoil",
    "InverseDiffusion": ".inverse.diffusion",
    "Nozzle": ".inverse.nozzle",
    "PotentialAirfoil": ".potential_airfoil",
    "StateModel": ".state",
    "StateSimulation": ".state_simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)
