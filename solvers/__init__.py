"""Geometry, meshes, flow models and their adjoints. Importing this package does not load JAX."""

from typing import TYPE_CHECKING

from globalopt.plugin import import_on_use

if TYPE_CHECKING:
    from .cases.diffusion import InverseDiffusion
    from .cases.nozzle import Nozzle
    from .flow.euler.simulation import EulerAirfoil
    from .flow.potential.simulation import PotentialAirfoil
    from .flow.rans.simulation import RansAirfoil
    from .model.coupled import CoupledModel
    from .model.marched import MarchedModel
    from .model.simulation import StateSimulation
    from .model.state import StateModel

__all__ = [
    "CoupledModel",
    "EulerAirfoil",
    "InverseDiffusion",
    "MarchedModel",
    "Nozzle",
    "PotentialAirfoil",
    "RansAirfoil",
    "StateModel",
    "StateSimulation",
]

import_on_use(globals())
