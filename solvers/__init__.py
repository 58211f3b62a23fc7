"""Geometry, meshes, flow models and their adjoints. Importing this package does not load JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .cases.diffusion import InverseDiffusion
    from .cases.nozzle import Nozzle
    from .flow.euler.simulation import EulerAirfoil
    from .flow.potential.simulation import PotentialAirfoil
    from .model.simulation import StateSimulation
    from .model.state import StateModel

__all__ = ["EulerAirfoil", "InverseDiffusion", "Nozzle", "PotentialAirfoil", "StateModel", "StateSimulation"]

_MODULES = {
    "EulerAirfoil": ".flow.euler.simulation",
    "InverseDiffusion": ".cases.diffusion",
    "Nozzle": ".cases.nozzle",
    "PotentialAirfoil": ".flow.potential.simulation",
    "StateModel": ".model.state",
    "StateSimulation": ".model.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_MODULES[name], __name__), name)
